// What the heart can be coloured by. A view has a field, its range, and a palette.
const PALETTES = {
  // Mapping systems run from red, early, to purple, late. A cycle closes through magenta.
  time: ["#e31a1c", "#ff8c00", "#ffe600", "#2fc12f", "#00d0d8", "#1e5cff", "#8a1fd0"],
  cycle: ["#e31a1c", "#ff8c00", "#ffe600", "#2fc12f", "#00d0d8", "#1e5cff", "#8a1fd0", "#e0209a", "#e31a1c"],
  // The rest differ in lightness, or between blue and orange, and so suit colour-blind readers.
  safeTime: ["#fde725", "#90d743", "#35b779", "#21918c", "#31688e", "#443983", "#440154"],
  safeCycle: ["#f6f1e4", "#f0b75a", "#c2661f", "#6e3a2a", "#3a3550", "#2f5fa0", "#4f9bd0", "#abd3e6", "#f6f1e4"],
  speed: ["#23305e", "#5d6470", "#a69d75", "#fee838"],
  doubt: ["#f4f8fb", "#9ccbe6", "#e9b255", "#b8490b"],
  likely: ["#e4e7eb", "#ffe28a", "#f08c1e", "#a31b12"],
  signed: ["#0072b2", "#f2f2f2", "#e69f00"],
  block: ["#e4e7eb", "#111111"],
  sites: ["#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7", "#777777"],
};

function colourAt(palette, share) {
  const place = Math.min(Math.max(share, 0), 1) * (palette.length - 1);
  const first = Math.min(Math.floor(place), palette.length - 2);
  const [a, b] = [first, first + 1].map((i) => [1, 3, 5].map((at) => parseInt(palette[i].slice(at, at + 2), 16)));
  return a.map((low, k) => Math.round(low + (place - first) * (b[k] - low)));
}

const roundStep = (least) =>
  [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(least))).find((step) => step >= least);

function timeView(field, title) {
  const [low, last] = data.ranges[field] ?? [0, 0], high = data.cycle ? low + data.cycle : last;
  const interval = data.cycle ? data.cycle / 12 : roundStep((high - low) / 20 || 1);
  const legend = `${title} (ms), isochrones every ${+interval.toPrecision(3)} ms`;
  return { field, low, high, interval, legend, isTime: true, ends: data.cycle ? [] : ["early", "late"] };
}
const fromZero = (field, legend, palette) => ({ field, legend, palette, low: 0, high: data.usual[field] });
function signed(field, legend, least) {
  const high = Math.max(data.usual[field] ?? 0, least);
  return { field, legend, palette: "signed", low: -high, high };
}

const views = Object.fromEntries(Object.entries({
  "origin probability": { field: "origin_probability", legend: "probability of being the origin; the line holds 95 %",
    palette: "likely", low: 0, high: data.ranges.origin_probability?.[1], outline: data.leastLikely,
    ends: ["unlikely", "likeliest"], ticks: [] },
  "pacing map": { field: "activation_duration", palette: "safeTime", outline: data.asGood, ends: ["better", "worse"],
    low: data.ranges.activation_duration?.[0], high: data.ranges.activation_duration?.[1],
    legend: "time to activate 95 % with the left lead here (ms); the line holds the places that are as good" },
  "expected radius": fromZero("origin_radius", `95 % radius that an origin here would get (${data.unit})`, "doubt"),
  "activation time": timeView("activation_time", "activation time"),
  "corrected time": timeView("activation_corrected", "activation time with the smoothed residual"),
  "mean activation time": timeView("activation_mean", "mean activation time"),
  "repolarisation time": timeView("repolarisation_time", "repolarisation time"),
  "spread": fromZero("activation_spread", "standard deviation of the time (ms)", "doubt"),
  "deviation": fromZero("activation_corrected_sd", "standard deviation of the time, if sites and lines are right (ms)", "doubt"),
  "conduction velocity": { ...fromZero("velocity", `conduction velocity (${data.unit}/ms)`, "speed"), ends: ["slow", "fast"] },
  "speed over the given": { ...signed("log_speed", "fitted over given speed", 0.1), shown: Math.exp },
  "block probability": { field: "block", legend: "probability of block", palette: "block", low: 0, high: 1 },
  "residual": signed("residual", "model − measured (ms)", 0.1),
  ...(data.sites.length && { "site territory": { field: "site", legend: "the tissue that each site activates",
    palette: "sites", low: 0, high: PALETTES.sites.length - 1, isLabel: true, ticks: [] } }),
}).filter(([, view]) => view.field in data.ranges));

function paletteOf(view) {
  const ofTime = byId("safe").checked ? ["safeTime", "safeCycle"] : ["time", "cycle"];
  return PALETTES[view.palette ?? ofTime[data.cycle ? 1 : 0]];
}

// A value's place on its view's scale, from 0 to 1.
function shareOf(view, value) {
  const share = ((view.isLabel ? modulo(Math.round(value), view.high + 1) : value) - view.low) / (view.high - view.low || 1);
  return view.isTime && data.cycle ? modulo(share, 1) : share;
}
const colourOf = (view, value) =>
  Number.isFinite(value) ? `rgb(${colourAt(paletteOf(view), shareOf(view, value))})` : "#b9bec6";

function drawScale(view) {
  const step = roundStep((view.high - view.low) / 10 || 1), first = Math.ceil(view.low / step);
  const ticks = view.ticks ?? Array.from({ length: Math.floor(view.high / step) - first + 1 }, (_, k) => (first + k) * step);
  byId("bar").style.background = `linear-gradient(to right, ${paletteOf(view)})`;
  byId("bar").replaceChildren(...ticks.map((value) => {
    const tick = document.createElement("span");
    tick.textContent = +(view.shown?.(value) ?? value).toPrecision(view.shown ? 2 : 7);
    tick.style.left = `${100 * (value - view.low) / (view.high - view.low || 1)}%`;
    return tick;
  }));
  [byId("low").textContent, byId("high").textContent] = [0, 1].map((k) => view.ends?.[k] ?? "");
  byId("legend").textContent = view.legend + (data.ranges.block && view.field !== "block" ? "; black is block or scar" : "");
}
