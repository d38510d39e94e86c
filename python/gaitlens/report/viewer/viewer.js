// The controls, and what they change.

const choices = ["task", "target", "reference"];
const [unfolded, mostUnfolded] = [8, 10]; // signals

class Viewer {
  constructor(root, scene) {
    this.scene = scene;
    this.part = (name) => root.querySelector(`[data-part="${name}"]`);
    this.layer = scene.layers[0];
    this.episodes = scene.spans.episode ?? [];
    this.range = this.episodes.length ? scene.extent : scene.focus;
    this.time = (scene.focus[0] + scene.focus[1]) / 2;
    this.showBody = playBody(this.part("body"), scene);
    this.playing = null;
    this.isFolded = scene.rows.length > mostUnfolded;
  }

  async start() {
    const [first, last] = this.scene.extent;
    Object.assign(this.part("time"), { min: first, max: last, step: "any" });
    this.part("next").hidden = !this.episodes.length;
    this.part("fold").hidden = !this.isFolded;
    this.part("order").add(new Option(this.scene.order_title, "given"));
    await this.choose(this.layer);
    this.listen();
  }

  listen() {
    const on = (name, event, action) => this.part(name).addEventListener(event, action);
    for (const key of choices) on(key, "change", () => this.choose(this.nearestLayer(key)));
    on("order", "change", () => this.arrange());
    on("fold", "click", () => {
      this.isFolded = !this.isFolded;
      this.arrange();
    });
    on("closer", "click", () => this.zoom(0.4));
    on("wider", "click", () => this.zoom(2.5));
    on("all", "click", () => this.show(this.scene.extent));
    on("next", "click", () => this.nextEpisode());
    on("play", "click", () => this.play(this.playing === null));
    on("time", "input", () => this.moveTo(Number(this.part("time").value)));
    on("save", "click", () => Plotly.downloadImage(this.part("chart"), { format: "svg", filename: "relevance" }));
    this.part("chart").on("plotly_click", ({ points }) => this.moveTo(points[0].x));
    this.part("chart").on("plotly_doubleclick", () => this.show(this.scene.extent));
    this.part("chart").on("plotly_relayout", () => this.show(this.part("chart").layout.xaxis.range));
    new ResizeObserver(() => {
      const width = this.part("frame").clientWidth;
      if (width > 0 && width !== this.width) requestAnimationFrame(() => this.show(this.range));
    }).observe(this.part("frame"));
  }

  // The layer with the choice that was just made, and as many of the others as there are.
  nearestLayer(changed) {
    const matches = (layer, key) => layer[key] === this.part(key).value;
    const fit = (layer) => 8 * matches(layer, changed) + 4 * matches(layer, "task") + 2 * matches(layer, "target") + matches(layer, "reference");
    return this.scene.layers.reduce((best, layer) => (fit(layer) > fit(best) ? layer : best));
  }

  choose(layer) {
    this.layer = layer;
    let layers = this.scene.layers;
    for (const key of choices) {
      const names = [...new Set(layers.map((own) => own[key]))];
      this.part(key).replaceChildren(...names.map((name) => new Option(name, name, false, name === layer[key])));
      this.part(key).disabled = names.length < 2;
      layers = layers.filter((own) => own[key] === layer[key]);
    }
    this.part("sentence").textContent = layer.sentence;
    const unit = this.scene.time_label.endsWith("(s)") ? "second" : "cycle";
    this.part("for").textContent = `for ${layer.speaks_for}; full colour is ${rounded(layer.full)} a ${unit}`;
    return this.arrange();
  }

  // The signals to draw: all, or those with the most relevance in this map.
  arrange() {
    const sizes = this.layer.rows.map((values) => values.reduce((sum, value) => sum + (Math.abs(value) || 0), 0));
    const ranked = [...this.scene.order].sort((a, b) => sizes[b] - sizes[a]).slice(0, this.isFolded ? unfolded : undefined);
    this.rows = this.part("order").value === "given" ? this.scene.order.filter((row) => ranked.includes(row)) : ranked;
    this.part("fold").textContent = this.isFolded ? `Show all ${sizes.length} signals` : `Show the ${unfolded} most relevant`;
    return this.show(this.range);
  }

  async show([from, to]) {
    const [first, last] = this.scene.extent;
    const length = Math.min(Math.max(to - from, 0.2), last - first);
    const start = Math.min(Math.max(from, first), last - length);
    this.range = [start, start + length];
    this.width = this.part("frame").clientWidth;
    if (this.time < start || this.time > start + length) this.time = start + length / 2;
    const [scene, layer] = [this.scene, this.layer].map((own) => ({ ...own, rows: this.rows.map((row) => own.rows[row]) }));
    await drawChart(this.part("chart"), scene, layer, this.range, this.width);
    this.showTime();
  }

  zoom(factor) {
    const half = (factor * (this.range[1] - this.range[0])) / 2;
    this.show([this.time - half, this.time + half]);
  }

  nextEpisode() {
    const [start, end] = this.episodes.find((span) => span[0] > this.time + 1e-3) ?? this.episodes[0];
    this.time = start;
    this.show([start - 5, end + 5]);
  }

  moveTo(time) {
    const [from, to] = this.range;
    this.time = Math.min(Math.max(time, this.scene.extent[0]), this.scene.extent[1]);
    if (this.time >= from && this.time <= to) this.showTime();
    else this.show([this.time - 0.1 * (to - from), this.time + 0.9 * (to - from)]);
  }

  showTime() {
    const share = (this.time - this.range[0]) / (this.range[1] - this.range[0]);
    const left = margin.l + share * (this.width - margin.l - margin.r);
    Object.assign(this.part("cursor").style, { left: `${left}px`, top: `${margin.t}px`, bottom: `${margin.b}px` });
    this.part("time").value = this.time;
    this.part("clock").textContent = `${this.scene.time_label}: ${this.time.toFixed(2)}`;
    this.showBody(this.layer, pointAt(this.scene, this.time));
  }

  play(on) {
    cancelAnimationFrame(this.playing);
    this.playing = null;
    this.part("play").textContent = on ? "Pause" : "Play";
    if (!on) return;
    const [first, last] = this.scene.extent;
    if (this.time >= last) this.moveTo(first);
    let before = null;
    const step = (now) => {
      const elapsed = Math.min((now - (before ?? now)) / 1000, 0.25); // a hidden tab gets no frames
      before = now;
      this.moveTo(this.time + elapsed * Number(this.part("speed").value));
      if (this.time < last) this.playing = requestAnimationFrame(step);
      else this.play(false);
    };
    this.playing = requestAnimationFrame(step);
  }
}

// Until a viewer runs, and in a browser that is too old for it, the static figure stays.
async function startViewers() {
  if (!("DecompressionStream" in window)) return;
  const library = document.createElement("script");
  library.textContent = new TextDecoder().decode(await inflate(document.getElementById("plotly").textContent));
  document.head.append(library);
  for (const root of document.querySelectorAll(".viewer")) {
    const viewer = new Viewer(root, await readScene(root.querySelector("script").textContent));
    root.classList.add("live");
    await viewer.start();
    root.classList.add("ready");
    await new Promise((resolve) => setTimeout(resolve));
  }
}

startViewers();
