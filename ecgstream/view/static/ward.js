// The ward page: a tile for each bed, in an order that never changes under the eye.

import { alarmClasses, offWords, pauseWords, standbyWords } from "./banner.js";
import { arrange, bedAddress, byId, fromTemplate, keyed, setText } from "./dom.js";
import { Scope } from "./scope.js";
import { Vitals } from "./vitals.js";

const TILE = { minWidthPx: 300, minHeightPx: 120, aspect: 2.9 };

function showFlag(flag, alarm, bed) {
  flag.className = `flag ${alarm ? alarmClasses(alarm, bed) : ""}`;
  setText(
    flag,
    alarm ? `${alarm.title}${alarm.acknowledged ? " ✓" : alarm.latched ? " · ended" : ""}` : "",
  );
}

class Tile {
  element = fromTemplate("tile-template");
  onScreen = true;
  #vitals = new Vitals();
  #scope = new Scope(this.element);
  #observer = new IntersectionObserver(
    (entries) => (this.onScreen = entries.at(-1).isIntersecting),
  );

  constructor(bed) {
    this.bed = bed;
    this.element.href = bedAddress(bed.name);
    this.element.dataset.bed = this.element.querySelector(".name").title = bed.name;
    setText(this.element.querySelector(".name"), bed.name);
    this.element.append(this.#vitals.element);
    this.#observer.observe(this.element);
  }

  dispose() {
    this.#observer.disconnect();
    this.#scope.dispose();
  }

  show() {
    const { bed } = this;
    const [alarm] = bed.alarms;
    const find = (selector) => this.element.querySelector(selector);
    this.element.className = `tile panel ${alarm ? alarmClasses(alarm, bed) : ""}`;
    find(".scope").classList.toggle("blank", Boolean(bed.traceNotice));
    find(".scope").classList.toggle("ended", bed.card.state === "ended");
    this.element
      .querySelectorAll(".flag")
      .forEach((flag, index) => showFlag(flag, bed.alarms[index], bed));
    setText(find(".tag"), pauseWords(bed) || bed.card.caveat);
    setText(find(".bed-label"), bed.card.label);
    setText(find(".standby"), standbyWords(bed));
    setText(find(".off"), offWords(bed));
    setText(find(".advisories"), bed.stale ? "" : bed.card.advisories.join(" · "));
    setText(find(".rhythm"), bed.stale ? "" : bed.card.rhythm);
    setText(find(".notice"), bed.traceNotice);
    this.#vitals.show(bed);
  }

  draw(nowMs) {
    if (this.onScreen && !this.bed.traceNotice) this.#scope.draw(this.bed, nowMs);
  }
}

/** The number of columns that gives the largest tiles, with every bed in sight if they can be. */
function bestColumns(count, width, height) {
  const most = Math.max(1, Math.min(count, Math.floor(width / TILE.minWidthPx)));
  const tileHeight = (columns) => height / Math.ceil(count / columns);
  const size = (columns) => Math.min(width / columns / TILE.aspect, tileHeight(columns));
  const fitting = Array.from({ length: most }, (_, i) => i + 1).filter(
    (c) => tileHeight(c) >= TILE.minHeightPx,
  );
  return fitting.sort((a, b) => size(b) - size(a))[0] ?? most;
}

export class WardPage {
  #tiles = new Map();

  show(beds) {
    // Sized by the window, not by the room left, so that an alarm's banner moves no bed.
    const columns = bestColumns(beds.length, innerWidth, 0.8 * innerHeight);
    byId("ward").style.setProperty("--columns", columns);
    const tiles = keyed(
      this.#tiles,
      beds,
      (bed) => bed,
      (bed) => new Tile(bed),
    );
    arrange(
      byId("ward"),
      tiles.map((tile) => tile.element),
    );
    for (const tile of tiles) tile.show();
  }

  draw(nowMs) {
    for (const tile of this.#tiles.values()) tile.draw(nowMs);
  }
}
