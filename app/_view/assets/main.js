// The page as a whole: it follows the server's state, and sends what the user changes.

const SETTLED = 150; // ms without news, after which captions and derived values are fetched again

class Page {
  state = null;
  /** Values that wait to be sent, by path. While one is on its way, only the newest of the rest is kept. */
  outbox = new Map();
  sentCount = 0;

  constructor() {
    const saved = JSON.parse(byId("saved").textContent);
    this.backend = saved ? new SavedFile(saved) : new Server();
    document.body.classList.toggle("saved", !this.backend.isLive);
    this.plots = new Plots(this.backend, () => this.markPlotted());
    this.drawing = new Drawing(this.backend, {
      onBlock: (path, isSubsystem) => this.select(path, isSubsystem),
      onWire: (signal) => this.plot(signal),
    });
    this.inspector = new Inspector(this.backend, {
      set: (path, value) => this.set(path, value),
      reset: (path) => this.send("reset", { path }),
      select: (path) => this.select(path),
      toggle: (signal) => (this.plots.names().includes(signal) ? this.plots.hide(signal) : this.plot(signal)),
      sent: () => (this.isSending ? null : this.sentCount),
    });
    this.refreshLater = afterPause(SETTLED, () => this.refresh());
    this.wireButtons();
  }

  async follow() {
    await this.take(await this.backend.ask("state", { after: -1 }));
    while (this.backend.isLive) {
      try {
        await this.take(await this.backend.ask("state", { after: this.state.version }));
      } catch (error) {
        console.error(error);
        const message = "The server has stopped, so nothing can be run. What is plotted can still be zoomed.";
        this.drawing.mark({ problem: { message } });
        return this.showStatus("Not connected", true);
      }
    }
  }

  async take(state) {
    const before = this.state;
    this.state = this.inspector.state = state;
    if (!before) this.begin(state);
    else if (state.edition !== before.edition || state.problem?.message !== before.problem?.message)
      this.refreshLater();
    await this.plots.update(state);
    this.showHeader(state);
    this.showLists(state);
    this.inspector.mark();
    this.drawing.mark({ problem: state.problem, changed: state.changes.map(([, , block]) => block) });
    byId("panels").classList.toggle("stale", !state.fresh);
    document.body.dataset.shown = state.fresh ? state.edition : "";
  }

  begin(state) {
    const panels = this.backend.saved?.panels;
    for (const names of panels ?? []) this.plots.addPanel().names.push(...names);
    if (!panels) this.plots.waiting = [...state.first_plots];
    this.plots.tell();
    this.select(state.first_block);
  }

  refresh() {
    this.inspector.refresh();
    this.drawing.open(this.drawing.path).catch((error) => toast(error.message));
  }

  /** Show a block's parameters, and the level that it is on, or its inside. */
  select(path, opens = false) {
    this.inspector.select(path);
    this.drawing.mark({ selected: path });
    const level = opens ? path : (path ?? "").split(".").slice(0, -1).join(".");
    if (level !== this.drawing.level?.path) this.drawing.open(level).catch((error) => toast(error.message));
  }

  plot(signal) {
    if (this.backend.isLive || this.state.run.record.names.includes(signal)) this.plots.show(signal);
    else toast(`${signal} is not in this file.`);
  }

  markPlotted() {
    this.drawing.mark({ plotted: new Map(this.plots.panels.flatMap((panel) => panel.colours())) });
    this.inspector.mark(this.plots.names());
  }

  // Sending

  async send(verb, request) {
    try {
      return await this.backend.ask(verb, request);
    } catch (error) {
      toast(error instanceof TypeError ? "The server has stopped." : error.message);
    }
  }

  async set(path, value) {
    this.outbox.set(path, value);
    this.sentCount++;
    if (this.isSending) return;
    this.isSending = true;
    for (const [path, value] of this.outbox) {
      this.outbox.delete(path);
      await this.send("set", { path, value });
    }
    this.isSending = false;
    this.refreshLater();
  }

  wireButtons() {
    const fileName = (ending) => `${this.state.title.replace(/[^\p{L}\p{N}_-]+/gu, "-")}${ending}`;
    const save = async (verb, request, name) => {
      const text = await this.send(verb, request);
      if (text) download(name, text);
    };
    byId("estimator").onchange = (event) => this.send("swap", { name: event.target.value });
    byId("stop").onchange = async (event) => {
      const stop = fromText(event.target.value);
      if (typeof stop === "number") await this.send("stop", { stop });
      else toast("The stop is a number of seconds.");
      event.target.blur();
      this.showHeader(this.state);
    };
    byId("pin").onclick = () => this.send("pin");
    byId("copy").onclick = () => this.copy();
    byId("save-tuning").onclick = () => save("tuning", {}, fileName("-tuning.toml"));
    byId("save-page").onclick = () =>
      save("page", { panels: this.plots.panels.map((panel) => panel.names) }, fileName(".html"));
    byId("divider").onpointerdown = (press) => {
      press.preventDefault();
      this.drawing.isSizedByHand = true;
      const main = document.querySelector("main");
      const { top, height } = main.getBoundingClientRect();
      drag(press, (event) =>
        main.style.setProperty("--split", `${clamp((100 * (event.clientY - top)) / height, 10, 85)}%`),
      );
    };
  }

  async copy() {
    const code = await this.send("python");
    if (!code) return;
    try {
      await navigator.clipboard.writeText(code);
      toast("Copied to the clipboard", code);
    } catch {
      toast("The browser keeps its clipboard to itself. Select the code here:", code);
    }
  }

  // The header and the lists

  showStatus(text, isBad = false) {
    byId("status").textContent = text;
    byId("status").classList.toggle("bad", isBad);
  }

  /** Calls `build` only if what it shows has changed. */
  once(name, shown, build) {
    const key = JSON.stringify(shown);
    this.built ??= new Map();
    if (this.built.get(name) !== key) build();
    this.built.set(name, key);
  }

  showHeader(state) {
    const { run, progress, fresh } = state;
    document.title = `${state.title} · driveblocks`;
    byId("title").textContent = state.title;
    byId("title").title = state.source || state.title;
    this.once("estimators", [state.estimators, state.own_estimator], () => {
      const option = ([name, about]) =>
        html("option", { value: name, title: about }, name || `${state.own_estimator} (own)`);
      byId("estimator").replaceChildren(...state.estimators.map(option));
    });
    byId("estimator-field").hidden = !state.estimators.length;
    byId("estimator").disabled = !this.backend.isLive;
    if (fresh) byId("estimator").value = state.estimator;
    if (document.activeElement !== byId("stop")) byId("stop").value = formatNumber(state.stop, 12);
    byId("progress").hidden = !progress;
    byId("progress").style.width = `${100 * (progress?.share ?? 0)}%`;
    clearTimeout(this.slowTimer);
    if (progress) this.showStatus(`${progress.what}: ${Math.floor(100 * progress.share)}%`);
    else if (!fresh) this.slowTimer = setTimeout(() => this.showStatus("Compiling…"), run ? 250 : 0);
    else if (run.failed) this.showStatus(run.reached ? `Failed at ${formatSeconds(run.reached)}` : "Cannot run", true);
    else
      this.showStatus(
        `Simulated ${formatSeconds(run.reached)} in ${formatSeconds(Number(run.seconds.toPrecision(2)))}`,
      );
  }

  showLists({ pins, changes, estimator, run }) {
    const cross = (label, onclick) =>
      html("button", { class: "plain live", "aria-label": label, title: label, onclick }, "×");
    this.once(
      "pins",
      pins.map((pin) => [pin.slot, pin.label]),
      () => {
        const chip = ({ slot, label }) =>
          html(
            "span",
            { class: "pin", title: label },
            swatch("#1b2430", PIN_DASHES[slot]),
            html("span", { class: "name" }, label),
            cross("Let this run go", () => this.send("unpin", { slot })),
          );
        byId("plots").style.setProperty("--pins", pins.length);
        byId("pins").replaceChildren(...pins.map(chip));
      },
    );
    this.once("changes", [changes, estimator], () => {
      const row = (path, value, block, undo) =>
        html(
          "div",
          { class: "change" },
          html("button", { class: "plain path name", title: path, onclick: () => this.select(block) }, path),
          html("span", { class: "name", title: value }, value),
          cross("Take this change back", undo),
        );
      const rows = changes.map(([path, value, block]) =>
        row(path, String(asText(value ?? "none")), block, () => this.send("reset", { path })),
      );
      if (estimator) rows.unshift(row("estimator", estimator, "estimator", () => this.send("swap", { name: "" })));
      const all = html(
        "button",
        { class: "plain live", onclick: () => this.send("reset", { path: null }) },
        "Reset all",
      );
      byId("changes").replaceChildren(html("h3", {}, "Changes", all), ...rows);
      byId("changes").hidden = !rows.length;
    });
    this.once("warnings", run?.warnings ?? [], () => {
      byId("warnings").replaceChildren(
        html("h3", {}, "About this run"),
        ...(run?.warnings ?? []).map((text) => html("p", {}, text)),
      );
      byId("warnings").hidden = !run?.warnings.length;
    });
  }
}

window.driveblocks = new Page();
driveblocks.follow();
