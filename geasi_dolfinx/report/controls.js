// The camera, and what the buttons do.
const canvas = byId("wall"), wall = wallOn(canvas);
const PLAY_SECONDS = 4, FRAME_MS = 50, FIRST_LAPS = 3;
const state = { view: null, cut: -1, now: null, axes: null, centre: data.centre, sides: [1, 1], zoom: 1, playing: null };

function cameraOf({ axes, centre, sides, zoom }) {
  const { clientWidth: width, clientHeight: height } = canvas, pixels = 0.93 * zoom * Math.min(width / sides[0], height / sides[1]);
  const project = (point) => {
    const [x, y, nearness] = axes.map((axis) => dot(axis, advance(point, -1, centre)));
    return [width / 2 + pixels * x, height / 2 - pixels * y, nearness];
  };
  return { axes, width, height, pixels, project };
}

function drawHeart(hasMoved = true, sharpness = devicePixelRatio) {
  const camera = cameraOf(state);
  const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * sharpness));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  wall?.draw(state, camera, hasMoved);
  if (hasMoved && wall) drawMarks(state, camera, (point) => wall.behind(point, camera));
}

function look(toward, up = data.up) {
  const right = unit(cross(Math.abs(dot(up, unit(toward))) > 0.98 ? [up[1], up[2], up[0]] : up, toward));
  state.axes = [right, cross(unit(toward), right), unit(toward)];
}

// From there, with the heart filling the picture.
function frame(toward, up) {
  look(toward, up);
  Object.assign(state, { centre: data.centre, zoom: 1 });
  state.sides = state.axes.slice(0, 2).map((axis) => {
    const along = skin.points.map((point) => dot(axis, point));
    const [low, high] = [Math.min, Math.max].map((pick) => along.reduce((a, b) => pick(a, b)));
    state.centre = advance(state.centre, (low + high) / 2 - dot(axis, data.centre), axis);
    return Math.max(high - low, data.radius);
  });
  cutAt(-1);
  drawHeart();
}

function turn(across, down) {
  const [right, up, toward] = state.axes;
  look(advance(advance(toward, -across, right), down, up), up);
  drawHeart();
}

function cutAt(index) {
  byId("cut").value = (state.cut = index) + 1;
  byId("opened").hidden = index < 0;
}

function show(name) {
  state.view = views[byId("view").value = name];
  for (const button of byId("fields").querySelectorAll("button")) button.ariaPressed = button.value === name;
  drawScale(state.view);
  drawBullseye(state.view);
  if (state.axes) drawHeart();
}

// The wall is opened where it would hide the finding.
function faceFinding() {
  frame(data.facing);
  const camera = cameraOf(state);
  if (data.opening && wall?.behind(camera.project(data.opening.point), camera) > data.opening.depth) {
    cutAt(data.opening.cut);
    drawHeart();
  }
}

function showTime(share) {
  if (share !== null && !state.view.isTime) show(byId("activation").value);
  state.now = share;
  byId("time").value = share ?? 1;
  const { low, high } = state.view;
  byId("now").value = share === null ? "" : `${(low + share * (high - low)).toFixed(0)} ms`;
  drawHeart(false);
}

function stop() {
  clearTimeout(state.playing);
  state.playing = null;
  byId("play").textContent = "Play";
}

function play(laps) {
  const start = performance.now() - 1000 * PLAY_SECONDS * (state.now ?? 0);
  byId("play").textContent = "Pause";
  (function nextFrame() {
    const done = (performance.now() - start) / 1000 / PLAY_SECONDS;
    showTime(done < laps ? done % 1 : null);
    if (done < laps) state.playing = setTimeout(nextFrame, FRAME_MS);
    else stop();
  })();
}

const firstOf = (...names) => names.find((name) => name in views);
byId("activation").value = firstOf(...(data.sitesAreFindings ? [] : ["mean activation time"]), "activation time");
byId("velocity").value = firstOf("conduction velocity") ?? "";
byId("uncertainty").value =
  firstOf(...(data.sitesAreFindings ? ["origin probability"] : []), "expected radius", "spread", "deviation") ?? "";
for (const button of byId("fields").querySelectorAll("button")) {
  button.hidden = !button.value;
  button.onclick = () => { stop(); showTime(null); show(button.value); };
}
for (const name of Object.keys(views)) byId("view").add(new Option(name));
byId("view").onchange = () => { stop(); showTime(null); show(byId("view").value); };
byId("safe").onchange = () => show(byId("view").value);
for (const [name, { toward, up }] of data.viewpoints) {
  const button = byId("viewpoints").appendChild(document.createElement("button"));
  button.textContent = name;
  button.title = "For a heart that lies in the chest as most do";
  button.onclick = () => frame(toward, up);
}
byId("reset").onclick = faceFinding;
byId("play").onclick = () => (state.playing ? stop() : play(data.cycle ? Infinity : 1));
byId("time").oninput = ({ target }) => { stop(); showTime(target.value < 1 ? Number(target.value) : null); };
byId("cut").max = data.levels.length;
byId("cut").oninput = ({ target }) => { cutAt(target.value - 1); drawHeart(); };
byId("cut").parentElement.hidden = data.flat;
byId("points").parentElement.hidden = !measured;
byId("inside").parentElement.hidden = !data.geodesics.length;
byId("points").onchange = byId("inside").onchange = onresize = () => drawHeart();

const heart = byId("heart");
heart.onpointerdown = (event) => heart.setPointerCapture(event.pointerId);
heart.onpointermove = (event) => event.buttons && turn(event.movementX / 130, event.movementY / 130);
heart.onkeydown = (event) => {
  const step = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, -0.2], ArrowDown: [0, 0.2] }[event.key];
  if (step) turn(...step);
  return !step;
};
heart.onwheel = (event) => {
  state.zoom = Math.min(Math.max(state.zoom * Math.exp(-event.deltaY / 600), 0.5), 12);
  drawHeart();
  return false;
};

byId("no-webgl").hidden = Boolean(wall);
const isUnsure = data.paced.length || (data.sitesAreFindings && data.leastLikely);
show(firstOf("pacing map") ?? byId(isUnsure ? "uncertainty" : "activation").value);
faceFinding();
if (loops.length && !data.lesions.length && !matchMedia("(prefers-reduced-motion)").matches) play(FIRST_LAPS);
document.body.dataset.ready = "yes";
