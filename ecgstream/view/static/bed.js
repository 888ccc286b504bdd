// The page of one bed: its leads, rates, trends, alarm log and link.

import { acknowledge, offWords, pauseWords, sendCommand, standbyWords } from "./banner.js";
import { arrange, byId, clockTime, fromTemplate, keyed, setText } from "./dom.js";
import { Numerics } from "./numerics.js";
import { Paper } from "./paper.js";
import { Review } from "./review.js";
import { Vitals } from "./vitals.js";

const GAIN_MM_PER_MV = { standard: 10, abdominal: 80 };

export class BedPage {
  #bed = null;
  #vitals = new Vitals();
  #entries = new Map();
  #numerics = new Numerics();
  paper = new Paper(() => this.review.draw());
  review = new Review(this.paper, () => this.#showPaperState());

  constructor() {
    byId("bed-vitals").append(this.#vitals.element);
    byId("pause-audio").onclick = () => sendCommand("pause-audio", this.#bed.name);
    byId("freeze").onclick = () =>
      this.review.source ? this.review.close() : this.review.open(this.#bed.name);
    byId("speed").onchange = byId("gain").onchange = () => this.#readScales();
    addEventListener("keydown", (event) => event.key === "Escape" && this.review.close());
    this.#readScales();
  }

  #readScales() {
    this.paper.mmPerS = Number(byId("speed").value);
    this.paper.mmPerMv = Number(byId("gain").value);
    this.review.draw();
  }

  /** Shows this bed, or with undefined, lets go of the last one. */
  show(bed) {
    const changed = bed?.name !== this.#bed?.name;
    this.#bed = bed;
    if (changed) this.review.close();
    if (!bed) return;
    if (changed) {
      byId("gain").value = bed.card.fetal ? GAIN_MM_PER_MV.abdominal : GAIN_MM_PER_MV.standard;
      this.#readScales();
    }
    setText(byId("bed-name"), bed.name);
    setText(byId("bed-label"), bed.card.label);
    setText(byId("bed-standby"), standbyWords(bed));
    setText(byId("bed-off"), offWords(bed));
    setText(byId("bed-advisories"), bed.stale ? "" : bed.card.advisories.join(" · "));
    setText(byId("bed-rhythm"), bed.stale ? "" : bed.card.rhythm);
    setText(byId("bed-caveat"), bed.card.caveat);
    this.#vitals.show(bed);
    byId("fetal-panel").hidden = !bed.card.fetal;
    byId("trends").classList.toggle("stale", Boolean(bed.station.outage));
    const { alarms } = bed;
    byId("acknowledge").onclick = () => acknowledge(bed.name, alarms);
    byId("acknowledge").disabled = !bed.canAcknowledge;
    byId("pause-audio").disabled = Boolean(bed.stale);
    byId("pause-audio").classList.toggle("engaged", Boolean(pauseWords(bed)));
    setText(byId("pause-audio"), pauseWords(bed) || "Pause audio");
    this.#showDetail(bed);
    this.#showPaperState();
  }

  #showDetail({ detail, stale }) {
    setText(byId("sample-rate"), detail?.fs ? `${detail.fs} Hz` : "---");
    setText(
      byId("bit-rate"),
      detail?.kbit_per_s && !stale ? `${detail.kbit_per_s.toFixed(1)} kbit/s` : "---",
    );
    for (const id of ["filter", "denoiser", "codec"]) setText(byId(id), detail?.[id] ?? "---");
    setText(byId("notes"), detail?.notes.join("\n") ?? "");
    this.#numerics.show(detail, stale);
    const log = detail?.log ?? [];
    byId("log-empty").hidden = log.length > 0;
    const rows = keyed(
      this.#entries,
      log,
      (entry) => entry.key,
      () => fromTemplate("log-template"),
    );
    rows.forEach((row, index) => this.#showEntry(row, log[index]));
    arrange(byId("log"), rows);
  }

  #showEntry(row, entry) {
    row.className = `entry ${entry.priority}`;
    row.onclick = () => this.review.open(this.#bed.name, entry.key);
    setText(row.querySelector("time"), clockTime(entry.epoch_s));
    for (const field of ["title", "outcome", "message"])
      setText(row.querySelector(`.${field}`), entry[field]);
  }

  #showPaperState() {
    const frozen = Boolean(this.review.source);
    const notice = frozen ? "" : (this.#bed?.traceNotice ?? "");
    byId("review").hidden = !frozen;
    byId("ecg").classList.toggle("frozen", frozen);
    byId("ecg").classList.toggle("blank", Boolean(notice));
    byId("freeze").classList.toggle("engaged", frozen);
    setText(byId("freeze"), frozen ? "Back to live" : "Freeze");
    setText(byId("paper-notice"), notice);
  }

  draw(nowMs) {
    if (!this.#bed || this.review.source || this.#bed.traceNotice) return;
    const { trace, fetalTrace, beats, card } = this.#bed;
    const source = { trace, fetalTrace, beats, calibrated: card.calibrated };
    this.paper.prepare(source);
    this.paper.sweep(source, nowMs);
    // For tests and the benchmark: when the newest sample on screen was taken.
    if (trace) byId("paper").shownEpochS = card.epoch_s + trace.playheadS(nowMs);
  }
}
