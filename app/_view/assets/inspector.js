// A block's parameters, each with its meaning, unit and limits, and a way to move it.

const SLIDER_STEPS = 1000;
const FEW_CONTROLS = 6; // among more, those that hold numbers other than zero come first
const MOST_SLIDERS = 12; // for the elements of one array
const VARIANCES = ["Q", "R", "P0"]; // these are tuned by decades
const LEVELS = /^(after|before|values?|initial.*|offset|bias|x0|phase|low|high|lower|upper|on|off|slope)$/; // of either sign
const INSTANTS = /^(times?|start|until)$/;

function limitsOf({ above, at_least: least, at_most: most }) {
  const lower = above !== null ? `> ${formatNumber(above)}` : least !== null ? `≥ ${formatNumber(least)}` : "";
  return [lower, most !== null && `≤ ${formatNumber(most)}`].filter(Boolean).join(", ");
}

/** A slider's scale around a value: by ratios for a gain or a size, and evenly for a level, a time or a count. */
function scaleAround(value, control, { stop, level }) {
  const lowest = control.above ?? control.at_least ?? -Infinity;
  const highest = control.at_most ?? Infinity;
  const isBounded = Number.isFinite(lowest + highest);
  const isLevel = LEVELS.test(control.name) && lowest < 0;
  const isInstant = control.unit === "s" && INSTANTS.test(control.name);
  const isVariance = VARIANCES.includes(control.name);
  const isSize = !isLevel && !isInstant && !isBounded && !control.whole && (control.at_least !== 0 || isVariance);
  if (value > 0 && isSize && lowest <= 0) {
    const ratio = isVariance ? 1000 : control.path.includes(".motor.") ? 2 : 10;
    return {
      share: (x) => 0.5 + Math.log(x / value) / Math.log(ratio) / 2,
      value: (at) => value * ratio ** (2 * at - 1),
    };
  }
  const reach = Math.max(2 * Math.abs(value), isLevel ? 2 * level : 0, control.whole ? 4 : 0);
  let [low, high] = [Math.max(-(reach || 1), lowest), Math.min(reach || 1, highest)];
  if (isBounded) [low, high] = [lowest, highest];
  else if (isInstant) [low, high] = [Math.min(0, value), Math.max(stop, value)];
  else if (!reach && control.unit) return null; // nothing tells how large it should be, so it is typed first
  return high > low ? { share: (x) => (x - low) / (high - low), value: (at) => low + at * (high - low) } : null;
}

const asText = (value) =>
  Array.isArray(value)
    ? `[${value.map(asText).join(", ")}]`
    : typeof value === "number"
      ? formatWithin(value, 6, 9)
      : (value ?? "");

/** What was typed, as a number or an array if it reads as one. The server says what is wrong with anything else. */
function fromText(text) {
  const plain = text.trim().replaceAll("−", "-");
  if (plain === "") return null;
  const numbers = plain.replace(/[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?/gi, (word) =>
    Number.isFinite(+word) ? String(+word) : word,
  );
  try {
    const found = JSON.parse(numbers.replace(/-?inf/g, '"$&"'));
    return JSON.stringify(found).includes("null") ? plain : found;
  } catch {
    return plain;
  }
}

/** A field for one number and, where there is a scale for it, a slider. */
class Dial {
  constructor(control, label, inspector, onChange) {
    Object.assign(this, { control, inspector });
    const { isLive } = inspector.backend;
    this.field = html("input", {
      class: "number",
      "aria-label": label,
      autocomplete: "off",
      spellcheck: "false",
      disabled: !isLive,
      placeholder: "none",
      oninput: () => (this.isTyping = true),
      onblur: () => (this.isTyping = false),
      onchange: () => {
        this.isTyping = false;
        onChange(fromText(this.field.value));
      },
    });
    this.slider = html("input", {
      type: "range",
      max: SLIDER_STEPS,
      "aria-label": `${label} slider`,
      oninput: () => {
        const exact = this.scale.value(this.slider.value / SLIDER_STEPS);
        const value = control.whole ? Math.round(exact) : Number(exact.toPrecision(4));
        this.field.value = asText(value);
        this.paint();
        onChange(value);
      },
    });
  }

  paint() {
    this.slider.style.setProperty("--filled", `${(100 * this.slider.value) / SLIDER_STEPS}%`);
  }

  /** The scale lies around the unchanged value, until one beyond its ends is typed. */
  show(value, base) {
    if (!this.isTyping) this.field.value = asText(value);
    const sizes = { stop: this.inspector.state.stop, level: this.inspector.level };
    const fits = (scale) => scale && scale.share(value) > -0.001 && scale.share(value) < 1.001;
    const around = (centre) => typeof centre === "number" && scaleAround(centre, this.control, sizes);
    this.scale = typeof value === "number" && ([this.scale, around(base)].find(fits) || around(value));
    this.slider.hidden = !this.scale || !this.inspector.backend.isLive;
    if (this.scale) {
      this.slider.step = this.control.whole ? SLIDER_STEPS / (this.scale.value(1) - this.scale.value(0)) : 1;
      this.slider.value = SLIDER_STEPS * this.scale.share(value);
    }
    this.paint();
  }
}

const hasDials = ({ kind, value }) => kind === "array" && value.length <= MOST_SLIDERS && !Array.isArray(value[0]);

class Inspector {
  path = null;
  rows = new Map();

  constructor(backend, actions) {
    Object.assign(this, { backend, actions });
  }

  async select(path) {
    this.path = path;
    await this.refresh();
  }

  /** The rows are built again only if they differ in kind, so that a slider can be held throughout. */
  async refresh() {
    const { path } = this;
    const sent = this.actions.sent();
    const block = path && (await this.backend.ask("block", { path }).catch(() => null));
    if (path !== this.path) return;
    if (!block) {
      this.key = null;
      return byId("inspector").replaceChildren(html("p", { class: "about" }, "Click a block to see its parameters."));
    }
    const leaves = (controls) =>
      controls.flatMap((control) => (control.kind === "group" ? leaves(control.controls) : [control]));
    const controls = leaves(block.controls);
    const kinds = controls.map((control) => [
      control.path,
      control.kind,
      control.doc,
      hasDials(control) && control.value.length,
    ]);
    const key = JSON.stringify([path, block.type, block.outputs, block.blocks, kinds]);
    const levels = controls.filter((control) => LEVELS.test(control.name) && typeof control.base === "number");
    this.level = Math.max(0, ...levels.map((control) => Math.abs(control.base)));
    const isNew = key !== this.key;
    if (isNew) this.build(block);
    this.key = key;
    if (isNew || (sent !== null && sent === this.actions.sent())) {
      for (const control of controls) this.rows.get(control.path).show(control);
    }
    this.mark();
  }

  build(block) {
    this.rows.clear();
    const chip = (text, attributes) => html("button", { class: "name", ...attributes }, text);
    this.chips = block.outputs.map(({ port, signal }) =>
      chip(port, { "data-signal": signal, title: `Plot ${signal}`, onclick: () => this.actions.toggle(signal) }),
    );
    const inside = block.blocks.map((name) =>
      chip(name, { onclick: () => this.actions.select(`${block.path}.${name}`) }),
    );
    const section = (title, chips) =>
      chips.length ? [html("h3", {}, title), html("div", { class: "chips" }, chips)] : [];
    const scrolled = this.shownPath === block.path ? byId("inspector").scrollTop : 0;
    byId("inspector").replaceChildren(
      html("h2", {}, html("span", { class: "name", title: block.path }, block.path), html("small", {}, block.type)),
      html("p", { class: "about" }, block.about.replaceAll("`", "")),
      ...section("Plot", this.chips),
      ...this.sections(block),
      ...section("Blocks inside", inside),
    );
    byId("inspector").scrollTop = scrolled;
    this.shownPath = block.path;
  }

  /** The block's own parameters and its groups. Where its own are only flags and zeros, as in a machine, a group comes first. */
  sections({ controls, path }) {
    const own = controls.filter((control) => control.kind !== "group");
    const groups = controls.filter((control) => control.kind === "group");
    const isInUse = (control) => [control.base].flat(2).some(Boolean);
    const hasNumbers = own.some(isInUse);
    if (own.length > FEW_CONTROLS) own.sort((a, b) => isInUse(b) - isInUse(a));
    const sections = groups.map((group) => this.group(group, group.path !== path));
    const parameters = { name: hasNumbers || groups.length < 2 ? "parameters" : "options", controls: own };
    if (own.length) sections.splice(hasNumbers ? 0 : groups.length - 1, 0, this.group(parameters, true));
    return sections;
  }

  group({ name, doc, controls }, isOpen) {
    return html(
      "details",
      { open: isOpen },
      html("summary", {}, name.replaceAll("_", " ")),
      doc && html("p", { class: "doc" }, doc.replaceAll("`", "")),
      controls.filter((control) => control.kind !== "group").map((control) => this.row(control)),
      controls.filter((control) => control.kind === "group").map((group) => this.group(group, false)),
    );
  }

  row(control) {
    const { path } = control;
    const editor = this.editor(control, (value) => this.actions.set(path, value));
    const refusal = html("div", { class: "refusal", hidden: true });
    const undo = { class: "plain undo live", title: "Take this change back", onclick: () => this.actions.reset(path) };
    const node = html(
      "div",
      { class: "control", "data-path": path },
      html(
        "div",
        { class: "head" },
        html("span", { class: "name", title: path }, control.name),
        html("span", { class: "limits" }, control.kind !== "choice" && limitsOf(control)),
        html("button", undo, "↺"),
        editor.beside,
        (control.unit || control.kind === "number") &&
          html("span", { class: "unit" }, control.unit.replace("ohm", "Ω").replace("^2", "²")),
      ),
      control.doc && html("p", { class: "doc" }, control.doc.replaceAll("`", "")),
      editor.below,
      refusal,
    );
    this.rows.set(path, { node, refusal, show: editor.show });
    return node;
  }

  /** What stands beside a parameter's name and below it, and how a new value is shown there. */
  editor(control, set) {
    const common = { "aria-label": control.path, disabled: !this.backend.isLive };
    if (control.kind === "flag") {
      const box = html("input", { type: "checkbox", ...common, onchange: () => set(box.checked) });
      return { beside: box, show: ({ value }) => (box.checked = value) };
    }
    if (control.kind === "choice") {
      const choices = [...(control.optional ? [null] : []), ...control.choices];
      const options = choices.map((choice) => html("option", {}, String(choice ?? "automatic")));
      const list = html("select", { ...common, onchange: () => set(choices[list.selectedIndex]) }, options);
      return { beside: list, show: ({ value }) => (list.selectedIndex = choices.indexOf(value)) };
    }
    if (control.kind === "text") {
      const text = html("span", { class: "fixed" });
      return { beside: text, show: ({ value }) => (text.textContent = value || "none") };
    }
    if (hasDials(control)) return this.arrayEditor(control, set);
    const dial = new Dial(control, control.path, this, set);
    const show = ({ value, base }) => dial.show(value, base);
    if (control.kind === "number") return { beside: dial.field, below: dial.slider, show };
    dial.field.classList.add("wide");
    return { below: dial.field, show };
  }

  arrayEditor(control, set) {
    let values = control.value;
    const dials = values.map(
      (_, n) => new Dial(control, `${control.path}[${n}]`, this, (value) => set((values = values.with(n, value)))),
    );
    const below = dials.map((dial, n) =>
      html(
        "div",
        { class: "element" },
        html("span", { class: control.elements && "named" }, control.elements?.[n] ?? `[${n}]`),
        dial.slider,
        dial.field,
      ),
    );
    const show = ({ value, base }) => {
      values = value;
      dials.forEach((dial, n) => dial.show(value[n], base?.[n]));
    };
    return { below, show };
  }

  mark(plotted = this.plotted ?? []) {
    this.plotted = plotted;
    const { changes, problem } = this.state;
    for (const [path, { node, refusal }] of this.rows) {
      const isRefused = problem?.path === path;
      node.classList.toggle(
        "changed",
        changes.some(([changed]) => changed === path),
      );
      node.classList.toggle("refused", isRefused);
      refusal.hidden = !isRefused;
      refusal.textContent = isRefused ? problem.message : "";
    }
    for (const chip of this.chips ?? []) chip.setAttribute("aria-pressed", plotted.includes(chip.dataset.signal));
  }
}
