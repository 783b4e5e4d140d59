"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const config = { displayModeBar: false, responsive: true };
// Okabe and Ito's colours, Viridis and Cividis are all safe for colour-blind readers.
const [ORANGE, SKY, GREEN, YELLOW, BLUE, RED, PURPLE] =
  ["#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7"];
const GREY = "#d5d9df";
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
const column = (rows, k) => rows.filter((_, i) => i % 3 === k);
const xyz = (rows) => ({ x: column(rows, 0), y: column(rows, 1), z: column(rows, 2) });
const extent = (values) => values.reduce(
  ([low, high], v) => Number.isFinite(v) ? [Math.min(low, v), Math.max(high, v)] : [low, high],
  [Infinity, -Infinity]);

const map = data.map && mapValues(data.map, (text) => unpack(text));
const pick = (values, used) => Array.from(values).filter((_, i) => Boolean(map.used[i]) === used);
