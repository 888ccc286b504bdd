// What the page knows of the ward, kept up to date from the server's updates.

import { Signal } from "./signal.js";

const BEATS_KEPT = 400;

const OUTAGES = {
  server: { title: "View server lost", detail: "Nothing here is live. Reconnecting…" },
  broker: { title: "Broker lost", detail: "Nothing here is live. Reconnecting…" },
};
const NOT_LIVE = {
  waiting: "Waiting for data",
  offline: "Monitor offline",
  ended: "Monitoring ended",
  fault: "Cannot be shown",
};

const PRIORITIES = ["high", "medium", "technical", "low"];

/** Sorts alarms: those that still want an answer first, then by priority, and ended ones last. */
export const byUrgency = (a, b) =>
  a.acknowledged - b.acknowledged ||
  PRIORITIES.indexOf(a.priority) - PRIORITIES.indexOf(b.priority) ||
  a.latched - b.latched;

class Bed {
  card = null;
  detail = null;
  trace = null;
  fetalTrace = null;
  beats = [];

  constructor(station, name) {
    this.station = station;
    this.name = name;
  }

  apply({ reset, card, detail, trace, fetal_trace, beats }) {
    if (reset) Object.assign(this, { detail: null, trace: null, fetalTrace: null, beats: [] });
    if (card) this.card = card;
    if (detail) this.detail = detail;
    if (trace) this.trace = Signal.extend(this.trace, trace);
    if (fetal_trace) this.fetalTrace = Signal.extend(this.fetalTrace, fetal_trace);
    if (beats) this.beats = this.beats.concat(beats).slice(-BEATS_KEPT);
  }

  /** Why this bed's figures are not live, or "" when they are. */
  get stale() {
    return this.station.outage?.title ?? NOT_LIVE[this.card.state] ?? "";
  }

  /** Why no trace is shown, or "" when one is. */
  get traceNotice() {
    return this.stale || (this.card.has_waveform ? "" : "No waveform");
  }

  get alarms() {
    return this.card.alarms.toSorted(byUrgency);
  }

  get canAcknowledge() {
    const answerable = (alarm) => !alarm.acknowledged && !alarm.last_known;
    return !this.station.outage && this.card.alarms.some(answerable);
  }
}

export class Station {
  #beds = new Map();
  #brokerLost = false;
  serverLost = false;
  connected = false;

  get beds() {
    return [...this.#beds.values()];
  }

  bed(name) {
    return this.#beds.get(name);
  }

  /** What has cut the page off from every bed, if anything. */
  get outage() {
    return this.serverLost ? OUTAGES.server : this.#brokerLost ? OUTAGES.broker : null;
  }

  /** Returns whether anything but the traces has changed. */
  apply({ broker_lost, names, beds }) {
    const linksChanged = !this.connected || broker_lost !== this.#brokerLost;
    this.connected = true;
    this.#brokerLost = broker_lost;
    if (names) {
      const inOrder = names.toSorted(new Intl.Collator([], { numeric: true }).compare);
      this.#beds = new Map(inOrder.map((name) => [name, this.bed(name) ?? new Bed(this, name)]));
    }
    for (const change of beds) this.bed(change.name).apply(change);
    return linksChanged || Boolean(names) || beds.some((change) => change.card || change.detail);
  }
}
