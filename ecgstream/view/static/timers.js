// The page's clocks. Ticks keep going in a hidden tab, where an outage must still be heard.

import { clamp } from "./dom.js";

const REFRESH_MS = 1000 / 60;
const FRAME_MS = { smooth: 2 * REFRESH_MS, slowest: 6 * REFRESH_MS };
const LATE_MS = 1.25 * REFRESH_MS;

const listeners = new Set();

new Worker("/assets/metronome.js").onmessage = () => listeners.forEach((listener) => listener());

/** Calls `listener` four times a second. */
export const everyTick = (listener) => listeners.add(listener);

export function sleep(ms) {
  const untilMs = performance.now() + ms;
  return new Promise((resolve) =>
    everyTick(function wake() {
      if (performance.now() < untilMs) return;
      listeners.delete(wake);
      resolve();
    }),
  );
}

/** Calls `draw(nowMs)` for each frame of the sweep, less often on a machine that is struggling. */
export function everyFrame(draw) {
  let intervalMs = FRAME_MS.smooth;
  let dueMs = performance.now();
  requestAnimationFrame(function frame() {
    const nowMs = performance.now();
    const late = nowMs - dueMs > LATE_MS;
    intervalMs = clamp(intervalMs + (late ? 4 : -0.5), FRAME_MS.smooth, FRAME_MS.slowest);
    dueMs = nowMs + intervalMs;
    // An animation frame that draws nothing still costs, so none is asked for until it is due.
    setTimeout(() => requestAnimationFrame(frame), intervalMs - REFRESH_MS / 2);
    draw(nowMs);
  });
}
