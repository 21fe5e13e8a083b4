// The plots of a table of curves.
"use strict";

whenResized(() => {
  const numbers = (values) => values?.map((value) => value ?? NaN);
  document.querySelectorAll("#curves .plot").forEach((box, i) => {
    const curve = data.plots?.[i];
    if (curve) drawCurve(box, { x: curve.x, data: numbers(curve.data), fit: numbers(curve.fit) });
  });
  if (data.plasma) drawPlasma(data.plasma);
});
document.body.dataset.ready = "true";
