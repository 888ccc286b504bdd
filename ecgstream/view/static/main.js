// The central station. The ward and every bed's address are one document, so that moving between
// them keeps the session, and the browser's leave to play sound.

import { Banner } from "./banner.js";
import { BedPage } from "./bed.js";
import { byId, clockTime, setText } from "./dom.js";
import { Link } from "./link.js";
import { Sound } from "./sound.js";
import { Station } from "./station.js";
import { everyFrame, everyTick } from "./timers.js";
import { WardPage } from "./ward.js";

Bokeh.set_log_level("warn");

const station = new Station();
const banner = new Banner();
const wardPage = new WardPage();
const bedPage = new BedPage();
const sound = new Sound();
// News waits for the next frame or tick, as showing it at once would cost a frame of its own.
let outdated = false;

const link = new Link({
  onPlots(bokehDocument) {
    bedPage.paper.attach(bokehDocument);
    bedPage.review.draw();
  },
  onLost(lost) {
    station.serverLost = lost;
    show();
  },
  onUpdate(update) {
    if (station.apply(update)) outdated = true;
    soundAlarms();
  },
});

function openBedName() {
  const [, name] = location.pathname.match(/^\/bed\/(.+)$/) ?? [];
  try {
    return name ? decodeURIComponent(name) : null;
  } catch {
    return name; // typed by hand, with a bare %
  }
}

function emptyWords(name, bed) {
  if (!station.connected) return station.outage ? "" : "Connecting…";
  if (name !== null) return bed ? "" : `Waiting for a bed named “${name}”`;
  return station.beds.length ? "" : "No beds yet. They appear here as their monitors start.";
}

function show() {
  outdated = false;
  const name = openBedName();
  const bed = station.bed(name);
  const count = station.beds.length;
  setText(byId("census"), station.connected ? `${count} ${count === 1 ? "bed" : "beds"}` : "");
  setText(byId("empty"), emptyWords(name, bed));
  byId("ward").hidden = name !== null || !count;
  byId("bed").hidden = !bed;
  banner.show(station);
  wardPage.show(name === null ? station.beds : []);
  bedPage.show(bed);
}

function soundAlarms() {
  if (station.outage) return sound.update([{ key: station.outage.title, priority: "technical" }]);
  sound.update(station.beds.flatMap((bed) => bed.card.alarms.filter((alarm) => alarm.audible)));
}

function route() {
  link.open(openBedName());
  show();
}

addEventListener("popstate", route);
addEventListener("resize", show);
addEventListener("click", (event) => {
  const anchor = event.target.closest("a[href]");
  if (!anchor || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if (anchor.pathname !== location.pathname) {
    history.pushState(null, "", anchor.pathname);
    route();
  } else if (anchor.dataset.alarm) {
    bedPage.review.open(anchor.dataset.bed, anchor.dataset.alarm);
  }
});

everyTick(() => {
  if (outdated) show();
  setText(byId("clock"), clockTime(Date.now() / 1000));
  soundAlarms();
});

everyFrame((nowMs) => {
  if (outdated) show();
  wardPage.draw(nowMs);
  bedPage.draw(nowMs);
});

route();
