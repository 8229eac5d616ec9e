// Small helpers. Text always goes into the page as text, never as markup.

const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== null && value !== undefined && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** A number to so many digits, with an exponent only where it is very large or small. */
function formatNumber(value, digits = 5) {
  if (!Number.isFinite(value)) return String(value);
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-4 || size >= 1e7) ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

/** With fewer digits where those would take more than so many characters. */
function formatWithin(value, digits, characters) {
  const text = formatNumber(value, digits);
  return text.length > characters && digits > 2 ? formatWithin(value, digits - 1, characters) : text;
}

function formatSeconds(seconds) {
  const [scale, unit] =
    seconds < 1e-6 ? [1e9, "ns"] : seconds < 1e-3 ? [1e6, "µs"] : seconds < 1 ? [1e3, "ms"] : [1, "s"];
  return `${formatNumber(seconds * scale, 3)} ${unit}`;
}

/** A function that acts only once it has not been called for `delay` milliseconds. */
function afterPause(delay, action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  };
}

/** Follows the pointer from a press to its release. A press that hardly moves is left to be a click. */
function drag(press, onMove, onEnd = () => {}) {
  let hasMoved = false;
  const stop = new AbortController();
  const listen = (name, action) => window.addEventListener(name, action, { signal: stop.signal });
  listen("pointermove", (event) => {
    hasMoved ||= Math.hypot(event.clientX - press.clientX, event.clientY - press.clientY) > 4;
    if (hasMoved) onMove(event);
  });
  listen("pointercancel", () => stop.abort());
  listen("pointerup", (event) => {
    stop.abort();
    if (hasMoved) onEnd(event);
  });
}

/** How much one turn of the wheel, or a pinch, widens a view. */
function wheelFactor(event) {
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
  return Math.exp(clamp(pixels, -300, 300) * 0.002);
}

const hideToast = afterPause(5000, () => (byId("toast").hidden = true));

function toast(message, code) {
  byId("toast").replaceChildren(message, ...(code ? [html("pre", {}, code)] : []));
  byId("toast").hidden = false;
  hideToast();
}

function download(name, text) {
  const url = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  html("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}
