// The plots of a curve and of an input function.
"use strict";

function drawCurve(box, curve) {
  const { xName, xUnit, yName, excluded } = data.curves;
  const plot = new Plot(box, {
    height: 260, x: extent(curve.x, 0.05), y: extent([...curve.data, ...(curve.fit ?? [])], 0.06),
    xName: withUnit(xName, xUnit), yName, wholeX: xName === "Volume",
  });
  const repeats = new Map();
  curve.x.forEach((x, i) => {
    if (!excluded[i]) repeats.set(x, [...(repeats.get(x) ?? []), curve.data[i]]);
  });
  const repeated = 2 * repeats.size <= curve.x.length;
  curve.x.forEach((x, i) => {
    const kind = excluded[i] ? "excluded" : repeated ? "datum repeat" : "datum";
    plot.dot(x, curve.data[i], curve.x.length > 120 ? 1.6 : 2.6, kind, figure(curve.data[i]));
  });
  if (curve.fit) {
    const order = curve.x.map((_, i) => i).sort((a, b) => curve.x[a] - curve.x[b]);
    plot.line(order.map((i) => curve.x[i]), order.map((i) => curve.fit[i]), "fit");
  }
  for (const [x, values] of repeated ? repeats : []) {
    plot.dot(x, values.reduce((a, b) => a + b) / values.length, 3.8, "mean");
  }
  const keys = [
    [repeated ? "repeat" : "datum", "data", true], ["mean", "mean", repeated],
    ["excluded", "excluded", excluded.includes(true)], ["fit", "fit", curve.fit],
  ];
  box.append(html("div", { class: "key" },
    ...keys.filter(([, , used]) => used).map(([kind, name]) => html("span", {}, html("i", { class: kind }), name))));
}

function drawPlasma({ minutes, values }) {
  new Plot(byId("plasma"), {
    height: 220, x: extent(minutes), y: extent([0, ...values], 0.04), xName: "Time (min)", yName: "Plasma concentration (mM)",
  }).line(minutes, values, "trace");
}
