// The Plotly figure: the prediction, relevance by band, and the signals, on one axis of time.

const margin = { l: 48, r: 10, t: 46, b: 42 };
const [trackHeight, bandHeight, panelGap] = [120, 18, 14];

// Plotly reads tags in its labels.
function plainText(text) {
  return text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

function trackTraces(track, columns) {
  return track.curves.map((curve, number) => {
    const [x, y] = [[], []];
    for (const column of columns) {
      x.push(column.time, ...(column.breaks ? [column.time] : []));
      y.push(meanOf(curve.values, column), ...(column.breaks ? [NaN] : []));
    }
    const dash = ["solid", "dash", "dashdot", "dot"][number % 4];
    const line = { color: look.colours[number % look.colours.length], width: 1.6, dash };
    return { x, y, line, name: plainText(curve.name), mode: "lines", yaxis: "y3", hovertemplate: "%{y:.3g}" };
  });
}

// A short span gets a pixel's width, so that a whole day still shows it.
function spanTraces(scene, [from, to], width) {
  return Object.entries(scene.spans).flatMap(([kind, spans], number) => {
    const shown = spans.filter(([start, end]) => end > from && start < to);
    const x = shown.flatMap(([start, end]) => [start, Math.max(end, start + (to - from) / width), null]);
    const y = x.map((time) => (time === null ? null : 1.1 + 0.1 * number));
    const line = { color: look.spanColours[kind], width: 7 };
    const trace = { x: x.length ? x : [null], y: y.length ? y : [null], line, name: kind, mode: "lines" };
    return spans.length ? [{ ...trace, yaxis: "y3", hoverinfo: "x+name" }] : [];
  });
}

function bandTraces(scene, layer, columns) {
  if (!scene.bands.length) return [];
  const [x, z] = [[], layer.bands.map(() => [])];
  for (const [number, column] of columns.entries()) {
    x.push(column.time);
    layer.bands.forEach((values, band) => z[band].push(meanOf(values, column)));
    if (!column.breaks && number < columns.length - 1) continue;
    x.push(scene.starts[column.end - 1] + scene.lengths[column.end - 1]);
    if (number < columns.length - 1) z.forEach((cells) => cells.push(NaN));
  }
  const colorscale = [[0, "#5b9bd0"], [0.5, "#ffffff"], [1, "#e4674d"]];
  return [{ type: "heatmap", x, z, colorscale, zmin: -1, zmax: 1, showscale: false, yaxis: "y2", hoverinfo: "skip" }];
}

// One trace for each shade, which holds that shade's pieces of every signal.
function signalTraces(scene, layer, columns) {
  const traces = look.shades.map((color, shade) => ({
    x: [], y: [], text: [], customdata: [], mode: "lines", showlegend: false,
    line: { color, width: 1 + 0.45 * Math.abs(shade - 3) },
    hovertemplate: "%{text}: %{customdata:.3g}<extra></extra>",
  }));
  scene.rows.forEach((row, number) => {
    const [least, most] = row.range;
    const name = plainText(row.unit ? `${row.name} (${row.unit})` : row.name);
    const add = (trace, time, value) => {
      trace.x.push(time);
      trace.y.push(0.66 * Math.min(Math.max((value - least) / (most - least || 1), 0), 1) - number - 0.97);
      trace.text.push(name);
      trace.customdata.push(value);
    };
    let open = null;
    for (const column of columns) {
      let [low, high] = [Infinity, -Infinity];
      for (let i = column.first; i < column.end; i++) {
        if (row.low[i] < low) low = row.low[i];
        if (row.low[i] + row.rise[i] > high) high = row.low[i] + row.rise[i];
      }
      const trace = low <= high ? traces[3 + levelOf(meanOf(layer.rows[number], column))] : null;
      const falling = open && open.customdata.at(-1) > (low + high) / 2;
      const values = low === high ? [low] : falling ? [high, low] : [low, high];
      if (open && open !== trace) {
        if (trace) add(open, column.time, values[0]);
        add(open, column.time, NaN);
      }
      if (trace) values.forEach((value) => add(trace, column.time, value));
      if (trace && column.breaks) add(trace, column.time, NaN);
      open = column.breaks ? null : trace;
    }
    if (open) add(open, columns.at(-1).time, NaN);
  });
  return [3, 2, 4, 1, 5, 0, 6].map((shade) => traces[shade]);
}

function annotationsOf(scene, track) {
  const label = { xref: "paper", x: 0, xanchor: "left", showarrow: false, borderpad: 0, font: { size: 11 } };
  const rows = scene.rows.map(({ name, unit, range }, number) => ({
    ...label, y: -number - 0.15, bgcolor: "rgba(255,255,255,0.8)",
    text: `<b>${plainText(name)}</b>  ${range.map(rounded).join(" to ")} ${plainText(unit)}`,
  }));
  const quantity = { ...label, yref: "y3 domain", y: 0.62, bgcolor: "rgba(255,255,255,0.8)", text: `<b>${track.label}</b>` };
  return [quantity, ...rows, ...scene.bands.map((text, y) => ({ ...label, yref: "y2", y, text }))];
}

function layoutOf(scene, track, range, width) {
  const signals = scene.rows.length * (scene.rows.length > 12 ? 42 : 58);
  const bands = scene.bands.length ? scene.bands.length * bandHeight + panelGap : 0;
  const inner = signals + bands + panelGap + trackHeight;
  const hidden = { fixedrange: true, showticklabels: false, ticks: "", showgrid: false, zeroline: false };
  const kinds = Object.keys(scene.spans).length;
  const probability = { range: [-0.04, 1.07 + 0.1 * kinds], tickvals: [0, 0.5, 1] };
  const threshold = { type: "line", xref: "paper", x0: 0, x1: 1, yref: "y3", y0: track.threshold, y1: track.threshold };
  return {
    width, height: inner + margin.t + margin.b, margin: { ...margin, autoexpand: false },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2127" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } }, showlegend: true,
    // On a touch screen a drag should scroll the page; the buttons zoom.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { range: [...range], title: { text: scene.time_label, standoff: 4 }, zeroline: false, exponentformat: "none" },
    yaxis: { ...hidden, domain: [0, signals / inner], range: [-scene.rows.length, 0] },
    yaxis2: { ...hidden, domain: [(signals + panelGap) / inner, (signals + Math.max(bands, panelGap + 1)) / inner] },
    yaxis3: {
      fixedrange: true, zeroline: false, domain: [1 - trackHeight / inner, 1],
      tickfont: { size: 11 }, ...(track.is_probability && probability),
    },
    shapes: track.threshold === null ? [] : [{ ...threshold, line: { width: 1, dash: "dot", color: "#6b7280" } }],
    annotations: annotationsOf(scene, track),
  };
}

function drawChart(element, scene, layer, range, width) {
  const track = scene.tracks.find(({ task }) => task === layer.task);
  const pixels = Math.max(width - margin.l - margin.r, 50);
  const columns = columnsOf(scene, range, pixels);
  const traces = [
    ...trackTraces(track, columns), ...spanTraces(scene, range, pixels),
    ...bandTraces(scene, layer, columns), ...signalTraces(scene, layer, columns),
  ];
  const config = { displayModeBar: false, doubleClick: false, showTips: false, typesetMath: false };
  return Plotly.react(element, traces, layoutOf(scene, track, range, width), config);
}
