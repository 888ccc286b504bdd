// The band above every page, which cannot be scrolled away: outages, and each alarming bed.

import {
  arrange,
  bedAddress,
  byId,
  clockTime,
  fromTemplate,
  keyed,
  minutesAndSeconds,
  setText,
} from "./dom.js";
import { request } from "./link.js";
import { byUrgency } from "./station.js";
import { everyTick } from "./timers.js";

const FLASH_PHASE_TICKS = { high: 1, medium: 3 };
const CARD_WIDTH_REM = 27;
const MAX_ROWS = 2;
const REFUSAL_MS = 6000;
const PRIORITY_WORDS = { high: "High", medium: "Medium", technical: "Technical", low: "Low" };

let refusalTimer;

export function showRefusal(text) {
  setText(byId("refusal"), text);
  byId("refusal").hidden = false;
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => (byId("refusal").hidden = true), REFUSAL_MS);
}

/** The page changes only when the monitor answers, so every viewer sees the same. */
export const sendCommand = (action, bed, more = []) =>
  request(action, [["bed", bed], ...more], "POST").catch((error) =>
    showRefusal(`Not sent to ${bed}: ${error.message}`),
  );

/** Names the alarms that are on the screen, so that a slow request answers no later one. */
export const acknowledge = (bed, alarms) =>
  sendCommand(
    "acknowledge",
    bed,
    alarms.map((alarm) => ["alarm", alarm.key]),
  );

const isLastKnown = (alarm, bed) => alarm.last_known || Boolean(bed.station.outage);

/** The CSS classes that give an alarm its colour, and its flashing while it wants an answer. */
export function alarmClasses(alarm, bed) {
  if (alarm.acknowledged) return `${alarm.priority} answered`;
  return `${alarm.priority} ${alarm.repeat || isLastKnown(alarm, bed) ? "answered" : "loud"}`;
}

export const pauseWords = (bed) =>
  bed.card.audio_paused_s && !bed.stale
    ? `Audio paused ${minutesAndSeconds(bed.card.audio_paused_s)}`
    : "";

export const standbyWords = (bed) =>
  bed.card.standby_s && !bed.stale
    ? `Standby: no alarms for ${minutesAndSeconds(bed.card.standby_s)}`
    : "";

export const offWords = ({ card }) =>
  card.alarms_off.length ? `Off: ${card.alarms_off.join(", ")}` : "";

function calmWords(liveBeds) {
  const standing = liveBeds.filter((bed) => bed.card.standby_s).length;
  const words = liveBeds.length > standing ? "No alarms" : "No bed is being monitored";
  return standing ? `${words} · ${standing} in standby` : words;
}

function stateWords(alarm, bed) {
  if (isLastKnown(alarm, bed)) return "last known";
  if (alarm.acknowledged) return "acknowledged";
  return alarm.latched ? "ended" : alarm.repeat ? `repeat ${alarm.repeat}` : "";
}

class Card {
  element = fromTemplate("alarm-template");

  constructor(name) {
    setText(this.element.querySelector(".name"), name);
    this.element.querySelector("a").href = bedAddress(name);
  }

  show(bed) {
    const { alarms } = bed;
    const [alarm, ...others] = alarms;
    const detail = [
      PRIORITY_WORDS[alarm.priority],
      stateWords(alarm, bed),
      pauseWords(bed),
      others.length ? `also ${others.map((other) => other.title).join(", ")}` : "",
      // The figure is that of the moment of raising, and must not pass for the present one.
      clockTime(alarm.epoch_s),
      alarm.particulars,
    ]
      .filter(Boolean)
      .join(" · ");
    this.element.className = `alarm ${alarmClasses(alarm, bed)}`;
    this.element.title = detail;
    Object.assign(this.element.querySelector("a").dataset, { bed: bed.name, alarm: alarm.key });
    setText(this.element.querySelector(".title"), alarm.title);
    setText(this.element.querySelector(".detail"), detail);
    this.element.querySelector("button").onclick = () => acknowledge(bed.name, alarms);
    this.element.querySelector("button").hidden = !bed.canAcknowledge;
  }
}

export class Banner {
  #cards = new Map();

  constructor() {
    let ticks = 0;
    everyTick(() => {
      ticks++;
      for (const [priority, phaseTicks] of Object.entries(FLASH_PHASE_TICKS)) {
        document.body.classList.toggle(`${priority}-dim`, ticks % (2 * phaseTicks) >= phaseTicks);
      }
    });
  }

  show(station) {
    const { outage } = station;
    const alarming = station.beds
      .filter((bed) => bed.card.alarms.length)
      .sort((a, b) => byUrgency(a.alarms[0], b.alarms[0]));
    byId("outage").hidden = !outage;
    setText(byId("outage"), outage ? `${outage.title}. ${outage.detail}` : "");
    byId("calm").hidden = Boolean(outage) || alarming.length > 0;
    setText(byId("calm"), calmWords(station.beds.filter((bed) => !bed.stale)));

    const remPx = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const room = MAX_ROWS * Math.max(1, Math.floor(innerWidth / (CARD_WIDTH_REM * remPx)));
    this.#showCards(alarming.slice(0, room), room / MAX_ROWS);
    this.#showRest(alarming.slice(room));

    const first = alarming.find((bed) => !bed.alarms[0].acknowledged);
    const news = outage?.title ?? (first && `${first.name}: ${first.alarms[0].title}`);
    const title = news ? `${news} · ecgstream` : "ecgstream";
    if (document.title !== title) document.title = title;
  }

  #showCards(beds, columns) {
    const cards = keyed(
      this.#cards,
      beds,
      (bed) => bed.name,
      (bed) => new Card(bed.name),
    );
    cards.forEach((card, index) => card.show(beds[index]));
    const rows = Math.ceil(beds.length / columns);
    byId("alarms").style.setProperty("--columns", Math.ceil(beds.length / rows) || 1);
    arrange(
      byId("alarms"),
      cards.map((card) => card.element),
    );
  }

  #showRest(beds) {
    const line = byId("more-alarms");
    line.hidden = !beds.length;
    if (!beds.length) return;
    line.className = alarmClasses(beds[0].alarms[0], beds[0]);
    const names = beds.map((bed) => `${bed.name} ${bed.alarms[0].title}`);
    setText(line, `${beds.length} more: ${names.join(" · ")}`);
  }
}
