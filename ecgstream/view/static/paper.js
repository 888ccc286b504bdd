// All of a bed's leads on ECG paper. The server makes the Bokeh plot, whose axes run from 0 to 1
// across the paper; its data is filled in here, so that the sweep moves between updates too.

import { beatInk, byId, clamp, clockTime, colour, voltage } from "./dom.js";

const MARGIN_MM = 10;
const MARKS_MM = 5;
const ERASE_MM = 3;
const LANE_MM = { min: 20, roomy: 30 };
const PX_PER_MM = { min: 3, usual: 4, max: 7 };
const TEN_SECONDS_MM = 250;
// A fetal complex is 3 to 50 µV, so its lane finds its own gain.
const FETAL_GAINS_MM_PER_MV = [2000, 1000, 500, 200, 100, 50];
const PULSES_MV = [1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005];
const MAX_PULSE_MM = 10;
const RECENTRE_MM = 6;
const RECENTRE_EVERY_MS = 1000;

export class Paper {
  mmPerS = 25;
  mmPerMv = 10;
  #lines = null;
  #labels = null;
  #colours = Object.fromEntries(
    ["ecg", "fetal", "frozen", "muted"].map((name) => [name, colour(name)]),
  );
  #room = { width: 0, height: 0 };
  #layoutKey = "";
  #lanes = [];
  #pxPerMm = 4;
  #widthMm = 0;
  #heightMm = 0;
  #centredMs = 0;

  constructor(onResize) {
    new ResizeObserver(([entry]) => {
      this.#room = entry.contentRect;
      onResize();
    }).observe(byId("paper-frame"));
  }

  attach(bokehDocument) {
    this.#lines = bokehDocument.get_model_by_name("paper-lines");
    this.#labels = bokehDocument.get_model_by_name("paper-labels");
  }

  get spanS() {
    return (this.#widthMm - MARGIN_MM) / this.mmPerS;
  }

  get pxPerS() {
    return this.mmPerS * this.#pxPerMm;
  }

  /** `source` has a trace, maybe a fetalTrace, beats, and whether it is calibrated. */
  prepare({ trace, fetalTrace, calibrated }) {
    const key = JSON.stringify([trace?.leads, !fetalTrace, calibrated, this.mmPerMv, this.#room]);
    if (key === this.#layoutKey) return;
    this.#layoutKey = key;
    this.#centredMs = -Infinity;
    this.#lanes = (trace?.leads ?? []).map((name, lead) => ({
      name,
      lead,
      of: "trace",
      mmPerMv: this.mmPerMv,
    }));
    if (fetalTrace)
      this.#lanes.push({
        name: "Fetal",
        lead: 0,
        of: "fetalTrace",
        mmPerMv: FETAL_GAINS_MM_PER_MV.at(-1),
      });
    this.#layOut();
    this.#showScales(calibrated);
  }

  #showScales(calibrated) {
    for (const lane of this.#lanes) {
      lane.pulseMv = calibrated && PULSES_MV.find((mv) => mv * lane.mmPerMv <= MAX_PULSE_MM);
    }
    byId("lanes").replaceChildren(...this.#lanes.map((lane) => this.#caption(lane)));
  }

  /** A millimetre is a whole number of pixels, the same both ways, so the grid is square and sharp. */
  #layOut() {
    const { width, height } = this.#room;
    const count = Math.max(1, this.#lanes.length);
    const snug = Math.min(PX_PER_MM.usual, height / (MARKS_MM + count * LANE_MM.min));
    const fitting = Math.min(
      width / TEN_SECONDS_MM + 0.5,
      Math.max(snug, height / (count * LANE_MM.roomy)),
    );
    this.#pxPerMm = clamp(Math.floor(fitting), PX_PER_MM.min, PX_PER_MM.max);
    this.#widthMm = Math.floor(width) / this.#pxPerMm;
    this.#heightMm = Math.max(Math.floor(height) / this.#pxPerMm, MARKS_MM + count * LANE_MM.min);
    const laneMm = (this.#heightMm - MARKS_MM) / count;
    this.#lanes.forEach((lane, row) => {
      Object.assign(lane, { middleMm: Math.round(MARKS_MM + (row + 0.5) * laneMm), middleMv: 0 });
    });
    byId("paper").style.setProperty("--mm", `${this.#pxPerMm}px`);
    byId("paper").style.height = `${this.#heightMm * this.#pxPerMm}px`;
  }

  #caption(lane) {
    const caption = document.createElement("div");
    const [name, scale] = [document.createElement("strong"), document.createElement("small")];
    name.textContent = lane.name;
    scale.textContent = lane.pulseMv ? voltage(lane.pulseMv) : "not calibrated";
    caption.append(name, scale);
    caption.className = lane.of;
    caption.style.top = `${(lane.middleMm + MAX_PULSE_MM / 2) * this.#pxPerMm}px`;
    return caption;
  }

  /** The live sweep: it wraps round, with a short gap ahead of the newest sample. */
  sweep(source, nowMs) {
    const lengthS = this.spanS - ERASE_MM / this.mmPerS;
    const stretches = (signal) => {
      const headS = signal.playheadS(nowMs);
      const wrapS = Math.floor(headS / this.spanS) * this.spanS;
      return [
        { leftS: wrapS - this.spanS, fromS: headS - lengthS, toS: wrapS },
        { leftS: wrapS, fromS: Math.max(wrapS, headS - lengthS), toS: headS },
      ];
    };
    if (nowMs - this.#centredMs > RECENTRE_EVERY_MS) {
      this.#centredMs = nowMs;
      this.#recentre(source, (signal) => signal.stopS);
    }
    this.#paint(source, stretches, { ink: this.#colours.ecg, lines: [], labels: [] });
  }

  /** A still stretch that ends at `toS`, with the time of day, and a line at `source.alarmS`. */
  still(source, toS) {
    const leftS = toS - this.spanS;
    const labels = [];
    const everyS = 50 / this.mmPerS;
    for (
      let s = Math.ceil((leftS + source.epochS) / everyS) * everyS;
      s < toS + source.epochS;
      s += everyS
    ) {
      labels.push([
        this.#xMm(s - source.epochS, leftS),
        this.#heightMm - 1,
        clockTime(s),
        this.#colours.muted,
      ]);
    }
    const x = this.#xMm(source.alarmS ?? NaN, leftS);
    const lines =
      x > MARGIN_MM
        ? [[[x, x], [MARKS_MM, this.#heightMm - MARKS_MM], colour(source.priority)]]
        : [];
    this.#recentre(source, () => toS);
    this.#paint(source, () => [{ leftS, fromS: leftS, toS }], {
      ink: this.#colours.frozen,
      lines,
      labels,
    });
  }

  #xMm(s, leftS) {
    return MARGIN_MM + (s - leftS) * this.mmPerS;
  }

  #recentre(source, endOf) {
    for (const lane of this.#lanes) {
      const signal = source[lane.of];
      const extent = signal.extent(lane.lead, endOf(signal) - this.spanS, endOf(signal));
      if (!extent) continue;
      if (lane.of === "fetalTrace")
        this.#fitFetalGain(lane, extent.high - extent.low, source.calibrated);
      const middleMv = (extent.low + extent.high) / 2;
      const offMm = Math.abs(middleMv - lane.middleMv) * lane.mmPerMv;
      if (offMm > RECENTRE_MM || !lane.centred) Object.assign(lane, { middleMv, centred: true });
    }
  }

  #fitFetalGain(lane, spanMv, calibrated) {
    const heightMm = spanMv * lane.mmPerMv;
    if (heightMm > LANE_MM.min / 4 && heightMm < LANE_MM.min) return;
    const gain = FETAL_GAINS_MM_PER_MV.find((mmPerMv) => spanMv * mmPerMv < 0.7 * LANE_MM.min);
    if (!gain || gain === lane.mmPerMv) return;
    lane.mmPerMv = gain;
    this.#showScales(calibrated);
  }

  #paint(source, stretchesOf, { ink, lines, labels }) {
    if (!this.#lines || this.spanS <= 0) return;
    for (const lane of this.#lanes) {
      const fetal = lane.of === "fetalTrace";
      if (lane.pulseMv) lines.push(this.#pulse(lane));
      for (const stretch of stretchesOf(source[lane.of])) {
        lines.push([
          ...this.#trace(source[lane.of], lane, stretch),
          fetal ? this.#colours.fetal : ink,
        ]);
        if (lane.lead === 0) labels.push(...this.#marks(source.beats, lane, stretch));
      }
    }
    const across = (mm) => mm / this.#widthMm;
    const down = (mm) => mm / this.#heightMm;
    this.#lines.data = {
      xs: lines.map(([xs]) => xs.map(across)),
      ys: lines.map(([, ys]) => ys.map(down)),
      colour: lines.map((line) => line[2]),
    };
    this.#labels.data = {
      x: labels.map(([x]) => across(x)),
      y: labels.map(([, y]) => down(y)),
      text: labels.map((label) => label[2]),
      colour: labels.map((label) => label[3]),
    };
  }

  #pulse({ middleMm, pulseMv, mmPerMv }) {
    const foot = middleMm + MAX_PULSE_MM / 2;
    const top = foot - pulseMv * mmPerMv;
    return [[1, 2.5, 2.5, 7.5, 7.5, 9], [foot, foot, top, top, foot, foot], this.#colours.muted];
  }

  #trace(signal, lane, { leftS, fromS, toS }) {
    const [xs, ys] = [[], []];
    signal.walk(lane.lead, fromS, toS, 1 / this.pxPerS, (s, mv) => {
      xs.push(this.#xMm(s, leftS));
      ys.push(
        clamp(lane.middleMm - (mv - lane.middleMv) * lane.mmPerMv, MARKS_MM, this.#heightMm - 0.5),
      );
    });
    return [xs, ys];
  }

  #marks(beats, lane, { leftS, fromS, toS }) {
    const fetal = lane.of === "fetalTrace";
    const y = fetal ? lane.middleMm - 0.4 * LANE_MM.min : MARKS_MM;
    return beats
      .filter(([s, label]) => s >= fromS && s <= toS && (label === "F") === fetal)
      .map(([s, label]) => [this.#xMm(s, leftS), y, label, beatInk(label)]);
  }
}
