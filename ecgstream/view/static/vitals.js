// The large rate with its limits and signal quality, on a tile or on the bed page.

import { fromTemplate, setData, setText } from "./dom.js";

const NO_RATE = "---";

function qualityWord(quality) {
  if (quality === null) return "none";
  return quality >= 0.8 ? "good" : quality >= 0.5 ? "fair" : "poor";
}

class Vital {
  constructor(heart, label) {
    this.heart = heart;
    this.element = fromTemplate("vital-template");
    this.element.classList.add(heart);
    setText(this.element.querySelector(".label"), label);
  }

  show(bed) {
    const vital = bed.card[this.heart];
    this.element.hidden = !vital;
    if (!vital) return;
    const { bpm, quality } = bed.stale ? { bpm: null, quality: null } : vital;
    const find = (selector) => this.element.querySelector(selector);
    const alarm = bed.card.alarms.find(
      (a) => a.heart === this.heart && a.priority !== "technical" && !a.latched,
    );
    setText(find(".rate"), bpm === null ? NO_RATE : `${bpm}`);
    setText(find(".limits"), vital.limits.join("–"));
    setText(find(".word"), quality === null ? "No data" : `Signal ${qualityWord(quality)}`);
    setData(this.element, "quality", qualityWord(quality));
    setData(this.element, "tone", bpm === null ? "blank" : (alarm?.priority ?? "normal"));
  }
}

export class Vitals {
  #vitals = [new Vital("patient", "HR"), new Vital("fetal", "Fetal HR")];
  element = document.createElement("div");

  constructor() {
    this.element.className = "vitals";
    this.element.append(...this.#vitals.map((vital) => vital.element));
  }

  show(bed) {
    this.element.classList.toggle("two", Boolean(bed.card.fetal));
    for (const vital of this.#vitals) vital.show(bed);
  }
}
