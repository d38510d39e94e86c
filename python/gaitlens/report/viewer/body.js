// What plays beside the chart. Each function fills an SVG once, and returns one that shows a layer at a point of time.

function shape(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.textContent = text;
  return parent.appendChild(change(element, attributes));
}

function change(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function shadeAt(layer, row, point) {
  return look.shades[3 + (row < 0 ? 0 : levelOf(layer.rows[row][point]))];
}

function dot(svg, scene, row, attributes) {
  const circle = shape(svg, "circle", { stroke: "#1c2127", "stroke-width": 0.6, ...attributes });
  if (row >= 0) shape(circle, "title", {}, scene.rows[row].name);
  return circle;
}

// Places lie within -1 to 1. The picture is only as wide as the body gets, so that the body fills it.
function playFigure(svg, scene) {
  const { points, rows, edges, sizes, half_width: halfWidth } = scene.body;
  change(svg, { viewBox: `${-100 * halfWidth - 8} -112 ${200 * halfWidth + 16} 224` });
  const sizeOf = (place) => sizes[place] ?? 1;
  const limbs = edges.map(([a, b]) => shape(svg, "line", { "stroke-width": 2.4 * Math.min(sizeOf(a), sizeOf(b)), "stroke-linecap": "round" }));
  const joints = rows.map((row) => dot(svg, scene, row, {}));
  return (layer, point) => {
    const places = points.map(([across, up]) => [100 * across[point], -100 * up[point]]);
    const seen = places.map((place) => place.every(Number.isFinite));
    const share = (place) => (rows[place] < 0 ? 0 : layer.rows[rows[place]][point] || 0);
    joints.forEach((joint, i) => {
      change(joint, { visibility: seen[i] ? "visible" : "hidden", fill: shadeAt(layer, rows[i], point) });
      if (seen[i]) change(joint, { cx: places[i][0], cy: places[i][1], r: sizeOf(i) * (2.4 + Math.abs(levelOf(share(i)))) });
    });
    edges.forEach(([a, b], i) => {
      const stroke = look.shades[3 + levelOf((share(a) + share(b)) / 2)];
      change(limbs[i], { visibility: seen[a] && seen[b] ? "visible" : "hidden", stroke });
      if (seen[a] && seen[b]) change(limbs[i], { x1: places[a][0], y1: places[a][1], x2: places[b][0], y2: places[b][1] });
    });
  };
}

// A sensor's area follows its load.
function playInsoles(svg, scene) {
  const { points, rows } = scene.body;
  change(svg, { viewBox: "-110 -120 220 255" });
  for (const [cx, side] of [[-50, "left"], [50, "right"]]) {
    shape(svg, "ellipse", { cx, cy: 0, rx: 45, ry: 112, fill: "#f1f3f5", stroke: "#8a949f" });
    shape(svg, "text", { x: cx, y: 129, "text-anchor": "middle", "font-size": 13 }, side);
  }
  const sensors = points.map(([across, up], i) => dot(svg, scene, rows[i], { cx: 100 * across[0], cy: -100 * up[0] }));
  const most = Math.max(...rows.map((row) => scene.rows[row].range[1])) || 1;
  return (layer, point) =>
    sensors.forEach((sensor, i) => {
      const load = Math.min(Math.max(scene.rows[rows[i]].low[point] / most || 0, 0), 1);
      change(sensor, { r: 5 + 14 * Math.sqrt(load), fill: shadeAt(layer, rows[i], point) });
    });
}

// Where the sensors' places are not known: a bar for each channel's relevance.
function playBars(svg, scene) {
  change(svg, { viewBox: `0 0 220 ${17 * scene.rows.length + 4}` });
  const bars = scene.rows.map(({ name }, row) => {
    const short = name.length > 19 ? `${name.slice(0, 18)}\u2026` : name;
    shape(svg, "text", { x: 0, y: 17 * row + 14, "font-size": 11 }, short);
    return shape(svg, "rect", { y: 17 * row + 4, height: 12 });
  });
  shape(svg, "line", { x1: 168, x2: 168, y1: 0, y2: 17 * scene.rows.length + 4, stroke: "#6b7280" });
  return (layer, point) =>
    bars.forEach((bar, row) => {
      const length = 25 * (layer.rows[row][point] || 0);
      change(bar, { x: 168 + Math.min(length, 0), width: Math.abs(length), fill: shadeAt(layer, row, point) });
    });
}

function playBody(svg, scene) {
  return { figure: playFigure, insoles: playInsoles, bars: playBars }[scene.body?.kind ?? "bars"](svg, scene);
}
