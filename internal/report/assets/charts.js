// The plots of a result.
"use strict";

function drawHistogram(box, layer) {
  const { lo, hi, counts, quartiles } = layer.spread;
  const top = Math.max(...counts, 1);
  const plot = new Plot(box, { height: 120, x: [lo, hi], y: [0, top], showY: false });
  const edge = (i) => lo + (i * (hi - lo)) / counts.length;
  counts.forEach((n, i) =>
    plot.bar([edge(i), edge(i + 0.9)], [0, n], "bin", `${figure(edge(i))} to ${figure(edge(i + 1))}: ${count(n)} voxels`));
  if (lo <= quartiles[1] && quartiles[1] <= hi) plot.line([quartiles[1], quartiles[1]], [0, top], "median");
}

function drawHistograms() {
  const parameters = data.layers.filter((layer) => layer.sd);
  const layers = (parameters.length ? parameters : data.layers).filter((layer) => layer.spread?.voxels);
  const boxes = layers.map(() => html("div", { class: "plot" }));
  byId("distributions").hidden = !layers.length;
  byId("histograms").replaceChildren(...layers.map((layer, i) => {
    const { quartiles, voxels, below, above } = layer.spread;
    const sd = layer.sd ? ` · median SD ${figure(layer.sdSpread.quartiles[1], 2)}` : "";
    return html("div", { class: "card" },
      html("h3", {}, layer.name, " ", html("small", {}, layer.meaning)),
      html("p", {}, html("b", { class: "big" }, figure(quartiles[1])), ` ${layer.unit}`),
      html("p", { class: "hint" }, `IQR ${figure(quartiles[0])} to ${figure(quartiles[2])}${sd}`),
      boxes[i],
      html("p", { class: "hint" }, `${count(voxels)} voxels; ${count(below)} below this range, ${count(above)} above`));
  }));
  layers.forEach((layer, i) => drawHistogram(boxes[i], layer));
}

function drawResiduals({ bars, typical }) {
  // The measurements of a time-encoded block begin at the same volume, and share its width.
  const starts = [...new Set(bars.map((bar) => bar.volume))];
  const gap = starts.length > 1 ? Math.min(...starts.slice(1).map((start, i) => start - starts[i])) : 1;
  const top = 1.15 * Math.max(...bars.filter((bar) => !bar.excluded).map((bar) => bar.size), 1.3 * typical) || 1;
  const plot = new Plot(byId("residuals"), {
    height: 220, x: [starts[0] - 0.6, starts.at(-1) + gap - 0.4], y: [0, top],
    xName: "Volume", yName: "Mean absolute residual", wholeX: true,
  });
  for (const start of starts) {
    const block = bars.filter((bar) => bar.volume === start);
    const width = gap / block.length;
    block.forEach((bar, k) => {
      const left = start - 0.5 + k * width;
      const kind = bar.excluded ? "excluded" : bar.outlier ? "outlier" : "bin";
      const tip = `Volume ${bar.volumes}: ${figure(bar.size)}; the data lie ${figure(Math.abs(bar.bias))} ${bar.bias < 0 ? "below" : "above"} the fit on average`;
      plot.bar([left + 0.1 * width, left + 0.9 * width], [0, Math.min(bar.size, top)], kind, tip);
      if (bar.outlier && block.length === 1) plot.text(plot.x(left + width / 2), plot.y(bar.size) - 4, "middle", bar.volumes);
    });
  }
  plot.line([starts[0] - 0.6, starts.at(-1) + gap - 0.4], [typical, typical], "median");
}

function drawMotion(box, traces, yName, excluded) {
  const volumes = excluded.map((_, i) => i + 1);
  const y = extent([-0.5, 0.5, ...traces.flat()], 0.06); // so that a still head looks still
  const plot = new Plot(box, { height: 200, x: [0.5, volumes.length + 0.5], y, xName: "Volume", yName, wholeX: true });
  for (const t of volumes.filter((t) => excluded[t - 1])) plot.bar([t - 0.5, t + 0.5], y, "left-out", `Volume ${t} was left out`);
  const axes = ["x", "y", "z"];
  traces.forEach((trace, i) => plot.line(volumes, trace, `trace along-${axes[i]}`));
  box.append(html("div", { class: "key" }, ...axes.map((axis) => html("span", {}, html("i", { class: `along-${axis}` }), axis))));
}

whenResized(() => {
  drawHistograms();
  if (data.residuals) drawResiduals(data.residuals);
  if (data.motion) {
    const { shifts, turns, excluded } = data.motion;
    drawMotion(byId("shifts"), shifts, "Translation (mm)", excluded);
    drawMotion(byId("turns"), turns.map((trace) => trace.map((x) => (x * 180) / Math.PI)), "Rotation (degrees)", excluded);
  }
  if (data.plasma) drawPlasma(data.plasma);
});
