"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const NO_VALUE = 65535;

function unpack(text, Type = Float32Array) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Type(bytes.buffer);
}
const fromSteps = ({ low, step, steps }) =>
  Float64Array.from(unpack(steps, Uint16Array), (k) => (k === NO_VALUE ? NaN : low + k * step));
const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]));
const triples = (flat) => Array.from({ length: flat.length / 3 }, (_, i) => [...flat.subarray(3 * i, 3 * i + 3)]);
const modulo = (x, period) => x - period * Math.floor(x / period);

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const advance = (a, step, b) => a.map((x, k) => x + step * b[k]);
const unit = (a) => advance([0, 0, 0], 1 / (Math.hypot(...a) || 1), a);

// A child of an SVG element. Text is never markup.
function draw(parent, kind, attributes, text) {
  const child = parent.appendChild(document.createElementNS(parent.namespaceURI, kind));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  if (text !== undefined) child.textContent = text;
  return child;
}
