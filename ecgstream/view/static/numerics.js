// The analyses' values on a bed's page, each with its trend, and the beat that they were read from.

import { arrange, byId, fromTemplate, keyed, setText } from "./dom.js";

const UNKNOWN = "---";
// The templates' view boxes.
const TREND = { width: 100, height: 20 };
const BEAT = { width: 300, height: 100, marginPx: 14 };

/** An SVG path through values that fill a box. A null breaks the line. */
function path(values, { width, height }, marginPx, leastSpan) {
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const scale = (height - 2 * marginPx) / Math.max(high - low, leastSpan);
  return values
    .map((value, index) => {
      if (value === null) return "";
      const x = (width * index) / Math.max(values.length - 1, 1);
      const y = height / 2 - (value - (low + high) / 2) * scale;
      const isFirst = (values[index - 1] ?? null) === null;
      return `${isFirst ? "M" : "L"}${x.toFixed(1)} ${y.toFixed(1)}${isFirst ? "h0.1" : ""}`;
    })
    .join("");
}

function setPath(element, data) {
  if (element.getAttribute("d") !== data) element.setAttribute("d", data);
}

function showNumeric(cell, { label, figure, unit, reason, trend, least_span }, stale) {
  const shown = stale ? null : figure;
  setText(cell.querySelector("dt"), label);
  setText(cell.querySelector(".figure"), shown ?? UNKNOWN);
  setText(cell.querySelector("small"), shown === null ? (stale ? "" : (reason ?? "")) : unit);
  setPath(cell.querySelector("path"), path(trend, TREND, 2, least_span));
}

function showBeat(figure, { lead, samples_uv, marks }) {
  setText(figure.querySelector("figcaption"), lead);
  setPath(figure.querySelector(".wave"), path(samples_uv, BEAT, BEAT.marginPx / 2, 1));
  const lines = marks.map(([, share]) => `M${(BEAT.width * share).toFixed(1)} 0v${BEAT.height}`);
  setPath(figure.querySelector(".marks"), lines.join(""));
  figure.title = `The lines, from the left: ${marks.map(([title]) => title).join(", ")}`;
}

function showAll(parent, views, items, key, template, show) {
  const elements = keyed(
    views,
    items,
    (item) => item[key],
    () => fromTemplate(template),
  );
  items.forEach((item, index) => show(elements[index], item));
  arrange(parent, elements);
}

export class Numerics {
  #cells = new Map();
  #beats = new Map();

  show(detail, stale) {
    const numerics = detail?.numerics ?? [];
    const beats = stale ? [] : (detail?.average_beats ?? []);
    byId("measurements").hidden = !numerics.length;
    showAll(byId("numerics"), this.#cells, numerics, "label", "numeric-template", (cell, item) =>
      showNumeric(cell, item, stale),
    );
    showAll(byId("average-beats"), this.#beats, beats, "lead", "beat-template", showBeat);
  }
}
