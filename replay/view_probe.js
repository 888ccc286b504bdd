// Injected by replay/view.py. Ten times a second it notes the age of the newest sample drawn
// on each trace, which is how long a sample takes from the monitor's clock to the page.

const ages = new Uint32Array(10_000); // a count for each millisecond, so the probe does not grow
let frames = 0;
let staleLooks = 0;

setInterval(() => {
  const traces = document.querySelectorAll("#ward canvas, #bed:not([hidden]) #paper");
  for (const trace of traces) {
    const ms = Math.round(Date.now() - 1000 * trace.shownEpochS);
    if (ms >= 0) ages[Math.min(ms, ages.length - 1)]++;
  }
  if (document.querySelector(".blank")) staleLooks++;
}, 97);

const requestFrame = window.requestAnimationFrame;
window.requestAnimationFrame = (callback) =>
  requestFrame((ms) => {
    if (callback.name === "frame") frames++;
    callback(ms);
  });

window.takeProbe = () => {
  const taken = { ages: [...ages], frames, staleLooks };
  ages.fill(0);
  frames = staleLooks = 0;
  return taken;
};
