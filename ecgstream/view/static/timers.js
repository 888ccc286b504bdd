// Timers that keep going in a hidden tab, where an outage must still be noticed and heard.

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
