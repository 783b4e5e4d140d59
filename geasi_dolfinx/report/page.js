"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const config = { displaylogo: false, responsive: true, modeBarButtonsToRemove: ["sendChartToCloud"] };
// Okabe and Ito's colours, Viridis and Cividis are all safe for colour-blind readers.
const [ORANGE, SKY, GREEN, YELLOW, BLUE, RED, PURPLE] =
  ["#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7"];
const TERRITORIES = [ORANGE, SKY, GREEN, YELLOW, BLUE, RED, PURPLE, "#666666"];
const GREY = "#d5d9df";

function unpack(text, Type = Float32Array) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Type(bytes.buffer);
}
const column = (rows, k) => rows.filter((_, i) => i % 3 === k);
const xyz = (rows) => ({ x: column(rows, 0), y: column(rows, 1), z: column(rows, 2) });
const extent = (values) => values.reduce(
  ([low, high], v) => Number.isFinite(v) ? [Math.min(low, v), Math.max(high, v)] : [low, high],
  [Infinity, -Infinity]);

const points = unpack(data.points), triangles = unpack(data.triangles, Uint32Array);
const fields = Object.fromEntries(Object.entries(data.fields).map(([name, v]) => [name, unpack(v)]));
const times = fields.activation_time, [earliest, latest] = extent(times);
const map = data.map && Object.fromEntries(Object.entries(data.map).map(([name, v]) => [name, unpack(v)]));
const interval = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100].find((s) => (latest - earliest) / s < 16)
  ?? (latest - earliest) / 15;

function isochrones() {
  const rows = [];
  for (let f = 0; f < triangles.length; f += 3) {
    const corners = Array.from(triangles.subarray(f, f + 3)), t = corners.map((v) => times[v]);
    if (!t.every(Number.isFinite)) continue;
    for (let n = Math.floor(Math.min(...t) / interval) + 1; n * interval <= Math.max(...t); n++) {
      for (const [a, b] of [[0, 1], [1, 2], [2, 0]]) {
        if ((t[a] < n * interval) === (t[b] < n * interval)) continue;
        const s = (n * interval - t[a]) / (t[b] - t[a]);
        for (let k = 0; k < 3; k++) {
          rows.push((1 - s) * points[3 * corners[a] + k] + s * points[3 * corners[b] + k]);
        }
      }
      rows.push(NaN, NaN, NaN);
    }
  }
  return rows;
}

const bar = (title) => ({ title: { text: title }, len: 0.6, thickness: 14 });
const timeColours = { colorscale: "Viridis", cmin: earliest, cmax: latest };

function wall(colours, keep) {
  const kept = triangles.filter((_, i) => keep(triangles.subarray(i - (i % 3), i - (i % 3) + 3)));
  return {
    type: "mesh3d", ...xyz(points), i: column(kept, 0), j: column(kept, 1), k: column(kept, 2),
    // Smooth shading would depend on the triangles' orientation, which a file does not promise.
    flatshading: true, lighting: { ambient: 0.8, diffuse: 0.3, specular: 0, fresnel: 0 },
    hoverinfo: "skip", ...colours,
  };
}
const reached = (corners) => corners.every((v) => Number.isFinite(times[v]));
const finite = (values) => values.map((v) => (Number.isFinite(v) ? v : 0));

const views = {
  ...(fields.origin_probability && {
    "origin probability": () =>
      ({ intensity: fields.origin_probability, colorscale: "Cividis", colorbar: bar("of each vertex") }),
  }),
  "activation time": () => ({ intensity: finite(times), ...timeColours, colorbar: bar("ms") }),
  "site territory": () => ({
    vertexcolor: Array.from(fields.site, (s) => (s < 0 ? GREY : TERRITORIES[s % TERRITORIES.length])),
  }),
};
if (fields.activation_corrected) {
  views["corrected time"] = () =>
    ({ intensity: finite(fields.activation_corrected), ...timeColours, colorbar: bar("ms") });
}
if (map) views["residual"] = () => ({ color: GREY });
if (fields.activation_spread) {
  const over = fields.origin_probability ? "posterior" : "ensemble";
  views[`${over} mean`] = () =>
    ({ intensity: finite(fields.activation_mean), ...timeColours, colorbar: bar("ms") });
  views[`${over} spread`] = () =>
    ({ intensity: finite(fields.activation_spread), colorscale: "Cividis", colorbar: bar("ms") });
}

const line = (name, rows, color, width, visible) => rows.length <= 3 ? [] : [{
  type: "scatter3d", mode: "lines", name, ...xyz(rows), line: { color, width }, hoverinfo: "skip",
  visible: visible || "legendonly",
}];
const pick = (values, used) => Array.from(values).filter((_, i) => Boolean(map.used[i]) === used);

function measuredPoints(view, visible) {
  if (!map) return [];
  const residual = pick(map.predicted.map((t, i) => t - map.measured[i]), true);
  const reach = Math.max(...extent(residual).map(Math.abs));
  const colours = view === "residual"
    ? { color: residual, colorscale: [[0, BLUE], [0.5, "#ffffff"], [1, RED]], cmin: -reach, cmax: reach,
        colorbar: bar("model − measured (ms)"), size: 5 }
    : { color: pick(map.measured, true), ...timeColours, size: 5, line: { color: "white", width: 1 } };
  return [true, false].map((used) => ({
    type: "scatter3d", mode: "markers", name: used ? "measured points" : "set aside",
    ...Object.fromEntries(Object.entries(xyz(map.points)).map(([k, v]) => [k, pick(v, used)])),
    marker: used ? colours : { color: "black", symbol: "x", size: 2.5 },
    text: pick(map.measured, used).map((t) => `${t.toFixed(1)} ms`), hoverinfo: "text",
    visible: visible || "legendonly",
  }));
}

const contours = isochrones();
function drawHeart() {
  const view = byId("view").value, opacity = Number(byId("opacity").value);
  const inside = byId("inside").checked || data.flat;
  const traces = [
    wall({ ...views[view](), opacity }, reached),
    ...(times.every(Number.isFinite) ? [] : [wall({ color: GREY, opacity }, (c) => !reached(c))]),
    ...line(`isochrones, every ${interval} ms`, contours, "#222222", 2,
      view === "activation time" && opacity > 0.5),
    ...measuredPoints(view, opacity > 0.5 || view === "residual"),
    ...line("geodesics", unpack(data.geodesics), data.flat ? "#bbbbbb" : BLUE, 2, inside),
    ...line("paths of the sites", unpack(data.sitePaths), PURPLE, 5, inside),
    ...line("95 % regions", unpack(data.regions), RED, 3, true),
    {
      type: "scatter3d", mode: "markers+text", name: "sites", ...xyz(unpack(data.sites)),
      marker: { color: RED, size: 6, line: { color: "white", width: 2 } },
      text: data.onsets.map((_, i) => String(i)), textfont: { size: 15, color: "#000000" },
      hovertext: data.onsets.map((t, i) => `site ${i}, ${t.toFixed(1)} ms`), hoverinfo: "text",
    },
  ];
  const hidden = { visible: false };
  const camera = data.flat
    ? { eye: { x: 0, y: 0, z: 1.6 }, up: { x: 0, y: 1, z: 0 } }
    : { eye: { x: 1.2, y: -1.2, z: 0.7 } };
  const shape = data.flat
    ? { aspectmode: "manual", aspectratio: flatAspect() }
    : { aspectmode: "data" };
  return Plotly.react("heart", traces, {
    margin: { l: 0, r: 0, t: 0, b: 0 }, legend: { orientation: "h", y: 0 }, uirevision: "kept",
    scene: { xaxis: hidden, yaxis: hidden, zaxis: hidden, dragmode: "orbit", camera, ...shape },
  }, config);
}

function flatAspect() {
  const [x, y] = [0, 1].map((k) => extent(column(points, k))).map(([low, high]) => high - low);
  return { x: x / Math.max(x, y), y: y / Math.max(x, y), z: 0.01 };
}

function chart(target, title, traces, x, y, extra = {}) {
  const element = target ?? byId("charts").appendChild(document.createElement("div"));
  return () => Plotly.newPlot(element, traces, {
    title: { text: title, font: { size: 14 } }, margin: { l: 60, r: 10, t: 36, b: 44 }, showlegend: false,
    xaxis: { zeroline: false, ...x }, yaxis: { zeroline: false, ...y }, ...extra,
  }, config);
}
const axis = (text, more = {}) => ({ title: { text }, ...more });

const charts = [];
if (map) {
  const dots = (used, marker) =>
    ({ x: pick(map.measured, used), y: pick(map.predicted, used), mode: "markers", marker });
  const ends = extent(pick(map.measured, true));
  charts.push(chart(null, "Model against measured (× set aside)", [
    { x: ends, y: ends, mode: "lines", line: { color: "#999999", width: 1 } },
    dots(true, { color: BLUE, size: 4 }), dots(false, { color: RED, symbol: "x", size: 6 }),
  ], axis("measured (ms)"), axis("model (ms)")));
}
const curve = (x, y, text) => [{ x, y, text, mode: "lines+markers", line: { color: BLUE } }];
if (data.history.length) {
  const steps = data.history;
  charts.push(chart(null, "Convergence",
    curve(steps.map((_, i) => i), steps.map((s) => s[0]), steps.map((s) => `${s[1]} sites`)),
    axis("step"), axis(data.stepLabel, { rangemode: "tozero" })));
}
if (data.byCount.length > 1) {
  const counts = data.byCount.map((c) => c[0]);
  charts.push(chart(null, "Misfit against the number of sites", curve(counts, data.byCount.map((c) => c[1])),
    axis("sites", { dtick: Math.ceil(Math.max(...counts) / 10) }), axis(data.misfitLabel, { rangemode: "tozero" })));
}
if (data.record) {
  const [x0, x1] = data.window;
  charts.push(chart(byId("record"), "The window that was fitted",
    [{ x: data.record[0], y: data.record[1], mode: "lines", line: { color: "black", width: 1 } }],
    axis("ms"), axis("all leads (mV)"),
    { shapes: [{ type: "rect", x0, x1, y0: 0, y1: 1, yref: "paper", fillcolor: ORANGE, opacity: 0.3, line: { width: 0 } }] }));
}

for (const name of Object.keys(views)) byId("view").add(new Option(name));
byId("view").onchange = byId("opacity").onchange = drawHeart;
byId("inside").onchange = () => {
  byId("opacity").value = byId("inside").checked ? 0.15 : 1;
  drawHeart();
};
Promise.all([drawHeart(), ...charts.map((draw) => draw())]).then(() => { document.body.dataset.ready = "yes"; });
