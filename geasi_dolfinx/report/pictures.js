// Saving any part of the page as a picture that stands alone: SVG, or PNG at print resolution.
const SVG = "http://www.w3.org/2000/svg", SHARPNESS = 4, MARGIN = 8;
const STYLES = ["fill", "fill-opacity", "stroke", "stroke-width", "stroke-dasharray", "stroke-linecap", "stroke-linejoin",
  "paint-order", "font-size", "font-weight", "text-anchor", "dominant-baseline"];
const placeOf = ({ x, y, width, height }) => ({ x, y, width, height });

// The page's style sheet does not go with the copy.
function styledCopy(svg) {
  const copy = svg.cloneNode(true), copies = copy.querySelectorAll("*");
  svg.querySelectorAll("*").forEach((original, k) => {
    const style = getComputedStyle(original);
    for (const name of STYLES) copies[k].setAttribute(name, style.getPropertyValue(name));
  });
  for (const [name, value] of Object.entries(placeOf(svg.getBoundingClientRect()))) copy.setAttribute(name, value);
  return copy;
}

// Each line of a text, where the browser has put it.
function copyText(picture, node) {
  const { color, fontSize, fontWeight } = getComputedStyle(node.parentElement), range = document.createRange();
  let line;
  for (const { 0: word, index } of node.data.matchAll(/\S+/g)) {
    range.setStart(node, index);
    range.setEnd(node, index + word.length);
    const box = range.getBoundingClientRect(), y = box.y + box.height / 2;
    if (line?.getAttribute("y") === String(y)) line.textContent += ` ${word}`;
    else line = draw(picture, "text", { x: box.x, y, fill: color, "font-size": fontSize, "font-weight": fontWeight, "dominant-baseline": "central" }, word);
  }
}

function copyInto(picture, node) {
  if (node instanceof Text) return copyText(picture, node);
  if (!(node instanceof Element) || node.matches("[hidden], .save")) return;
  const place = placeOf(node.getBoundingClientRect());
  if (node instanceof SVGElement) return picture.append(styledCopy(node));
  if (node === canvas) draw(picture, "image", { ...place, href: canvas.toDataURL() });
  if (node.id === "bar") {
    const gradient = draw(picture, "linearGradient", { id: "scale" });
    paletteOf(state.view).forEach((colour, k, all) => draw(gradient, "stop", { offset: k / (all.length - 1), "stop-color": colour }));
    draw(picture, "rect", { ...place, fill: "url(#scale)" });
  }
  node.childNodes.forEach((child) => copyInto(picture, child));
}

// What an element shows, as the address of an SVG.
function pictureOf(element) {
  const hasHeart = element.contains(canvas), box = element.getBoundingClientRect();
  const place = { x: box.x - MARGIN, y: box.y - MARGIN, width: box.width + 2 * MARGIN, height: box.height + 2 * MARGIN };
  const picture = document.createElementNS(SVG, "svg");
  const attributes = { viewBox: Object.values(place).join(" "), width: place.width, height: place.height,
    "font-family": getComputedStyle(element).fontFamily };
  for (const [name, value] of Object.entries(attributes)) picture.setAttribute(name, value);
  draw(picture, "rect", { ...place, fill: "#fff" });
  if (hasHeart) drawHeart(true, SHARPNESS);
  copyInto(picture, element);
  if (hasHeart) drawHeart();
  return `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(picture))}`;
}

async function inPixels(address) {
  const image = Object.assign(new Image(), { src: address });
  await image.decode();
  const paper = Object.assign(document.createElement("canvas"), { width: SHARPNESS * image.width, height: SHARPNESS * image.height });
  paper.getContext("2d").drawImage(image, 0, 0, paper.width, paper.height);
  return paper.toDataURL();
}

for (const element of document.querySelectorAll("[data-picture]")) {
  const buttons = element.appendChild(Object.assign(document.createElement("span"), { className: "save" }));
  for (const [kind, convert] of [["png", inPixels], ["svg", (address) => address]]) {
    const button = buttons.appendChild(document.createElement("button"));
    Object.assign(button, { textContent: kind.toUpperCase(), title: "Save this as a picture" });
    button.onclick = async () => {
      const href = await convert(pictureOf(element));
      Object.assign(document.createElement("a"), { href, download: `${element.dataset.picture}.${kind}` }).click();
    };
  }
}
