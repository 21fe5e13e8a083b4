// One plot for each measure of a study, with a dot for each scan.
"use strict";

function drawMeasure(box, { points, median, limits }) {
  const x = [-1, points.length];
  const y = extent([...points.map((point) => point.value), ...(limits ?? [])], 0.08);
  const plot = new Plot(box, { height: 160, x, y, showX: false });
  if (limits) plot.bar(x, limits, "band");
  plot.line(x, [median, median], "median");
  points.forEach((point, i) =>
    plot.dot(i, point.value, point.outlier ? 5 : 3.5, point.outlier ? "outlier" : "scan", `${point.scan}: ${figure(point.value)}`));
}

whenResized(() => {
  const measures = data.filter((measure) => measure.points);
  const boxes = measures.map(() => html("div", { class: "plot" }));
  byId("measures").replaceChildren(...measures.map((measure, i) =>
    html("div", { class: "card" }, html("h3", {}, measure.name, " ", html("small", {}, measure.unit)), boxes[i])));
  measures.forEach((measure, i) => drawMeasure(boxes[i], measure));
});
const table = document.querySelector(".scans");
for (const heading of table.rows[0].cells) {
  heading.addEventListener("click", () => {
    const sign = (heading.dataset.sign = heading.dataset.sign > 0 ? -1 : 1);
    const cell = (row) => row.cells[heading.cellIndex];
    const rows = [...table.rows].slice(1).sort((a, b) =>
      sign * (cell(a).dataset.value - cell(b).dataset.value || cell(a).textContent.localeCompare(cell(b).textContent, "en", { numeric: true })));
    table.tBodies[0].append(...rows);
  });
}
document.body.dataset.ready = "true";
