// Unpacks what report/scene.py packed.

async function inflate(base64) {
  const text = atob(base64.trim());
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}

function readArray(buffer, { kind, offset, count, first, step }) {
  if (kind === "colours") {
    return Float32Array.from(new Int8Array(buffer, offset, count), (code) => (code === -128 ? NaN : code * step));
  }
  let code = 0;
  if (kind === "times") {
    return Float64Array.from(new Int32Array(buffer, offset, count), (change) => first + (code += change) * step);
  }
  return Float32Array.from(new Uint16Array(buffer, offset, count), (change) => {
    code = (code + change) & 0xffff;
    return code ? first + (code - 1) * step : NaN;
  });
}

async function readScene(json) {
  const { data, ...scene } = JSON.parse(json);
  const buffer = await inflate(data);
  const unpack = (value) => {
    if (Array.isArray(value)) return value.map(unpack);
    if (value === null || typeof value !== "object") return value;
    if ("offset" in value) return readArray(buffer, value);
    return Object.fromEntries(Object.entries(value).map(([key, entry]) => [key, unpack(entry)]));
  };
  return unpack(scene);
}

// The last point that starts at or before this time.
function pointAt(scene, time) {
  let [low, high] = [0, scene.starts.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (scene.starts[middle] <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}

// Runs of points that each fill at most one of `width` columns. `breaks` says that time skips after one.
function columnsOf(scene, [from, to], width) {
  const { starts, lengths } = scene;
  const last = Math.min(pointAt(scene, to) + 1, starts.length - 1);
  const skips = (i) => starts[i + 1] - starts[i] > 1.5 * lengths[i];
  const columns = [];
  for (let first = pointAt(scene, from); first <= last; ) {
    let end = first + 1;
    while (end <= last && starts[end] - starts[first] < (to - from) / width && !skips(end - 1)) end++;
    columns.push({ first, end, time: starts[first], breaks: skips(end - 1) });
    first = end;
  }
  return columns;
}

function meanOf(values, { first, end }) {
  let [sum, count] = [0, 0];
  for (let i = first; i < end; i++) {
    if (Number.isNaN(values[i])) continue;
    sum += values[i];
    count++;
  }
  return sum / count;
}

// From -3 to 3, for a share of full colour.
function levelOf(share) {
  return Math.sign(share || 0) * look.shadeSteps.filter((step) => Math.abs(share) >= step).length;
}

function rounded(value) {
  return String(Number(value.toPrecision(3))).replace("-", "\u2212");
}
