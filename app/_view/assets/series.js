// One element of a signal. It keeps every sample, and gives a plot only those that a pixel could show.

const STRETCH = 256; // samples whose extremes are found once, so that a long signal zooms as fast as a short one

class Series {
  constructor(t, values, held) {
    Object.assign(this, { t, values, held });
  }

  /** How many samples lie at or before a time. */
  countUntil(time) {
    let low = 0;
    let high = this.t.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.t[middle] <= time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** As Signal.at: the last sample if it is held, and otherwise interpolated. */
  at(time) {
    const n = this.countUntil(time) - 1;
    if (n < 0) return NaN;
    if (this.held || n === this.t.length - 1 || time === this.t[n]) return this.values[n];
    const share = (time - this.t[n]) / (this.t[n + 1] - this.t[n]);
    return this.values[n] + share * (this.values[n + 1] - this.values[n]);
  }

  /** The rows of the lowest and the highest number from row `first` up to `last`; -1 if there is none. */
  extremes(first, last, useStretches = true) {
    const { values } = this;
    let lowest = -1;
    let highest = -1;
    let low = Infinity;
    let high = -Infinity;
    const meet = (n) => {
      if (values[n] < low) ((low = values[n]), (lowest = n));
      if (values[n] > high) ((high = values[n]), (highest = n));
    };
    const stretches = useStretches && last - first > 2 * STRETCH ? this.stretches() : null;
    for (let n = first; n < last;) {
      if (stretches && n % STRETCH === 0 && n + STRETCH <= last) {
        meet(stretches[(2 * n) / STRETCH]);
        meet(stretches[(2 * n) / STRETCH + 1]);
        n += STRETCH;
      } else meet(n++);
    }
    return [lowest, highest];
  }

  stretches() {
    if (!this.knownStretches) {
      this.knownStretches = new Int32Array(2 * Math.floor(this.t.length / STRETCH));
      for (let n = 0; n < this.knownStretches.length / 2; n++) {
        this.knownStretches.set(this.extremes(n * STRETCH, (n + 1) * STRETCH, false), 2 * n);
      }
    }
    return this.knownStretches;
  }

  /** The line between two times on a plot so many pixels wide: for each pixel, the lowest and highest sample. */
  line(start, end, pixels) {
    const first = Math.max(this.countUntil(start) - 1, 0);
    const last = Math.min(this.countUntil(end) + 1, this.t.length);
    const x = [];
    const y = [];
    const add = (n, time = this.t[n]) => {
      x.push(time);
      y.push(Number.isFinite(this.values[n]) ? this.values[n] : NaN);
    };
    if (last - first <= 2 * pixels) {
      for (let n = first; n < last; n++) {
        if (this.held && n > first) add(n - 1, this.t[n]);
        add(n);
      }
      return { x, y };
    }
    add(first);
    for (let pixel = 1, from = first + 1; pixel <= pixels; pixel++) {
      const to =
        pixel === pixels ? last - 1 : Math.min(this.countUntil(start + ((end - start) * pixel) / pixels), last - 1);
      if (to <= from) continue;
      const rows = this.extremes(from, to).map((n) => (n < 0 ? from : n));
      add(Math.min(...rows));
      if (rows[0] !== rows[1]) add(Math.max(...rows));
      from = to;
    }
    add(last - 1);
    return { x, y };
  }
}
