// Runs in a worker, whose timers the browser does not slow down in a hidden tab.

const TICK_MS = 250;

setInterval(() => postMessage(null), TICK_MS);
