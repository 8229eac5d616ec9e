// One plot, drawn by BokehJS, with its legend beside it.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444"]; // as in the figures
const PIN_DASHES = [
  [6, 4],
  [2, 3],
  [10, 3, 2, 3],
  [14, 6],
];
const FRAME = { left: 66, right: 22, top: 6, bottom: 6, axis: 28 }; // pixels around a plot's frame
const LARGEST = 1e150; // beyond it an axis overflows

function swatch(colour, dashes = []) {
  const line = { x2: 18, y1: 4, y2: 4, stroke: colour, "stroke-width": dashes.length ? 1.5 : 2.5 };
  return svg("svg", { class: "swatch" }, svg("line", { ...line, "stroke-dasharray": dashes.join(" ") }));
}

class Panel {
  names = [];
  lines = [];

  constructor(plots) {
    this.plots = plots;
    this.canvas = html("div", { class: "canvas" });
    this.cursor = html("div", { class: "cursor", hidden: true });
    this.band = html("div", { class: "band", hidden: true });
    this.chart = html("div", { class: "chart" }, this.canvas, this.band, this.cursor);
    this.legend = html("div", { class: "legend" });
    this.node = html("div", { class: "panel" }, this.chart, this.legend);
    byId("panels").append(this.node);
    this.makeFigure();
  }

  makeFigure() {
    this.source = new Bokeh.ColumnDataSource({ data: { xs: [], ys: [], colour: [], alpha: [], dashes: [] } });
    this.figure = Bokeh.Plotting.figure({
      sizing_mode: "stretch_both",
      tools: [],
      toolbar_location: null,
      x_range: new Bokeh.Range1d({ start: 0, end: 1 }),
      y_range: new Bokeh.Range1d({ start: 0, end: 1 }),
      min_border_left: FRAME.left,
      min_border_right: FRAME.right,
      min_border_top: FRAME.top,
      min_border_bottom: FRAME.bottom,
      outline_line_color: null,
      background_fill_color: "#fafbfd",
    });
    this.figure.multi_line(
      { field: "xs" },
      { field: "ys" },
      {
        source: this.source,
        line_color: { field: "colour" },
        line_alpha: { field: "alpha" },
        line_dash: { field: "dashes" },
        line_width: 1.5,
      },
    );
    for (const axis of [...this.figure.xaxes, ...this.figure.yaxes]) {
      axis.setv({
        axis_line_color: null,
        major_tick_line_color: null,
        minor_tick_line_color: null,
        major_tick_out: 0,
        minor_tick_out: 0,
        major_label_standoff: 7,
        major_label_text_color: "#5d6b7c",
        major_label_text_font: getComputedStyle(document.body).fontFamily,
        major_label_text_font_size: "11px",
      });
    }
    this.figure.xaxes[0].ticker.desired_num_ticks = 8;
    this.figure.xaxes[0].formatter.use_scientific = false;
    this.figure.yaxes[0].ticker.desired_num_ticks = 4;
    for (const grid of [...this.figure.xgrids, ...this.figure.ygrids]) grid.grid_line_color = "#e6eaf0";
    this.ready = Bokeh.Plotting.show(this.figure, this.canvas).then((view) => (this.view = view));
  }

  remove() {
    this.node.remove();
    this.ready.then((view) => view.remove());
  }

  /** Where the frame lies within the chart, in pixels. */
  frame() {
    const box = this.view?.frame.bbox;
    if (box?.width > 0) return { left: box.left, width: box.width };
    return { left: FRAME.left, width: Math.max(this.chart.clientWidth - FRAME.left - FRAME.right, 50) };
  }

  flash() {
    this.node.classList.remove("flash");
    this.node.scrollIntoView({ block: "nearest" });
    requestAnimationFrame(() => this.node.classList.add("flash"));
  }

  /** The colour of each signal's first element. */
  colours() {
    return this.entries()
      .filter((entry) => entry.element === 0)
      .map((entry) => [entry.name, entry.colour]);
  }

  entries() {
    const found = [];
    for (const name of this.names) {
      const about = this.plots.about(name);
      (about?.series ?? [null]).forEach((_, element) => {
        const label = `${name} ${about?.components[element] ?? ""}`.trim();
        found.push({ name, element, label, about, colour: COLOURS[found.length % COLOURS.length] });
      });
    }
    return found;
  }

  draw(start, end, hasAxis) {
    const pixels = Math.round(this.frame().width);
    const entries = this.entries();
    this.lines = [];
    for (const run of this.plots.runs()) {
      for (const entry of entries) {
        const series = this.plots.series(run, entry.name, entry.element);
        if (series) this.lines.push({ ...entry, run, series, ...series.line(start, end, pixels) });
      }
    }
    const [low, high] = this.extent();
    const isPinned = (line) => line.run.slot !== undefined;
    this.figure.xaxes[0].visible = hasAxis;
    this.figure.min_border_bottom = hasAxis ? FRAME.axis : FRAME.bottom;
    this.figure.x_range.setv({ start, end });
    this.figure.y_range.setv({ start: low, end: high });
    this.source.data = {
      xs: this.lines.map((line) => Float64Array.from(line.x)),
      ys: this.lines.map((line) => Float64Array.from(line.y, (y) => clamp(y, -LARGEST, LARGEST))),
      colour: this.lines.map((line) => line.colour),
      alpha: this.lines.map((line) => (isPinned(line) ? 0.6 : 1)),
      dashes: this.lines.map((line) => (isPinned(line) ? PIN_DASHES[line.run.slot] : [])),
    };
    this.writeLegend(entries);
  }

  extent() {
    let low = Infinity;
    let high = -Infinity;
    for (const line of this.lines) {
      for (const y of line.y) {
        if (y < low) low = y;
        if (y > high) high = y;
      }
    }
    if (low > high) return [-1, 1];
    [low, high] = [low, high].map((y) => clamp(y, -LARGEST, LARGEST));
    const size = Math.max(Math.abs(low), Math.abs(high));
    const margin = high - low > 1e-9 * size ? 0.07 * (high - low) : 0.1 * size || 1;
    return [low - margin, high + margin];
  }

  /** A row for each element, with a value for the present run and one for each that is pinned. */
  writeLegend(entries) {
    const pins = this.plots.state.pins;
    const key = JSON.stringify([entries.map((entry) => [entry.label, entry.about?.unit]), pins.map((pin) => pin.slot)]);
    if (key === this.legendKey) return;
    this.legendKey = key;
    const kinds = new Set(entries.map(({ about }) => JSON.stringify([about?.quantity, about?.unit])));
    const { quantity, unit } = (kinds.size === 1 && entries[0].about) || {};
    const isDerived = this.names.length === 1 && !this.names[0].includes(".");
    const title = isDerived ? this.names[0] : quantity;
    this.outputs = [];
    const rows = entries.map((entry) => {
      const output = (slot) => {
        const node = html("output", {
          class: slot === undefined ? "present" : "pinned",
          title: pins.find((pin) => pin.slot === slot)?.label,
        });
        this.outputs.push({ entry, slot, node });
        return node;
      };
      const more = entry.about?.left_out ? ` (${entry.about.left_out} more elements are not shown)` : "";
      return html(
        "div",
        {
          class: "entry",
          draggable: "true",
          "data-signal": entry.name,
          title: `${entry.label}${more}\nDrag it to another plot, or onto the bar above for one of its own.`,
          ondragstart: () => (this.plots.dragged = entry.name),
        },
        swatch(entry.colour),
        html("span", { class: "name" }, isDerived ? "estimate − true" : entry.label),
        pins.map((pin) => output(pin.slot)),
        output(undefined),
        html(
          "button",
          { class: "plain", "aria-label": `Remove ${entry.name}`, onclick: () => this.plots.hide(entry.name) },
          "×",
        ),
      );
    });
    const heading = title && html("h3", {}, title, unit && html("span", {}, ` (${unit})`));
    this.legend.replaceChildren(...[heading, ...rows].filter(Boolean));
  }

  /** Show the values at a time, and a line there if the pointer is on a plot. */
  showCursor(time, share, isPointed) {
    const { left, width } = this.frame();
    this.cursor.hidden = !isPointed;
    this.cursor.style.left = `${left + share * width}px`;
    for (const { entry, slot, node } of this.outputs ?? []) {
      const line = this.lines.find((each) => each.label === entry.label && each.run.slot === slot);
      const isOver = !line || !line.series.t.length || time > line.run.reached;
      node.value = isOver ? "–" : formatWithin(line.series.at(time), 5, 8);
    }
  }

  showBand(shares) {
    const { left, width } = this.frame();
    this.band.hidden = !shares;
    if (!shares) return;
    this.band.style.left = `${left + Math.min(...shares) * width}px`;
    this.band.style.width = `${Math.abs(shares[1] - shares[0]) * width}px`;
  }
}
