// The calibration's pairs over time. Series differ in shape as well as in colour.

import { h } from "../dom.js";
import { clock, date, inUnit, localDigits, unit } from "../format.js";
import { store } from "../store.js";

const MARGIN = { left: 38, right: 12, top: 10, bottom: 24 };
const HOUR_MS = 3_600_000;
const GAP_MS = 6 * HOUR_MS;
const LONGEST_BY_CLOCK_MS = 40 * HOUR_MS;
const HOURS_PER_TICK = [0.25, 0.5, 1, 2, 3, 4, 6, 12, 24];
const UNITS_PER_TICK = [0.5, 1, 2, 5, 10, 20, 50, 100, 200];
const WIDTH_PER_TICK = 85;

/** Each series has a `name`, a `kind` (line, dashes or dots) and `[time, mg/dL]` points. */
export function chart(description, series) {
  const box = document.querySelector(".plot");
  const [width, height] = box ? [box.clientWidth, box.clientHeight] : [400, 200];
  if (!box) requestAnimationFrame(store.redraw); // Its size is known once it is on the page.
  const points = series.flatMap((one) => one.points);
  const times = [...new Set(points.map(([time]) => time))].sort((a, b) => a - b);
  const x = (times.at(-1) - times[0] > LONGEST_BY_CLOCK_MS ? orderScale : timeScale)(times, width);
  const y = glucoseScale(
    points.map(([, value]) => inUnit(value)),
    height,
  );
  const placed = ({ points }) =>
    points.map(([time, value], n) => [
      x.at(time),
      y.at(inUnit(value)),
      time - points[n - 1]?.[0] < GAP_MS,
    ]);
  return h(
    "figure.chart",
    h(
      "div.plot",
      h(
        "svg",
        { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description },
        y.ticks.map((tick) => [
          h("path.grid", { d: `M${MARGIN.left} ${y.at(tick)}H${width}` }),
          h("text.upright", { x: MARGIN.left - 8, y: y.at(tick) + 4 }, localDigits(tick)),
        ]),
        x.ticks.map((tick) => h("text", { x: x.at(tick), y: height - 5 }, x.label(tick))),
        series.map((one) => marks(one.kind, placed(one))),
      ),
    ),
    h("figcaption", h("span", unit()), series.filter((one) => one.points.length).map(legend)),
  );
}

function marks(kind, points) {
  const shape = ([x, y, joined]) => (kind !== "dots" && joined ? `L${x} ${y}` : `M${x} ${y}h0`);
  return h("path", { class: kind, d: points.map(shape).join("") });
}

function legend({ name, kind }) {
  const sample =
    kind === "line" || kind === "dashes"
      ? [
          [1, 7],
          [21, 7, true],
        ]
      : [[11, 7]];
  return h(
    "span",
    h("svg", { viewBox: "0 0 22 14", "aria-hidden": "true" }, marks(kind, sample)),
    name,
  );
}

function timeScale(times, width) {
  const last = Math.max(...times) + HOUR_MS / 12;
  const first = Math.min(...times, last - HOUR_MS) - HOUR_MS / 12;
  const room = width - MARGIN.left - MARGIN.right;
  const wanted = ((last - first) / HOUR_MS) * (WIDTH_PER_TICK / room);
  const step = HOUR_MS * (HOURS_PER_TICK.find((hours) => hours >= wanted) ?? wanted);
  const at = (time) => MARGIN.left + (room * (time - first)) / (last - first);
  const ticks = [];
  for (let tick = new Date(first).setHours(0, 0, 0, 0); tick <= last; tick += step) {
    if (tick >= first && at(tick) < width - 30) ticks.push(tick);
  }
  const midnight = (tick) => tick === new Date(tick).setHours(0, 0, 0, 0);
  const label = (tick) => (step >= 24 * HOUR_MS || midnight(tick) ? date(tick) : clock(tick));
  return { at, ticks, label };
}

/** After a renewal the pairs lie days apart, so they are spaced evenly and each day is named. */
function orderScale(times, width) {
  const room = width - MARGIN.left - MARGIN.right;
  const places = new Map(times.map((time, n) => [time, (n + 0.5) / times.length]));
  const at = (time) => MARGIN.left + room * places.get(time);
  const ticks = [];
  times.forEach((time, n) => {
    const isNewDay = !n || date(time) !== date(times[n - 1]);
    const fits = !ticks.length || at(time) - at(ticks.at(-1)) > WIDTH_PER_TICK;
    if (isNewDay && fits && at(time) < width - 30) ticks.push(time);
  });
  return { at, ticks, label: date };
}

function glucoseScale(values, height) {
  const slack = inUnit(8);
  const [least, most] = [Math.min(...values) - slack, Math.max(...values) + slack];
  const step = UNITS_PER_TICK.find((units) => units >= (most - least) / 5);
  const [bottom, top] = [Math.floor(least / step), Math.ceil(most / step)];
  const room = height - MARGIN.top - MARGIN.bottom;
  return {
    at: (value) => MARGIN.top + (room * (top - value / step)) / (top - bottom),
    ticks: Array.from({ length: top - bottom + 1 }, (_, place) => (bottom + place) * step),
  };
}
