function chart(parent, title, traces, xaxis, yaxis, extra = {}) {
  const figure = byId(parent).appendChild(document.createElement("figure"));
  figure.appendChild(document.createElement("figcaption")).textContent = title;
  const element = figure.appendChild(document.createElement("div"));
  return () => Plotly.newPlot(element, traces,
    { margin: { l: 56, r: 10, t: 8, b: 44 }, showlegend: false, xaxis, yaxis, ...extra }, config);
}
const axis = (text, more = {}) => ({ title: { text }, zeroline: false, ...more });
const curve = (x, y, text) => [{ x, y, text, mode: "lines+markers", line: { color: BLUE } }];
const fromZero = { rangemode: "tozero" };

const charts = [];
if (map) {
  const dots = (used, marker) => ({ x: pick(map.measured, used), y: pick(map.predicted, used), mode: "markers", marker });
  const ends = extent(pick(map.measured, true));
  charts.push(chart("charts", "Model against measured (× set aside)", [
    { x: ends, y: ends, mode: "lines", line: { color: "#999999", width: 1 } },
    dots(true, { color: BLUE, size: 4 }), dots(false, { color: RED, symbol: "x", size: 6 }),
  ], axis("measured (ms)"), axis("model (ms)")));
}
if (data.countProbability.length) {
  const [x, y] = [0, 1].map((k) => data.countProbability.map((row) => row[k]));
  const text = y.map((p) => (p < 0.005 ? "under 1%" : p > 0.995 ? "over 99%" : `${Math.round(100 * p)}%`));
  charts.push(chart("charts", "The evidence for each number of sites that was weighed",
    [{ type: "bar", x, y, text, width: 0.6, marker: { color: BLUE } }],
    axis("sites", { type: "category" }), axis("probability", { range: [0, 1] })));
}
if (data.byCount.length > 1) {
  const counts = data.byCount.map((c) => c[0]);
  charts.push(chart("charts", "Misfit against the number of sites", curve(counts, data.byCount.map((c) => c[1])),
    axis("sites", { dtick: Math.ceil(Math.max(...counts) / 10) }), axis(data.misfitLabel, fromZero)));
}
if (data.history.length > 1) {
  const steps = data.history;
  charts.push(chart("charts", "Convergence",
    curve(steps.map((_, i) => i), steps.map((s) => s[0]), steps.map((s) => `${s[1]} sites`)),
    axis("step"), axis(data.stepLabel, fromZero)));
}
if (data.record) {
  const [x0, x1] = data.window;
  charts.push(chart("record", "The whole record, with the beat that was fitted shaded",
    [{ x: data.record[0], y: data.record[1], mode: "lines", line: { color: "black", width: 1 } }],
    axis("ms"), axis("all leads (mV)"),
    { shapes: [{ type: "rect", x0, x1, y0: 0, y1: 1, yref: "paper", fillcolor: ORANGE, opacity: 0.3, line: { width: 0 } }] }));
}
Promise.all([drawHeart(), ...charts.map((draw) => draw())]).then(() => { document.body.dataset.ready = "yes"; });
