const TERRITORIES = [ORANGE, SKY, GREEN, YELLOW, BLUE, RED, PURPLE, "#666666"];
const VIRIDIS = ["#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725"];
const DIVERGING = [[0, BLUE], [0.5, "#f2f2f2"], [1, ORANGE]];
const MOST_LABELS = 12;

const patch = ({ axes, triangles, wide, fields }) => ({
  axes: axes.map(fromSteps), fields: mapValues(fields, fromSteps),
  triangles: unpack(triangles, wide ? Uint32Array : Uint16Array),
});
const skin = patch(data.skin), box = skin.axes.map(extent);
const size = Math.max(...box.map(([low, high]) => high - low));
const height = (x, y, z) => x * data.facing[0] + y * data.facing[1] + z * data.facing[2];

const around = (name, least) => {
  const reach = Math.max(...data.ranges[name].map(Math.abs), least);
  return { colorscale: DIVERGING, cmin: -reach, cmax: reach };
};
const timeView = (field) => ({ field, unit: "ms", isTime: true });
const views = Object.fromEntries(Object.entries({
  "origin probability": { field: "origin_probability", unit: "probability of each vertex",
    colours: () => ({ colorscale: [[0, GREY], [0.15, SKY], [1, "#00204d"]] }) },
  "expected 95 % radius": { field: "origin_radius", unit: "95 % radius of an origin", colours: () => ({ colorscale: "Cividis", cmin: 0 }) },
  ...(!data.sitesAreFindings && { "mean activation time": timeView("activation_mean") }),
  "activation time": timeView("activation_time"),
  "corrected time": timeView("activation_corrected"),
  "mean activation time": timeView("activation_mean"),
  "spread": { field: "activation_spread", unit: "standard deviation (ms)", colours: () => ({ colorscale: "Cividis" }) },
  "speed over the given": { field: "log_speed", unit: "fitted over given speed", isRatio: true,
    colours: () => around("log_speed", 0.1) },
  "conduction velocity": { field: "velocity", unit: "mm/ms", colours: () => ({ colorscale: "Cividis", cmin: 0 }) },
  "block probability": { field: "block", unit: "probability of block",
    colours: () => ({ colorscale: [[0, GREY], [1, "#000000"]], cmin: 0, cmax: 1 }) },
  "residual": { field: "residual", unit: "model − measured (ms)", colours: () => residualColours() },
  ...(data.sites.length && { "site territory": { field: "site" } }),
}).filter(([, view]) => view.field in data.ranges));

const residuals = map ? pick(map.predicted.map((t, i) => t - map.measured[i]), true) : [];
const residualColours = () =>
  around("residual", residuals.map(Math.abs).sort((a, b) => a - b)[Math.floor(0.95 * residuals.length)] ?? 0);

// Tissue that the wave has not reached by the slider's time is grey.
function waveColours(field) {
  const [cmin, cmax] = data.ranges[field], now = Math.max(Number(byId("time").value), 1e-3);
  const stops = VIRIDIS.map((colour, i) => [i / (VIRIDIS.length - 1), colour]);
  const passed = stops.filter(([at]) => at < now);
  const front = [[now, stops[passed.length][1]], [Math.min(now + 0.005, 1), GREY], [1, GREY]];
  byId("now").value = `${(cmin + now * (cmax - cmin)).toFixed(0)} ms`;
  return { cmin, cmax, colorscale: now < 1 ? [...passed, ...front] : stops };
}

function coloursOf(view) {
  const [cmin, cmax] = data.ranges[view.field];
  return { cmin, cmax, ...(view.isTime ? waveColours(view.field) : view.colours()) };
}

function colourBar(view) {
  const ratios = [0.25, 0.5, 0.7, 0.85, 1, 1.2, 1.4, 2, 4];
  return {
    title: { text: view.unit, side: "top" }, orientation: "h", len: 0.7, thickness: 10, y: 0, yanchor: "bottom",
    exponentformat: "power", ...(view.isRatio && { tickvals: ratios.map(Math.log), ticktext: ratios.map(String) }),
  };
}

function surface({ axes: [x, y, z], triangles }, keep, style) {
  const [i, j, k] = [[], [], []];
  for (let f = 0; f < triangles.length; f += 3) {
    if (!keep(triangles[f], triangles[f + 1], triangles[f + 2])) continue;
    i.push(triangles[f]), j.push(triangles[f + 1]), k.push(triangles[f + 2]);
  }
  return !i.length ? [] : [{
    // Smooth shading would depend on the triangles' orientation, which a file does not promise.
    type: "mesh3d", x, y, z, i, j, k, flatshading: true, hoverinfo: "skip",
    lighting: { ambient: 0.85, diffuse: 0.2, specular: 0, fresnel: 0, facenormalsepsilon: 0 }, ...style,
  }];
}

// The skin's triangles that the plane crosses are folded onto it, to meet the cut's edge.
function behind(level) {
  const [x, y, z] = skin.axes, above = x.map((_, v) => height(x[v], y[v], z[v]) - level);
  const axes = skin.axes.map((axis, k) => axis.map((c, v) => c - Math.max(above[v], 0) * data.facing[k]));
  const kept = (f) => [0, 1, 2].some((k) => above[skin.triangles[f - (f % 3) + k]] < 0);
  return { ...skin, axes, triangles: skin.triangles.filter((_, f) => kept(f)) };
}

// Where a circuit's early meets its late, no time lies between a triangle's corners.
const wraps = (times) => data.cycle && Math.max(...times) - Math.min(...times) > data.cycle / 2;

function wall(part, view, style) {
  const values = part.fields[view.field];
  const known = (...corners) => corners.every((v) => Number.isFinite(values[v]))
    && !(view.isTime && wraps(corners.map((v) => values[v])));
  const colours = view.field === "site"
    ? { vertexcolor: Array.from(values, (s) => TERRITORIES[Math.round(s) % TERRITORIES.length] ?? GREY) }
    : { intensity: values.map((v) => v || 0), ...coloursOf(view), colorbar: colourBar(view), meta: "wave" };
  const blocked = (...corners) => view.field !== "block" && corners.every((v) => part.fields.block?.[v] > 0.5);
  const open = (test) => (...corners) => !blocked(...corners) && test(...corners);
  return [
    ...surface(part, open(known), { ...colours, ...style }),
    ...surface(part, open((...corners) => !known(...corners)), { color: GREY, opacity: style.opacity }),
    ...surface(part, blocked, { color: "black", name: "block or scar", showlegend: style.showscale }),
  ];
}

function contours({ axes, triangles, fields }, field, first, interval) {
  const rows = [], values = fields[field];
  for (let f = 0; f < triangles.length; f += 3) {
    const corners = [triangles[f], triangles[f + 1], triangles[f + 2]], t = corners.map((v) => values[v]);
    if (wraps(t) || corners.every((v) => fields.block?.[v] > 0.5)) continue;
    const passed = Math.floor((Math.min(...t) - first) / interval) + 1;
    for (let level = first + passed * interval; level <= Math.max(...t); level += interval) {
      for (const [a, b] of [[0, 1], [1, 2], [2, 0]]) {
        if ((t[a] < level) === (t[b] < level)) continue;
        const s = (level - t[a]) / (t[b] - t[a]);
        rows.push(...axes.map((axis) => (1 - s) * axis[corners[a]] + s * axis[corners[b]]));
      }
      rows.push(NaN, NaN, NaN);
    }
  }
  return rows;
}

const line = (name, rows, color, width) => rows.length <= 3 ? [] :
  [{ type: "scatter3d", mode: "lines", name, ...xyz(rows), line: { color, width }, hoverinfo: "skip" }];

function outlines(parts, view, opaque) {
  if (view.field === "origin_probability") {
    return line("95 % set", parts.flatMap((part) => contours(part, view.field, data.leastLikely, 2)), "#000000", 4);
  }
  if (!view.isTime || !opaque || byId("time").value < 1) return [];
  const span = data.ranges[view.field][1] - data.ranges[view.field][0];
  const interval = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100].find((s) => span / s < 16) ?? span / 15;
  return line(`every ${interval} ms`, parts.flatMap((part) => contours(part, view.field, 0, interval)), "#222222", 2);
}

function measuredPoints(view, level) {
  if (!map || !(byId("points").checked || view.field === "residual")) return [];
  const colours = view.field === "residual" ? { color: residuals, ...residualColours() }
    : view.isTime ? { color: pick(map.measured, true), ...coloursOf(view) } : { color: "white" };
  const { x, y, z } = xyz(map.points);
  const shown = (axis) => axis.map((c, i) => (height(x[i], y[i], z[i]) > level ? NaN : c));
  return [true, false].map((used) => ({
    type: "scatter3d", mode: "markers", name: used ? "measured" : "set aside",
    ...mapValues({ x, y, z }, (axis) => pick(shown(axis), used)),
    marker: used ? { ...colours, size: 4, line: { color: "#333333", width: 1 } } : { color: "black", symbol: "x", size: 2.5 },
    text: pick(map.measured, used).map((t) => `${t.toFixed(1)} ms`), hoverinfo: "text",
  }));
}

// Each region is drawn as the rings round its ellipsoid's axes.
const regionRings = data.regions.flatMap((axes, site) => [[0, 1], [0, 2], [1, 2]].flatMap(([a, b]) => [
  ...Array.from({ length: 49 }, (_, n) => (n * Math.PI) / 24).flatMap((angle) =>
    data.sites[site].map((c, k) => c + Math.cos(angle) * axes[a][k] + Math.sin(angle) * axes[b][k])),
  NaN, NaN, NaN,
]));

// Labels lie over the picture, so that no wall can hide them.
const siteLabels = data.sites.map(([x, y, z], i) => ({
  x, y, z, text: `<b>${i}</b>`, hovertext: `site ${i}, ${data.onsets[i].toFixed(1)} ms`, ax: 24, ay: -28,
  font: { color: "white", size: 14 }, bgcolor: RED, bordercolor: "white", borderpad: 3,
  arrowcolor: RED, arrowhead: 6, arrowwidth: 2, onset: data.onsets[i],
})).sort((a, b) => a.onset - b.onset).slice(0, MOST_LABELS);

function camera() {
  const distance = (data.flat ? 1.7 : 2.05) * Math.max(1, 0.85 * byId("heart").clientHeight / byId("heart").clientWidth);
  const [x, y, z] = data.facing.map((c) => distance * c), fromAbove = Math.abs(data.facing[2]) > 0.9;
  return { eye: { x, y, z }, up: { x: 0, y: Number(fromAbove), z: Number(!fromAbove) } };
}

let resets = 0;
function drawHeart() {
  const view = views[byId("view").value], cut = Number(byId("cut").value) - 1, level = data.levels[cut] ?? Infinity;
  const parts = [cut < 0 ? skin : behind(level), ...(data.cuts[cut] ? [patch(data.cuts[cut])] : [])];
  const opacity = byId("clear").checked ? 0.4 : 1, inside = byId("inside").checked;
  const withSites = data.sites.length && (data.sitesAreFindings || ["activation_time", "site"].includes(view.field));
  const traces = [
    ...parts.flatMap((part, i) => wall(part, view, { opacity: i ? 1 : opacity, showscale: !i })),
    ...outlines(parts, view, opacity === 1),
    ...measuredPoints(view, level),
    ...(inside ? line("geodesics", unpack(data.geodesics), "#333333", 2) : []),
    ...(inside ? line("paths of the sites", unpack(data.sitePaths), PURPLE, 5) : []),
    ...line("loops", unpack(data.loops), RED, 8),
    ...line("95 % regions", regionRings, RED, 5),
    ...(withSites ? [{ type: "scatter3d", mode: "markers", name: "sites", ...xyz(data.sites.flat()),
      marker: { color: RED, size: 4 }, hoverinfo: "skip" }] : []),
  ];
  const margin = 0.15 * size, sides = box.map(([low, high]) => [low - margin, high + margin]);
  const [xaxis, yaxis, zaxis] = sides.map((range) => ({ visible: false, range }));
  const [x, y, z] = sides.map(([low, high]) => 1.3 * (high - low) / size);
  return Plotly.react("heart", traces, {
    margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: true, legend: { orientation: "h", y: 1 }, uirevision: resets + 1,
    scene: { domain: { y: [0.13, 0.97] }, xaxis, yaxis, zaxis, aspectmode: "manual", aspectratio: { x, y, z }, dragmode: "orbit",
      camera: camera(), annotations: data.sitesAreFindings ? siteLabels : [] },
  }, config);
}

function showTime() {
  if (!views[byId("view").value].isTime) byId("view").value = Object.keys(views).find((name) => views[name].isTime);
  return drawHeart();
}

let playing = false;
async function play() {
  playing = !playing;
  byId("play").textContent = playing ? "Pause" : "Play";
  for (let now = byId("time").value % 1; playing; await new Promise((next) => setTimeout(next, 40))) {
    byId("time").value = now = Math.min(now + 0.025, 1);
    await showTime();
    if (now === 1) play();
  }
}

for (const name of Object.keys(views)) byId("view").add(new Option(name));
byId("cut").max = data.levels.length;
byId("cut").parentElement.hidden = data.flat;
byId("points").parentElement.hidden = !map;
byId("clear").checked = data.sitesAreFindings && data.cuts.length > 0;
byId("points").checked = Boolean(map) && !byId("clear").checked;
byId("view").onchange = byId("clear").onchange = byId("points").onchange = drawHeart;
byId("time").oninput = showTime;
byId("play").onclick = play;
byId("reset").onclick = () => { resets++; drawHeart(); };
byId("cut").oninput = () => { byId("clear").checked = false; drawHeart(); };
byId("inside").onchange = () => { byId("clear").checked ||= byId("inside").checked && !data.flat; drawHeart(); };
