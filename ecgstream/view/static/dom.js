// Helpers for the DOM. Text only ever goes in as text, so that a name cannot carry markup.

export const byId = (id) => document.getElementById(id);

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

const BEAT_COLOURS = { N: "muted", V: "ventricular", Fu: "ventricular", S: "atrial", F: "fetal" };
const beatInks = new Map();

/** The colour of a beat's letter. */
export function beatInk(letter) {
  const name = BEAT_COLOURS[letter] ?? "text";
  if (!beatInks.has(name)) beatInks.set(name, colour(name));
  return beatInks.get(name);
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const bedAddress = (name) => `/bed/${encodeURIComponent(name)}`;

const CLOCK = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });

export const clockTime = (epochS) => CLOCK.format(epochS * 1000);

export const minutesAndSeconds = (s) => `${Math.floor(s / 60)}:${String(s % 60).padStart(2, "0")}`;

export const voltage = (mv) => (mv < 0.1 ? `${mv * 1000} µV` : `${mv} mV`);

/** Leaves an unchanged node alone: rewriting it would cost a layout and drop a selection. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setData(element, key, value) {
  if (element.dataset[key] !== value) element.dataset[key] = value;
}

/** Makes `children` the children of `parent`, moving as few as it can, so that clicks land. */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, index) => {
    if (parent.children[index] !== child)
      parent.insertBefore(child, parent.children[index] ?? null);
  });
}

/** Keeps one view for each item, by key, and returns them in the items' order. */
export function keyed(views, items, keyOf, create) {
  const keys = new Set(items.map(keyOf));
  for (const [key, view] of views) {
    if (keys.has(key)) continue;
    view.dispose?.();
    views.delete(key);
  }
  return items.map((item) => {
    if (!views.has(keyOf(item))) views.set(keyOf(item), create(item));
    return views.get(keyOf(item));
  });
}
