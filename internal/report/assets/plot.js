// Elements, numbers and axes. Text from a result only ever enters the page as text nodes.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function figure(x, digits = 3) {
  if (!Number.isFinite(x)) return "–";
  const size = Math.abs(x);
  let text = String(Number(x.toPrecision(digits)));
  if (size >= 1e5 || (size > 0 && size < 1e-4)) text = Number(text).toExponential().replace("+", "");
  return text.replaceAll("-", "−");
}

const count = (n) => n.toLocaleString("en");
const withUnit = (name, unit) => (unit ? `${name} (${unit})` : name);

// extent gives the range of the finite values, widened by a fraction at each end.
function extent(values, pad = 0) {
  let lo = Infinity;
  let hi = -Infinity;
  for (const x of values.filter(Number.isFinite)) [lo, hi] = [Math.min(lo, x), Math.max(hi, x)];
  if (lo > hi) return [0, 1];
  const margin = hi > lo ? pad * (hi - lo) : Math.abs(hi) / 10 || 1;
  return [lo - margin, hi + margin];
}

// ticks gives at most about n round numbers in a range.
function ticks([lo, hi], n) {
  const power = 10 ** Math.floor(Math.log10((hi - lo) / n));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * n >= hi - lo);
  const first = Math.ceil(lo / step - 1e-9);
  return Array.from({ length: Math.floor(hi / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

// Plot draws axes at the width of its box, and marks in the units of the data.
class Plot {
  constructor(box, { height, x, y, xName = "", yName = "", wholeX = false, showX = true, showY = true }) {
    const width = Math.max(box.clientWidth, 160);
    const yTicks = showY ? ticks(y, Math.max(3, height / 45)) : [];
    const labels = yTicks.map((value) => figure(value, 6));
    const left = 14 + 7 * Math.max(0, ...labels.map((label) => label.length));
    const [right, top, bottom] = [width - 14, yName ? 24 : 8, height - (xName ? 38 : showX ? 20 : 8)];
    this.x = (value) => left + ((value - x[0]) / (x[1] - x[0])) * (right - left);
    this.y = (value) => bottom - ((value - y[0]) / (y[1] - y[0])) * (bottom - top);
    this.root = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${yName} ${xName}` });
    box.replaceChildren(this.root);

    yTicks.forEach((value, i) => {
      this.line([x[0], x[1]], [value, value], value === 0 ? "axis" : "grid");
      this.text(left - 6, this.y(value) + 4, "end", labels[i]);
    });
    this.line([x[0], x[1]], [y[0], y[0]], "axis");
    const longest = Math.max(...ticks(x, 20).map((value) => figure(value, 6).length));
    for (const value of showX ? ticks(x, Math.max(3, (right - left) / (12 + 8 * longest))) : []) {
      if (wholeX && !Number.isInteger(value)) continue;
      this.root.append(svg("path", { d: `M${this.x(value)} ${bottom}v4`, class: "axis" }));
      this.text(this.x(value), bottom + 16, "middle", figure(value, 6));
    }
    this.text((left + right) / 2, height - 4, "middle", xName);
    this.text(2, 12, "start", yName);
  }

  text(x, y, anchor, text) {
    this.root.append(svg("text", { x, y, "text-anchor": anchor }, text));
  }

  mark(tag, attributes, tip) {
    this.root.append(svg(tag, attributes, ...(tip ? [svg("title", {}, tip)] : [])));
  }

  line(xs, ys, kind) {
    const points = xs.flatMap((x, i) => (Number.isFinite(ys[i]) ? [`${this.x(x)},${this.y(ys[i])}`] : []));
    this.mark("polyline", { points: points.join(" "), class: kind });
  }

  dot(x, y, r, kind, tip) {
    if (Number.isFinite(y)) this.mark("circle", { cx: this.x(x), cy: this.y(y), r, class: kind }, tip);
  }

  bar([x0, x1], [y0, y1], kind, tip) {
    const [x, y] = [this.x(x0), this.y(y1)];
    this.mark("rect", { x, y, width: this.x(x1) - x, height: this.y(y0) - y, class: kind }, tip);
  }
}

// whenResized draws now, and again whenever the page's width changes.
function whenResized(draw) {
  let width = document.body.clientWidth;
  draw();
  addEventListener("resize", () => {
    if (width !== document.body.clientWidth) draw();
    width = document.body.clientWidth;
  });
}
