// Undoes pack.go and curves.go.
"use strict";

async function inflate(base64) {
  if (!base64) return null;
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  // A Blob or a Response would take until after the page has loaded, and leave a screenshot of it blank.
  const source = new ReadableStream({ start(queue) { queue.enqueue(bytes); queue.close(); } });
  const reader = source.pipeThrough(new DecompressionStream("deflate-raw")).getReader();
  const pieces = [];
  for (let next = await reader.read(); !next.done; next = await reader.read()) pieces.push(next.value);
  const whole = new Uint8Array(pieces.reduce((size, piece) => size + piece.length, 0));
  pieces.reduce((at, piece) => (whole.set(piece, at), at + piece.length), 0);
  return whole;
}

// floats joins the byte planes of n values.
function floats(bytes, n) {
  const bits = new Uint32Array(n);
  for (let plane = 0; plane * n < bytes.length; plane++) {
    for (let i = 0; i < n; i++) bits[i] |= bytes[plane * n + i] << (24 - 8 * plane);
  }
  return new Float32Array(bits.buffer);
}

async function unpackPicture(base64, n) {
  return base64 ? floats(await inflate(base64), n) : null;
}

// unpackCurves gives a function from a pixel of one slice to its curve, or to null.
async function unpackCurves(curves, slice, pixels) {
  const bytes = await inflate(curves.slices[slice]);
  if (!bytes) return () => null;
  const offScale = 255;
  let at = 0;
  const take = (n) => bytes.subarray(at, (at += n));
  let n = 0;
  const rows = Int32Array.from(take(pixels), (present) => (present ? n++ : -1));
  const [shifts, lows, steps] = [4, 4, 2].map((size) => floats(take(size * n), n));
  const length = (bytes.length - at) / n;
  return (pixel) => {
    const row = rows[pixel];
    if (row < 0) return null;
    const levels = bytes.subarray(at + row * length, at + (row + 1) * length);
    const values = Array.from(levels, (level) => (level === offScale ? NaN : lows[row] + level * steps[row]));
    return {
      x: curves.x.map((x) => x + shifts[row]),
      data: values.slice(0, curves.x.length),
      fit: curves.column?.map((column) => values[curves.x.length + column]),
    };
  };
}
