// Where the page gets its data: from the local server, or from within a saved file.

/** Signals by name, from the bytes that samples.py describes. */
function unpack(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  const signals = new Map();
  for (const [name, about] of Object.entries(header)) {
    const array = (place) => new Float64Array(buffer, 4 + length + 8 * place, about.rows);
    const series = about.columns.map((place) => new Series(array(about.t), array(place), about.held));
    signals.set(name, { ...about, series });
  }
  return signals;
}

class Server {
  isLive = true;
  token = new URLSearchParams(location.search).get("token");

  async post(verb, request) {
    const answer = await fetch(`/${verb}`, {
      method: "POST",
      headers: { "X-Token": this.token },
      body: JSON.stringify(request),
    });
    if (!answer.ok) throw new Error(await answer.text());
    return answer;
  }

  async ask(verb, request = {}) {
    return (await this.post(verb, request)).json();
  }

  async samples(number, names) {
    return unpack(await (await this.post("samples", { number, names })).arrayBuffer());
  }
}

class SavedFile {
  isLive = false;
  records = new Map();

  constructor(saved) {
    this.saved = saved;
  }

  async ask(verb, request = {}) {
    if (verb === "level" || verb === "block") return this.saved[`${verb}s`].find((each) => each.path === request.path);
    return this.saved[verb];
  }

  async samples(number) {
    if (!this.records.has(number)) {
      const text = atob(this.saved.samples[number]);
      const bytes = new Uint8Array(text.length).map((_, n) => text.charCodeAt(n));
      const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
      this.records.set(number, new Response(inflated).arrayBuffer().then(unpack));
    }
    return this.records.get(number);
  }
}
