// What is drawn over the wall: sites, loops, points and bearings. No wall can hide a finding.
const MOST_LABELS = 24, ARROW_GAP = 70;
const IN_WALL = (data.cuts.length ? 0.22 : 0.06) * data.radius; // Further behind is the far side.
const ON_WALL = 0.05 * data.radius;
// A thick wall can hide a site that is still nearer to it than to the heart's middle.
const isOnFarSide = (point, behind) => behind(point) > Math.max(IN_WALL, data.cuts.length ? point[2] : 0);
const labelOf = (site) => (data.asGood ? "LR"[site] : site);
const measured = data.map && { ...mapValues(data.map, (text) => unpack(text)), points: triples(unpack(data.map.points)) };
const pathOf = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}`;

// A loop follows the mesh's edges, which would hide its direction.
function smoothed(closed) {
  let points = closed.slice(0, -1);
  for (let pass = 0; pass < 4; pass++) {
    points = points.map((p, i, all) => p.map((x, k) => x / 2 + (all.at(i - 1)[k] + all[(i + 1) % all.length][k]) / 4));
  }
  return [...points, points[0]];
}
const loops = data.loops.map(smoothed);

function drawLoop(layer, loop, project, behind) {
  const points = loop.map(project), isSeen = points.map((p) => !isOnFarSide(p, behind));
  const part = (seen) => points.slice(1).map((p, i) => (isSeen[i] === seen ? pathOf([points[i], p]) : "")).join("");
  draw(layer, "path", { class: "loop far", d: pathOf(points) });
  for (const name of ["loop casing", "loop"]) draw(layer, "path", { class: name, d: part(true) });
  let way = ARROW_GAP / 2;
  for (let i = 1; i < points.length - 1; i++) {
    if ((way += Math.hypot(...advance(points[i], -1, points[i - 1]).slice(0, 2))) < ARROW_GAP) continue;
    way = 0;
    const [dx, dy] = advance(points[i + 1], -1, points[i - 1]);
    const transform = `translate(${points[i].slice(0, 2)}) rotate(${Math.atan2(dy, dx) * 180 / Math.PI})`;
    draw(layer, "path", { class: isSeen[i] ? "arrow" : "arrow far", d: "M11,0L-7,8L-4,0L-7,-8Z", transform });
  }
}

// The outline of an ellipsoid with these semi-axes, as the camera sees it.
function drawRegion(layer, [x, y], axes, camera) {
  const moment = (i, j) => axes.reduce((sum, a) => sum + dot(a, camera.axes[i]) * dot(a, camera.axes[j]), 0);
  const [xx, xy, yy] = [moment(0, 0), moment(0, 1), moment(1, 1)], gap = Math.hypot((xx - yy) / 2, xy);
  const [rx, ry] = [gap, -gap].map((g) => camera.pixels * Math.sqrt(Math.max((xx + yy) / 2 + g, 0)));
  const transform = `translate(${x},${y}) rotate(${-Math.atan2(2 * xy, xx - yy) * 90 / Math.PI})`;
  for (const name of ["region casing", "region"]) draw(layer, "ellipse", { class: name, rx, ry, transform });
}

function drawSite(layer, [x, y], isFar, label, title) {
  const site = draw(layer, "g", { class: isFar ? "site far" : "site", transform: `translate(${x},${y})` });
  draw(site, "title", {}, title + (isFar ? ", on the far side" : ""));
  draw(site, "circle", { r: label === undefined ? 4 : 10 });
  if (label !== undefined) draw(site, "text", {}, label);
}

const drawNext = (layer, [x, y], isFar) =>
  draw(layer, "path", { class: isFar ? "next far" : "next", d: "M0,-12L12,0L0,12L-12,0Z", transform: `translate(${x},${y})` });

function drawCalibration(layer, project, behind) {
  let number = 0;
  for (const { position, found, name, error, isUsed } of data.paced) {
    const point = project(position);
    if (found) draw(layer, "path", { class: "miss", d: pathOf([point, project(found)]) });
    drawSite(layer, point, isOnFarSide(point, behind), isUsed ? number++ : "×", name);
    if (!isOnFarSide(point, behind)) draw(layer, "text", { class: "error", x: point[0] + 13, y: point[1] }, isUsed ? error : "set aside");
  }
  const next = project(data.paceNext.position), isFar = isOnFarSide(next, behind);
  drawNext(layer, next, isFar);
  draw(layer, "text", { class: "error", x: next[0] + 16, y: next[1] }, isFar ? "pace next (far side)" : "pace next");
}

// The recommended line has its lesions at their true size; the others are thin.
function drawLesions(layer, camera, behind) {
  for (const [rank, { centres, radius }] of [...data.lesions.entries()].reverse()) {
    const points = centres.map(camera.project), r = (rank ? 0.45 : 1) * radius * camera.pixels;
    for (const point of points) {
      const kind = `lesion${rank ? " other" : ""}${isOnFarSide(point, behind) ? " far" : ""}`;
      draw(layer, "circle", { class: kind, cx: point[0], cy: point[1], r });
    }
    const middle = points[points.length >> 1];
    if (data.lesions.length > 1) draw(layer, "text", { class: "error", x: middle[0] - 18, y: middle[1] - r - 12 }, `line ${rank + 1}`);
  }
}

function drawMeasured(layer, view, level, project, behind) {
  measured.points.forEach((place, i) => {
    const point = project(place), [cx, cy] = point;
    if (dot(place, data.facing) > level || behind(point) > ON_WALL) return;
    const value = view.isTime ? measured.measured[i] : view.field === "residual" ? measured.residual[i] : undefined;
    const mark = measured.used[i]
      ? draw(layer, "circle", { class: "point", cx, cy, r: 2.4, fill: value === undefined ? "#fff" : colourOf(view, value) })
      : draw(layer, "path", { class: "aside", d: `M${cx - 3},${cy - 3}l6,6m0,-6l-6,6` });
    draw(mark, "title", {}, `${measured.measured[i].toFixed(1)} ms${measured.used[i] ? "" : ", set aside"}`);
  });
}

function drawMarks({ view, cut }, camera, behind) {
  const layer = byId("marks"), project = camera.project;
  layer.replaceChildren();
  if (measured && byId("points").checked) drawMeasured(layer, view, data.levels[cut] ?? Infinity, project, behind);
  for (const name of byId("inside").checked ? ["geodesics", "sitePaths"] : []) {
    draw(layer, "path", { class: name, d: data[name].map((path) => pathOf(path.map(project))).join("") });
  }
  for (const [name, place] of Object.entries(data.bearings)) {
    const point = project(place);
    if (behind(point) < 2 * IN_WALL) draw(layer, "text", { class: "bearing", x: point[0], y: point[1] }, name);
  }
  loops.forEach((loop) => drawLoop(layer, loop, project, behind));
  drawLesions(layer, camera, behind);
  if (data.paced.length) return drawCalibration(layer, project, behind);
  if (!data.sitesAreFindings && !["activation_time", "site"].includes(view.field)) return;
  const points = data.sites.map(project);
  for (const site of [...points.keys()].sort((a, b) => points[a][2] - points[b][2])) {
    if (data.regions[site]) drawRegion(layer, points[site], data.regions[site], camera);
    const title = `site ${site}, ${data.onsets[site].toFixed(1)} ms`;
    drawSite(layer, points[site], isOnFarSide(points[site], behind), points.length > MOST_LABELS ? undefined : labelOf(site), title);
  }
}
