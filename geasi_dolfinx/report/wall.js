// The heart's wall, by WebGL. Colours and isochrones are found for each pixel, so a cycle has no seam.
const VERTEX_SHADER = `#version 300 es
  uniform mat3 turn; uniform vec3 centre, scale; uniform vec4 plane;
  in vec3 position, normal; in vec4 value;
  out vec4 blend; flat out float label; out float light, above;
  void main() {
    blend = value;
    label = value.x;
    light = 0.55 + 0.45 * abs(dot(turn * normal, normalize(vec3(-0.3, 0.4, 1.0))));
    above = dot(position, plane.xyz) - plane.w;
    gl_Position = vec4(turn * (position - centre) * scale, 1.0);
  }`;
// A value is its share of the scale, or on a cycle a point of a circle; whether it is known; and block.
const FRAGMENT_SHADER = `#version 300 es
  precision highp float;
  uniform sampler2D palette; uniform vec2 lines; uniform float outline, now, cyclic, labels, depth, haze, stroke;
  in vec4 blend; flat in float label; in float light, above;
  out vec4 pixel;
  const float TURN = 6.2831853;
  float line(float distance, float rate, float width) {
    return 1.0 - smoothstep(stroke * width - 0.6, stroke * width + 0.6, abs(distance) / max(rate, 1e-9));
  }
  void main() {
    float share = labels > 0.0 ? label : blend.x / max(blend.z, 1e-6);
    vec2 slope = vec2(dFdx(blend.x), dFdy(blend.x));
    if (cyclic > 0.0) {
      share = fract(atan(blend.y, blend.x) / TURN);
      slope = (blend.x * vec2(dFdx(blend.y), dFdy(blend.y)) - blend.y * slope) / dot(blend.xy, blend.xy) / TURN;
    }
    vec3 colour = textureLod(palette, vec2(share, 0.5), 0.0).rgb;
    if (lines.y > 0.0) {
      float level = (share - lines.x) / lines.y;
      colour *= 1.0 - 0.6 * line(level - round(level), length(slope) / lines.y, 0.5);
    }
    if (outline > 0.0 && blend.z > 0.999) colour *= 1.0 - line(share - outline, length(slope), 1.0);
    if (now >= 0.0) {
      float age = cyclic > 0.0 ? fract(now - share) : now - share;
      colour = age < 0.0 ? vec3(0.8, 0.82, 0.85) : mix(vec3(1.0), colour, smoothstep(0.02, 0.06, age));
    }
    if (blend.z < 0.5) colour = vec3(0.72, 0.74, 0.78);
    if (blend.w > 0.55) colour = vec3(0.05);
    colour = mix(colour * light, vec3(1.0), haze * smoothstep(0.52, 0.62, gl_FragCoord.z));
    pixel = vec4(depth > 0.0 ? vec3(gl_FragCoord.z) : colour, 1.0);
    if (above > 0.0) discard;
  }`;
const DEPTH = 1.5 * data.radius, DEPTH_PIXELS = 200;

const patchOf = ({ axes, triangles, wide, fields }) => {
  const [x, y, z] = axes.map(fromSteps);
  return { points: Array.from(x, (_, v) => [x[v], y[v], z[v]]), fields: mapValues(fields, fromSteps),
    triangles: unpack(triangles, wide ? Uint32Array : Uint16Array) };
};

// A file does not promise its triangles' orientation, so each is turned to agree with those before it.
function normalsOf({ points, triangles }) {
  const normals = points.map(() => [0, 0, 0]);
  for (let f = 0; f < triangles.length; f += 3) {
    const corners = [...triangles.subarray(f, f + 3)], [a, b, c] = corners.map((v) => points[v]);
    const own = cross(advance(b, -1, a), advance(c, -1, a));
    for (const v of corners) normals[v] = advance(normals[v], dot(normals[v], own) < 0 ? -1 : 1, own);
  }
  return normals.map(unit);
}

function valuesOf({ points, fields }, view) {
  const values = new Float32Array(4 * points.length);
  fields[view.field].forEach((value, v) => {
    const share = shareOf(view, value), angle = 2 * Math.PI * share;
    if (Number.isFinite(value)) values.set(view.isTime && data.cycle ? [Math.cos(angle), Math.sin(angle), 1] : [share, 0, 1], 4 * v);
    values[4 * v + 3] = view.field !== "block" && fields.block?.[v] > 0.5;
  });
  return values;
}

const skin = patchOf(data.skin);

function wallOn(canvas) {
  const gl = canvas.getContext("webgl2", { preserveDrawingBuffer: true });
  if (!gl) return null;
  const program = gl.createProgram(), parts = new Map(), depths = new Uint8Array(4 * DEPTH_PIXELS ** 2);
  for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  gl.useProgram(program);
  gl.enable(gl.DEPTH_TEST);
  gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
  const set = (name, ...values) => gl[`uniform${values.length}f`](gl.getUniformLocation(program, name), ...values);

  function upload(name, width, values, buffer = gl.createBuffer()) {
    const place = gl.getAttribLocation(program, name);
    gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
    gl.bufferData(gl.ARRAY_BUFFER, values, gl.STATIC_DRAW);
    gl.enableVertexAttribArray(place);
    gl.vertexAttribPointer(place, width, gl.FLOAT, false, 0, 0);
  }

  function drawPart(packed, view) {
    if (!parts.has(packed)) {
      const part = { ...(packed === data.skin ? skin : patchOf(packed)), array: gl.createVertexArray(), values: gl.createBuffer() };
      gl.bindVertexArray(part.array);
      upload("position", 3, Float32Array.from(part.points.flat()));
      upload("normal", 3, Float32Array.from(normalsOf(part).flat()));
      gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, gl.createBuffer());
      gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, part.triangles, gl.STATIC_DRAW);
      parts.set(packed, part);
    }
    const part = parts.get(packed);
    gl.bindVertexArray(part.array);
    if (part.view !== view) upload("value", 4, valuesOf(part, part.view = view), part.values);
    gl.drawElements(gl.TRIANGLES, part.triangles.length, packed.wide ? gl.UNSIGNED_INT : gl.UNSIGNED_SHORT, 0);
  }

  function pass({ view, cut }, width, height) {
    gl.viewport(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    set("plane", ...data.facing, data.levels[cut] ?? dot(data.facing, data.centre) + 9 * data.radius);
    drawPart(data.skin, view);
    set("plane", 0, 0, 0, 1);
    if (data.cuts[cut]) drawPart(data.cuts[cut], view);
  }

  return {
    draw(state, camera, hasMoved) {
      const { view } = state, span = view.high - view.low || 1, palette = paletteOf(view);
      const colours = Array.from({ length: 256 }, (_, k) => colourAt(palette, k / 255));
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGB, 256, 1, 0, gl.RGB, gl.UNSIGNED_BYTE, Uint8Array.from(colours.flat()));
      gl.uniformMatrix3fv(gl.getUniformLocation(program, "turn"), true, camera.axes.flat());
      set("centre", ...state.centre);
      set("scale", 2 * camera.pixels / camera.width, 2 * camera.pixels / camera.height, -1 / DEPTH);
      set("lines", data.cycle || !view.interval ? 0 : modulo(-view.low, view.interval) / span, (view.interval ?? 0) / span);
      set("outline", view.outline ? (view.outline - view.low) / span : 0);
      set("stroke", canvas.width / camera.width / devicePixelRatio);
      set("now", view.isTime ? state.now ?? -1 : -1);
      set("cyclic", Number(Boolean(view.isTime && data.cycle)));
      set("haze", data.cuts.length ? 0 : 0.7); // Or the far wall, seen through an opening, would pass for the near one.
      set("labels", Number(Boolean(view.isLabel)));
      if (hasMoved) {
        set("depth", 1);
        pass(state, DEPTH_PIXELS, DEPTH_PIXELS);
        gl.readPixels(0, 0, DEPTH_PIXELS, DEPTH_PIXELS, gl.RGBA, gl.UNSIGNED_BYTE, depths);
      }
      set("depth", 0);
      pass(state, canvas.width, canvas.height);
    },
    // How far a point lies behind the wall that is seen in front of it.
    behind([x, y, nearness], camera) {
      const [column, row] = [x / camera.width, 1 - y / camera.height].map((share) => Math.floor(share * DEPTH_PIXELS));
      const at = 4 * (row * DEPTH_PIXELS + column), isWall = column >= 0 && column < DEPTH_PIXELS && depths[at + 3] === 255;
      return isWall ? DEPTH * (1 - 2 * depths[at] / 255) - nearness : 0;
    },
  };
}
