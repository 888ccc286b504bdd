// Looking back: the frozen last five minutes, or an alarm's strip, scrolled by slider or by hand.

import { showRefusal } from "./banner.js";
import { byId, clamp, clockTime, setText } from "./dom.js";
import { request } from "./link.js";
import { Signal } from "./signal.js";

// Most of a strip shows what led up to the alarm.
const AFTER_ALARM = 0.25;

export class Review {
  #paper;
  #onChange;
  #toS = 0;
  #requests = 0;
  source = null;

  constructor(paper, onChange) {
    this.#paper = paper;
    this.#onChange = onChange;
    byId("scroll").oninput = () => this.#scrollTo(byId("scroll").valueAsNumber);
    const frame = byId("paper");
    frame.onpointerdown = (event) => this.source && frame.setPointerCapture(event.pointerId);
    frame.onpointermove = (event) =>
      frame.hasPointerCapture(event.pointerId) && this.#scrollBy(-event.movementX);
    frame.addEventListener("wheel", (event) => this.#scrollBy(event.deltaX), { passive: true });
  }

  /** Shows the strip of the alarm with this key, or without one, the last five minutes. */
  async open(bed, alarm) {
    const number = ++this.#requests;
    const asked = request("review", alarm ? { bed, alarm } : { bed });
    const reply = await asked.catch((error) => ({ missing: error.message }));
    if (number !== this.#requests) return;
    if (reply.missing) return showRefusal(`Nothing to look back on: ${reply.missing}`);
    this.source = {
      trace: new Signal(reply.trace),
      fetalTrace: reply.fetal_trace && new Signal(reply.fetal_trace),
      beats: reply.beats,
      calibrated: reply.calibrated,
      epochS: reply.epoch_s,
      alarmS: reply.alarm?.t,
      priority: reply.alarm?.priority,
    };
    const strip =
      reply.alarm && `${reply.alarm.title} at ${clockTime(reply.epoch_s + reply.alarm.t)}`;
    setText(byId("review-title"), strip ? `Not live: ${strip}` : "Frozen: not live");
    this.#toS = reply.alarm ? reply.alarm.t + AFTER_ALARM * this.#paper.spanS : Infinity;
    this.#onChange();
    this.draw();
    byId("scroll").focus({ preventScroll: true });
    byId("ecg").scrollIntoView({ block: "nearest" });
  }

  close() {
    this.#requests++;
    this.source = null;
    this.#onChange();
  }

  #scrollBy(px) {
    if (this.source) this.#scrollTo(this.#toS + px / this.#paper.pxPerS);
  }

  #scrollTo(toS) {
    this.#toS = toS;
    this.draw();
  }

  draw() {
    if (!this.source) return;
    const { trace, epochS } = this.source;
    this.#paper.prepare(this.source);
    const earliestS = Math.min(trace.startS + this.#paper.spanS, trace.stopS);
    this.#toS = clamp(this.#toS, earliestS, trace.stopS);
    Object.assign(byId("scroll"), { min: earliestS, max: trace.stopS, value: this.#toS });
    const fromS = Math.max(this.#toS - this.#paper.spanS, trace.startS);
    setText(byId("review-time"), `${clockTime(epochS + fromS)} – ${clockTime(epochS + this.#toS)}`);
    this.#paper.still(this.source, this.#toS);
  }
}
