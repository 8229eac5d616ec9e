// The diagram: one level at a time, as SVG from the geometry that the package's own layout gives.

const KEY_SCALE = 1.45; // pixels to a point in the legend
const LEGIBLE = 1.1; // pixels to a point
const USUAL_SPLIT = 41; // per cent of the height for the diagram
const MOST_SPLIT = 56;
const MOST_FIT = 1.75; // pixels to a point; a small diagram is not blown up beyond it

function outline(shape, attributes = {}) {
  const points = shape.points.map((point) => point.join(",")).join(" ");
  if (!shape.round) return svg(shape.fill ? "polygon" : "polyline", { points, ...attributes });
  const [[left, top], , [right, bottom]] = shape.points;
  return svg("circle", {
    cx: (left + right) / 2,
    cy: (top + bottom) / 2,
    r: Math.abs(right - left) / 2,
    ...attributes,
  });
}

function painted(shape, attributes = {}) {
  const paint = { fill: shape.fill ?? "none", stroke: shape.line, "stroke-width": shape.width };
  return outline(shape, { ...paint, "stroke-dasharray": shape.dashed && "3 2", ...attributes });
}

function lettering(label) {
  const place = {
    x: label.x,
    y: label.y + 0.33 * label.size,
    "text-anchor": ["end", "middle", "start"][label.align + 1],
  };
  return svg(
    "text",
    { ...place, fill: label.colour, "font-size": label.size, "font-weight": label.bold && 700 },
    label.text,
  );
}

class Drawing {
  path = "";
  level = null;
  blocks = new Map();
  wires = [];
  /** The scale and shift that the user chose; null while the level is fitted to the pane. */
  chosen = null;
  marks = { selected: null, changed: [], plotted: new Map(), problem: null };

  constructor(backend, { onBlock, onWire }) {
    Object.assign(this, { backend, onBlock, onWire, sheet: byId("sheet"), layer: svg("g") });
    this.sheet.append(this.layer);
    fill(this.sheet, { onpointerdown: (press) => this.pan(press), onwheel: (event) => this.wheel(event) }, []);
    byId("problem").onclick = () => getSelection().isCollapsed && byId("problem").classList.toggle("folded");
    byId("zoom-in").onclick = () => this.zoom(1.3);
    byId("zoom-out").onclick = () => this.zoom(1 / 1.3);
    byId("zoom-fit").onclick = () => this.moveTo(null);
    new ResizeObserver(() => this.moveTo(this.chosen)).observe(byId("drawing"));
  }

  /** Show the inside of a subsystem, or the top level for "". */
  async open(path) {
    const isNew = path !== this.level?.path;
    this.path = path;
    byId("drawing").classList.toggle("waiting", isNew);
    const turn = (this.turn = (this.turn ?? 0) + 1);
    let level;
    try {
      level = await this.backend.ask("level", { path });
    } catch (error) {
      if (path) return this.open(""); // the script no longer has it
      throw error;
    }
    await this.released; // a click would be lost if its block were replaced between press and release
    if (turn !== this.turn) return;
    byId("drawing").classList.remove("waiting");
    if (JSON.stringify(level) === JSON.stringify(this.level)) return;
    this.level = level;
    this.build();
    if (isNew && !this.isSizedByHand) this.makeRoom();
    this.moveTo(isNew ? null : this.chosen);
  }

  /** A level that would be too small to read takes some height from the plots. */
  makeRoom() {
    const [left, top, right, bottom] = this.level.box;
    const main = document.querySelector("main");
    const scale = Math.min((this.sheet.clientWidth - 32) / (right - left), LEGIBLE);
    const needed = (100 * (scale * (bottom - top) + (this.path ? 56 : 24))) / main.clientHeight;
    main.style.setProperty("--split", `${clamp(needed, USUAL_SPLIT, MOST_SPLIT)}%`);
  }

  build() {
    const { shapes, wires, labels, subsystems } = this.level;
    const clickable = (name, action) => ({
      role: "button",
      tabindex: 0,
      "aria-label": name,
      onclick: () => this.hasPanned || action(),
      onkeydown: (event) => event.key === "Enter" && action(),
    });
    this.blocks.clear();
    const bodies = shapes.map((shape) => {
      if (!shape.block) return painted(shape, { class: "ornament" });
      const isSubsystem = subsystems.includes(shape.block);
      const node = svg(
        "g",
        {
          class: "block",
          "data-block": shape.block,
          ...clickable(shape.block, () => this.onBlock(shape.block, isSubsystem)),
        },
        svg("title", {}, isSubsystem ? `Open ${shape.block}` : `Parameters of ${shape.block}`),
        outline(shape, { class: "halo" }),
        painted(shape),
      );
      this.blocks.set(shape.block, { node, shape });
      return node;
    });
    this.wires = wires.map(({ signal, strokes }) => {
      const runs = strokes.filter((shape) => !shape.fill);
      const wide = (name) => runs.map((shape) => outline(shape, { class: name }));
      const live = signal && { class: "wire", "data-signal": signal, ...clickable(signal, () => this.onWire(signal)) };
      const around = signal ? [svg("title", {}, `Plot ${signal}`), ...wide("halo"), ...wide("glow")] : [];
      return {
        signal,
        node: svg(
          "g",
          live || {},
          around,
          strokes.map((shape) => painted(shape)),
        ),
      };
    });
    this.dots = svg("g");
    this.layer.replaceChildren(...this.wires.map((wire) => wire.node), ...bodies, ...labels.map(lettering), this.dots);
    this.writeKey();
    this.writeTrail();
    this.markedKey = null;
    this.mark({});
  }

  writeKey() {
    const { box, shapes, labels } = this.level.legend;
    const [width, height] = [box[2] - box[0] + 4, box[3] - box[1] + 4];
    const frame = {
      viewBox: `${box[0] - 2} ${box[1] - 2} ${width} ${height}`,
      width: KEY_SCALE * width,
      height: KEY_SCALE * height,
    };
    fill(byId("key"), frame, []).replaceChildren(...shapes.map((shape) => painted(shape)), ...labels.map(lettering));
  }

  writeTrail() {
    const names = this.path ? this.path.split(".") : [];
    const steps = ["Top level", ...names].flatMap((name, n) => {
      if (n === names.length) return [html("span", { class: "here" }, name)];
      return [html("button", { class: "plain", onclick: () => this.open(names.slice(0, n).join(".")) }, name), "›"];
    });
    byId("trail").replaceChildren(...(names.length ? steps : []));
  }

  /** The block on this level that is, or holds, the one at a path. */
  holder(path) {
    return [...this.blocks].find(([name]) => path === name || path?.startsWith(`${name}.`))?.[1];
  }

  mark(marks) {
    const { selected, changed, plotted, problem } = Object.assign(this.marks, marks);
    const key = JSON.stringify([selected, changed, [...plotted], problem]);
    if (key === this.markedKey) return; // painting the sheet again would slow a slider
    this.markedKey = key;
    if (!this.level) return this.placeProblem();
    const failed = this.holder(problem?.block);
    for (const [path, block] of this.blocks) {
      block.node.classList.toggle("selected", path === selected);
      block.node.classList.toggle("failed", block === failed);
    }
    for (const { signal, node } of this.wires) node.style.setProperty("--plotted", plotted.get(signal) ?? null);
    const holders = new Set(changed.map((path) => this.holder(path)).filter(Boolean));
    const corner = ({ shape }) => ({
      cx: Math.max(...shape.points.map(([x]) => x)),
      cy: Math.min(...shape.points.map(([, y]) => y)),
    });
    this.dots.replaceChildren(
      ...[...holders].map((block) => svg("circle", { class: "changed", r: 2.8, ...corner(block) })),
    );
    this.placeProblem();
  }

  /** Beside its block, or at the top if it has none on this level. */
  placeProblem() {
    const { problem } = this.marks;
    const note = byId("problem");
    note.hidden = !problem;
    if (!problem) return;
    if (note.textContent !== problem.message) {
      note.textContent = problem.message;
      note.classList.remove("folded");
    }
    const pane = byId("drawing").getBoundingClientRect();
    const block = this.holder(problem.block)?.node.getBoundingClientRect();
    const { offsetWidth: width, offsetHeight: height } = note;
    let left = (pane.width - width) / 2;
    let top = 10;
    if (block) {
      const below = block.bottom - pane.top + 20;
      const above = block.top - pane.top - height - 8;
      const beside = block.right + width + 20 < pane.right ? block.right + 12 : block.left - width - 12;
      const fitsBelow = below + height < pane.height - 4;
      left = (fitsBelow || above > 4 ? block.left + (block.width - width) / 2 : beside) - pane.left;
      top = fitsBelow ? below : above > 4 ? above : block.top - pane.top;
    }
    note.style.left = `${clamp(left, 8, pane.width - width - 8)}px`;
    note.style.top = `${clamp(top, 4, pane.height - height - 4)}px`;
  }

  // Zooming and panning

  view() {
    if (this.chosen) return this.chosen;
    const [left, top, right, bottom] = this.level.box;
    const { width, height } = this.sheet.getBoundingClientRect();
    const key = byId("key").getBoundingClientRect();
    const fitted = (side, below) => {
      const across = (width - 32 - 2 * side) / (right - left);
      const scale = clamp(Math.min(across, (height - 24 - below) / (bottom - top)), 0.01, MOST_FIT);
      return { scale, x: (width - scale * (left + right)) / 2, y: (height - below - scale * (top + bottom)) / 2 };
    };
    const [beside, above] = [fitted(key.width, 0), fitted(0, key.height)]; // of the legend
    const roomy = beside.scale >= above.scale ? beside : above;
    const isCrowded = roomy.scale < LEGIBLE && fitted(0, 0).scale > 1.1 * roomy.scale;
    byId("key").classList.toggle("crowded", isCrowded);
    return isCrowded ? fitted(0, 0) : roomy;
  }

  moveTo(chosen) {
    if (!this.level) return;
    this.chosen = chosen;
    const { scale, x, y } = this.view();
    this.layer.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
    this.placeProblem();
  }

  zoom(factor, atX = this.sheet.clientWidth / 2, atY = this.sheet.clientHeight / 2) {
    if (!this.level) return;
    const { scale, x, y } = this.view();
    const ratio = clamp(scale * factor, Math.min(scale, 0.1), 8) / scale;
    this.moveTo({ scale: scale * ratio, x: atX + (x - atX) * ratio, y: atY + (y - atY) * ratio });
  }

  wheel(event) {
    event.preventDefault();
    const pane = this.sheet.getBoundingClientRect();
    this.zoom(1 / wheelFactor(event), event.clientX - pane.left, event.clientY - pane.top);
  }

  pan(press) {
    if (press.button !== 0) return;
    this.hasPanned = false;
    this.released = new Promise((go) => {
      for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => setTimeout(go), { once: true });
    });
    if (!this.level) return;
    const { scale, x, y } = this.view();
    drag(press, (event) => {
      this.hasPanned = true;
      this.moveTo({ scale, x: x + event.clientX - press.clientX, y: y + event.clientY - press.clientY });
    });
  }
}
