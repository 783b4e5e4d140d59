// The segments as seen from the apex: anterior up, the septum left, and beyond it the right free wall.
const LEFT = [252, 108], RIGHT = [102, 108], RING = 23;
// For each segment: its centre, its inner and outer ring, and its middle and width in degrees.
const SECTORS = [
  ...[3, 2].flatMap((ring) => [0, 1, 2, 3, 4, 5].map((k) => [LEFT, ring, ring + 1, 90 + 60 * k, 60])),
  ...[0, 1, 2, 3].map((k) => [LEFT, 1, 2, 90 + 90 * k, 90]),
  [LEFT, 0, 1, 0, 359.99],
  ...[2.7, 1.4].flatMap((ring) => [120, 180, 240].map((angle) => [RIGHT, ring, ring + 1.3, angle, 60])),
  [RIGHT, 0, 1.4, 180, 180],
];
const polar = ([x, y], ring, degrees) =>
  [x + RING * ring * Math.cos(degrees * Math.PI / 180), y - RING * ring * Math.sin(degrees * Math.PI / 180)];

function drawBullseye(view) {
  const eye = byId("bullseye");
  if (!eye) return;
  eye.replaceChildren();
  const ofOrigin = view.field === "origin_probability", most = Math.max(...data.segments.map((s) => s.probability));
  for (const { number, name, values, probability, sites } of data.segments) {
    const [centre, inner, outer, middle, width] = SECTORS[number - 1], [from, to] = [middle - width / 2, middle + width / 2];
    const arc = (ring, end, way) => `A${RING * ring},${RING * ring} 0 ${Number(width > 180)} ${way} ${polar(centre, ring, end)}`;
    const d = `M${polar(centre, outer, from)}${arc(outer, to, 0)}${number === 17 ? "" : `L${polar(centre, inner, to)}${arc(inner, from, 1)}`}Z`;
    const fill = colourOf(view, ofOrigin ? view.high * probability / most : values[view.field] ?? NaN);
    draw(draw(eye, "path", { d, fill, id: `segment${number}` }), "title", {}, name);
    const [x, y] = polar(centre, number === 17 ? 0 : (inner + outer) / 2, middle);
    if (ofOrigin && probability >= 0.05) draw(eye, "text", { class: "chance", x, y }, `${Math.min(Math.round(100 * probability), 99)}%`);
    else if (!ofOrigin && sites.length) drawSite(eye, [x, y], false, sites.length > 1 ? `${sites.length}×` : labelOf(sites[0]), `${name}: site ${sites.join(", ")}`);
    else if (number !== data.paceNext?.segment) draw(eye, "text", { x, y }, number);
    if (number === data.paceNext?.segment) drawNext(eye, [x + 12 * Boolean(sites.length), y], false);
  }
  for (const [x, y, text] of [[252, 7, "LV anterior"], [252, 210, "inferior"], [131, 108, "septum"], [60, 7, "RV free wall"]]) {
    draw(eye, "text", { class: "side", x, y }, text);
  }
  byId("eye-legend").textContent = ofOrigin ? "Each segment's probability of holding the origin"
    : `Coloured as each segment's middle${data.segments.some((s) => s.sites.length) ? "; discs are sites" : ""}${data.paceNext ? "; ◆ pace next" : ""}`;
}
