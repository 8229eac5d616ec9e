// The stack of plots: which signals are shown, their shared time axis, and the cursor.

const SHORTEST_WINDOW = 1e-9; // of the run's length

class Plots {
  panels = [];
  /** Names that are to be shown, and get a plot once their quantity is known. */
  waiting = [];
  /** The signals fetched so far, by the number of their record. */
  records = new Map();
  window = null;
  pointed = null;
  state = null;

  constructor(backend, onChange) {
    Object.assign(this, { backend, onChange });
    this.tellLater = afterPause(120, () => this.tell());
    byId("whole").onclick = () => this.zoomTo(null);
    this.acceptDrops(byId("plot-bar"), null);
    new ResizeObserver(afterPause(80, () => this.draw())).observe(byId("panels"));
  }

  names() {
    return [...this.panels.flatMap((panel) => panel.names), ...this.waiting];
  }

  /** The pinned runs, and then the present one, which is drawn on top. */
  runs(state = this.state) {
    return state?.run ? [...state.pins, state.run] : [];
  }

  signal(record, name) {
    return record && this.records.get(record.number)?.get(name);
  }

  about(name) {
    return this.runs()
      .reverse()
      .map((run) => this.signal(run.record, name))
      .find(Boolean);
  }

  /** The finer record where it covers the window. */
  detail(run) {
    const [start, end] = this.span();
    const covers = run.detail && run.detail.window[0] <= start && Math.min(end, run.stop) <= run.detail.window[1];
    return covers && this.window ? run.detail : null;
  }

  series(run, name, element) {
    return (this.signal(this.detail(run), name) ?? this.signal(run.record, name))?.series[element];
  }

  length() {
    return Math.max(...this.runs().map((run) => run.stop));
  }

  span() {
    return this.window ?? [0, this.length()];
  }

  // Choosing signals

  async show(name) {
    if (!this.names().includes(name)) this.waiting.push(name);
    this.drawnKey = null;
    this.tell();
    await this.update(this.newest);
    this.panels.find((panel) => panel.names.includes(name))?.flash();
  }

  hide(name) {
    this.waiting = this.waiting.filter((each) => each !== name);
    this.move(name, undefined);
    this.tell();
  }

  /** To a plot, to a new one for null, or to none. */
  move(name, target) {
    for (const panel of this.panels) panel.names = panel.names.filter((each) => each !== name);
    if (target !== undefined) (target ?? this.addPanel()).names.push(name);
    for (const panel of this.panels) if (!panel.names.length) panel.remove();
    this.panels = this.panels.filter((panel) => panel.names.length);
    this.draw();
  }

  /** Signals of one quantity share a plot. A derived one, whose name has no dot, keeps its own. */
  place(name) {
    const kind = (each) => (each.includes(".") && this.about(each)?.quantity) || each;
    const home = this.panels.find((panel) => panel.names.some((each) => kind(each) === kind(name)));
    (home ?? this.addPanel()).names.push(name);
  }

  tell() {
    const [start, end] = this.window ?? [null, null];
    this.backend.ask("show", { names: this.names(), start, end }).catch(() => {});
  }

  /** Fetch what is missing, and only then change over to the new state, so that nothing flickers. */
  async update(state) {
    this.newest = state;
    const records = this.runs(state)
      .flatMap((run) => [run.record, run.detail])
      .filter(Boolean);
    const areWhole = await Promise.all(records.map((record) => this.fetch(record)));
    if (state.version < (this.state?.version ?? -1)) return;
    if (areWhole.includes(false)) return; // a newer run took its place, and its state is on the way
    const fetched = records.map(({ number }) => [number, this.records.get(number)?.size]);
    const key = JSON.stringify([fetched, state.pins.map((pin) => pin.slot), this.waiting]);
    this.state = state;
    if (key === this.drawnKey) return;
    this.drawnKey = key;
    const inUse = new Set(
      [...records, ...this.runs(this.newest).flatMap((run) => [run.record, run.detail])].map((r) => r?.number),
    );
    for (const number of this.records.keys()) if (!inUse.has(number)) this.records.delete(number);
    for (const name of this.waiting) if (this.about(name)) this.place(name);
    this.waiting = this.waiting.filter((name) => !this.about(name));
    if (this.window?.[0] >= this.length()) this.zoomTo(null);
    this.draw();
  }

  async fetch(record) {
    const missing = this.names().filter((name) => record.names.includes(name) && !this.signal(record, name));
    if (!missing.length) return true;
    const found = await this.backend.samples(record.number, missing);
    this.records.set(record.number, new Map([...(this.records.get(record.number) ?? []), ...found]));
    return missing.every((name) => found.has(name));
  }

  // Drawing

  draw() {
    if (!this.state?.run) return;
    const [start, end] = this.span();
    this.panels.forEach((panel, n) => panel.draw(start, end, n === this.panels.length - 1));
    this.showCursor();
    byId("no-plots").hidden = this.panels.length > 0;
    byId("whole").hidden = !this.window;
    byId("plot-note").textContent = this.note();
    this.onChange();
  }

  note() {
    const detail = this.detail(this.state.run);
    if (detail?.names.length)
      return `Continuous signals are from a second run with steps of ${formatSeconds(detail.step)}`;
    const thinned = this.backend.saved?.thinned;
    if (thinned) return `To keep this file small, long signals have only the extremes of every ${thinned} samples`;
    return this.window ? "Shift-drag to pan" : "Click a wire to plot it · drag or scroll to zoom";
  }

  showCursor() {
    if (!this.state?.run) return;
    const [start, end] = this.span();
    const isPointed = this.pointed !== null;
    const time = isPointed ? start + this.pointed * (end - start) : Math.min(end, this.state.run.reached);
    const decimals = clamp(Math.ceil(3 - Math.log10(end - start)), 0, 15);
    this.time = time;
    byId("cursor-time").textContent = this.panels.length ? `t = ${time.toFixed(decimals)} s` : "";
    for (const panel of this.panels) panel.showCursor(time, this.pointed, isPointed);
  }

  /** A window is kept within the run; null is all of it. */
  zoomTo(window) {
    const length = this.length();
    const width = window && Math.max(window[1] - window[0], SHORTEST_WINDOW * length);
    const start = window && clamp(window[0], 0, length - width);
    this.window = window && width < length ? [start, start + width] : null;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
    this.tellLater();
  }

  // The pointer

  addPanel() {
    const panel = new Panel(this);
    const shareAt = (event) => {
      const { left, width } = panel.frame();
      return (event.clientX - panel.chart.getBoundingClientRect().left - left) / width;
    };
    const point = (share) => {
      this.pointed = share >= 0 && share <= 1 ? share : null;
      this.showCursor();
    };
    fill(
      panel.chart,
      {
        onpointermove: (event) => point(shareAt(event)),
        onpointerleave: () => point(NaN),
        ondblclick: () => this.zoomTo(null),
        onpointerdown: (press) =>
          press.shiftKey || press.button === 1 ? this.pan(press, shareAt) : this.select(press, shareAt),
        onwheel: (event) => this.wheel(event, clamp(shareAt(event), 0, 1), panel.frame().width),
      },
      [],
    );
    this.acceptDrops(panel.node, panel);
    this.panels.push(panel);
    return panel;
  }

  wheel(event, share, pixels) {
    event.preventDefault();
    const [start, end] = this.span();
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      const shift = (event.deltaX / pixels) * (end - start);
      return this.zoomTo([start + shift, end + shift]);
    }
    const centre = start + share * (end - start);
    const width = (end - start) * wheelFactor(event);
    this.zoomTo([centre - share * width, centre + (1 - share) * width]);
  }

  pan(press, shareAt) {
    const [start, end] = this.span();
    drag(press, (event) => {
      const shift = (shareAt(press) - shareAt(event)) * (end - start);
      this.zoomTo([start + shift, end + shift]);
    });
  }

  select(press, shareAt) {
    if (press.button !== 0) return;
    const [start, end] = this.span();
    const shares = (event) => [press, event].map((each) => clamp(shareAt(each), 0, 1)).sort((a, b) => a - b);
    const mark = (band) => this.panels.forEach((panel) => panel.showBand(band));
    drag(
      press,
      (event) => mark(shares(event)),
      (event) => {
        mark(null);
        if (Math.abs(event.clientX - press.clientX) > 4)
          this.zoomTo(shares(event).map((share) => start + share * (end - start)));
      },
    );
  }

  acceptDrops(node, panel) {
    fill(
      node,
      {
        ondragover: (event) => {
          event.preventDefault();
          node.classList.add("target");
        },
        ondragleave: () => node.classList.remove("target"),
        ondrop: (event) => {
          event.preventDefault();
          node.classList.remove("target");
          if (this.names().includes(this.dragged)) this.move(this.dragged, panel);
          this.dragged = null;
        },
      },
      [],
    );
  }
}
