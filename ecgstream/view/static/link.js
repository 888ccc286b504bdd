// The Bokeh session that feeds the page: opened, watched, and opened again when it falls silent.

import { byId } from "./dom.js";
import { everyTick, sleep } from "./timers.js";

const PLOTS = ["paper-plot", "patient-trend", "fetal-trend"];
const SILENCE_MS = 3000;
const START_UP_MS = 7000;
const CLOCK_DRIFT_MS = 0.1; // allowed for at each update
const RETRY_MS = 1500;
const REQUEST_TIMEOUT_MS = 15000;
const RECEIPT_EVERY = 5;

/** Asks the view server for JSON, and throws its own words if it refuses. */
export async function request(path, parameters = {}, method = "GET") {
  const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  const response = await fetch(`/api/${path}?${new URLSearchParams(parameters)}`, {
    method,
    signal,
  });
  if (response.status === 401) location.reload();
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export class Link {
  #page;
  #model = null;
  #openBed = null;
  #heardMs = performance.now() + START_UP_MS;
  #updates = 0;
  #lost = false;

  /** `page` has onPlots(document), onUpdate(update) and onLost(lost). */
  constructor(page) {
    this.#page = page;
    everyTick(() => this.#watch());
    this.#keepSession();
  }

  /** Names the bed whose leads, log and trends the server should send, or null for the ward. */
  open(bed) {
    this.#openBed = bed;
    this.#model?.setv({ open_bed: bed });
  }

  #watch() {
    const lost = performance.now() - this.#heardMs > SILENCE_MS;
    if (lost !== this.#lost) this.#page.onLost((this.#lost = lost));
  }

  async #keepSession() {
    for (;;) {
      try {
        await this.#runSession();
      } catch (error) {
        console.info("No session with the view server:", error);
        await sleep(RETRY_MS);
      }
    }
  }

  async #runSession() {
    const session = await this.#pullSession();
    const bokehDocument = session.document;
    try {
      const before = this.#updates;
      await this.#attach(bokehDocument);
      // The first update is much the largest.
      for (let ms = 0; this.#updates === before && ms < REQUEST_TIMEOUT_MS; ms += RETRY_MS)
        await sleep(RETRY_MS);
      // One quiet check may only mean that this tab was asleep, with updates still queued.
      for (let quietChecks = 0; quietChecks < 2; quietChecks = this.#lost ? quietChecks + 1 : 0) {
        await sleep(RETRY_MS);
      }
    } finally {
      this.#model = null;
      session.close();
      bokehDocument.views_manager?.clear();
      Bokeh.documents.splice(Bokeh.documents.indexOf(bokehDocument), 1);
    }
  }

  async #pullSession() {
    const { token } = await request("session", {}, "POST");
    const url = `${location.origin.replace("http", "ws")}/station/ws`;
    // Bokeh's embedding functions keep the session to themselves, and it could never be closed.
    const pulled = Bokeh.require("client/connection").pull_session(url, token);
    const session = await Promise.race([pulled, sleep(REQUEST_TIMEOUT_MS)]);
    if (session) return session;
    pulled.then((late) => late.close()).catch(() => {});
    throw new Error("the websocket did not answer");
  }

  async #attach(bokehDocument) {
    const model = (this.#model = bokehDocument.get_model_by_name("link"));
    let quickestMs = Infinity;
    model.properties.changes.change.connect(() => {
      const update = JSON.parse(model.changes);
      // An update counts from when it was sent, so that a backlog on a slow link is not live.
      quickestMs = Math.min(quickestMs + CLOCK_DRIFT_MS, performance.now() - update.sent_ms);
      this.#heardMs = update.sent_ms + quickestMs;
      this.#updates++;
      this.#watch();
      this.#page.onUpdate(update);
      // The server stops sending when receipts stop, so a frozen tab piles nothing up.
      if (update.number % RECEIPT_EVERY === 0) model.received = update.number;
    });
    // The server adds the plots, in this order, when a bed is first opened.
    const slots = [null, ...PLOTS.map(byId)];
    await Bokeh.embed.add_document_standalone(bokehDocument, document.body, slots);
    bokehDocument.on_change((event) => {
      if (event.kind === "RootAdded") this.#page.onPlots(bokehDocument);
    });
    model.setv({ open_bed: this.#openBed, received: 0 });
  }
}
