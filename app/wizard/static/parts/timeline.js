// Estimates, references and meals over hours or days. Every kind of mark has a shape of its own.
// Only a CGM's unbroken readings are joined: an estimate says nothing of the time around it.

import { h } from "../dom.js";
import { clock, date, digits, inUnit, unit } from "../format.js";
import { store } from "../store.js";

const MARGIN = { left: 36, right: 6, top: 14, bottom: 34 };
const HOUR_MS = 3_600_000;
const FLOOR_MG_DL = 40;
const LEAST_CEILING_MG_DL = 220;
const WEEK_NEEDS_PX = 560;
const HOUR_LABEL_PX = 62;
const WEDGE = "m0 4l-4.5-8h9z";
const SHAPES = {
  estimates: "h0",
  sticks: "m0-4.5l4.5 4.5-4.5 4.5-4.5-4.5z",
  meals: "m-3-3h6v6h-6z",
  refusals: "m-2.5-2.5l5 5m0-5l-5 5",
  warnings: WEDGE,
  lows: WEDGE,
};
const LEGEND = {
  estimates: ["Estimate"],
  intervals: ["90% interval", "M7 0v12"],
  cgm: ["CGM", "M0 6h14"],
  sticks: ["Finger stick"],
  meals: ["Meal"],
  refusals: ["No value"],
  warnings: ["May be low"],
  lows: ["Reference low"],
  band: ["Target", "M1 1h12v10h-12z"],
};

export const isEmpty = (data) =>
  ["estimates", "refusals", "warnings", "traces", "sticks"].every((name) => !data[name].length);

/** `data` is the server's timeline of `days`. Many days wrap into rows that share one scale. */
export function timeline(id, description, data, days = 1) {
  const box = document.querySelector(`#${id} .plot`);
  const [width, height] = box ? [box.clientWidth, box.clientHeight] : [400, 200];
  requestAnimationFrame(() => {
    const drawn = document.querySelector(`#${id} .plot`);
    if (drawn && (drawn.clientWidth !== width || drawn.clientHeight !== height)) store.redraw();
  });
  const y = glucoseScale(data, height);
  const every = spans(data, days, width).map((span) => row(data, span, y, width, height));
  const hasMarks = ({ paths: { band, ...marks } }) => Object.values(marks).some(Boolean);
  const rows = every.slice(Math.max(every.findIndex(hasMarks), 0)); // From where there is anything.
  const used = (kind) => rows.some(({ paths }) => paths[kind]);
  const classes = data.estimates.some(([, value]) => value === null);
  const plot = ({ span, axes, paths, dense }) =>
    h(
      "div.plot",
      h(
        "svg",
        {
          class: dense && "dense",
          viewBox: `0 0 ${width} ${height}`,
          role: "img",
          "aria-label": days > 1 ? `${description}, from ${date(span[0])}` : description,
        },
        h("path.band", { d: paths.band }),
        axes,
        Object.entries(paths).map(([kind, d]) => kind !== "band" && h("path", { class: kind, d })),
      ),
    );
  return h(
    "figure.chart.timeline",
    { id },
    rows.map(plot),
    h(
      "figcaption.legend",
      Object.entries(LEGEND).map(
        ([kind, [name, d = `M7 6${SHAPES[kind]}`]]) =>
          used(kind) &&
          h(
            "span",
            h("svg", { viewBox: "0 0 14 12", "aria-hidden": "true" }, h("path", { class: kind, d })),
            kind === "intervals" && classes ? "Class" : name,
            kind === "band" && ` (${unit()})`,
          ),
      ),
    ),
  );
}

function spans({ start, end }, days, width) {
  if (days === 1) return [[start, end + HOUR_MS / 3]];
  const each = width >= WEEK_NEEDS_PX ? 7 : 4;
  const after = (count) => new Date(start).setDate(new Date(start).getDate() + count);
  const length = Math.ceil(days / each);
  return Array.from({ length }, (_, place) => [after(place * each), after((place + 1) * each)]);
}

function row(data, span, y, width, height) {
  const [first, last] = span;
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const x = (time) => +(left + ((right - left) * (time - first)) / (last - first)).toFixed(1);
  const inside = (points) => points.filter(([time]) => first <= time && time < last);
  const marks = (kind, points) =>
    inside(points)
      .map(([time, value]) => `M${x(time)} ${y.at(value)}${SHAPES[kind]}`)
      .join("");
  const lane = (kind, times, level) =>
    inside(times.map((time) => [time]))
      .map(([time]) => `M${x(time)} ${level}${SHAPES[kind]}`)
      .join("");
  const joined = (trace) => inside(trace).map(([time, value]) => `${x(time)} ${y.at(value)}`);
  const [low, high] = data.target_mg_dl.map(y.at);
  const under = height - MARGIN.bottom + 9;
  const estimates = inside(data.estimates);
  const paths = {
    band: `M${left} ${high}H${right}V${low}H${left}z`,
    intervals: estimates
      .filter(([, , from, to]) => from || to)
      .map(([time, , from, to]) => `M${x(time)} ${y.at(from ?? 0)}V${y.at(to ?? Infinity)}`)
      .join(""),
    estimates: marks(
      "estimates",
      estimates.filter(([, value]) => value),
    ),
    cgm: data.traces
      .map(joined)
      .map((points) => (points.length ? `M${points.join("L")}h0` : ""))
      .join(""),
    sticks: marks("sticks", data.sticks),
    meals: lane("meals", data.meals, 5),
    refusals: lane("refusals", data.refusals, under),
    warnings: lane("warnings", data.warnings, under),
    lows: lane("lows", data.low_readings, under),
  };
  const level = (value, isLimit) => [
    !isLimit && h("path.grid", { d: `M${left} ${y.at(value)}H${right}` }),
    h(
      "text.upright",
      { class: isLimit && "limit", x: left - 6, y: y.at(value) + 4 },
      digits(value),
    ),
  ];
  const axes = [
    y.ticks.map((value) => level(value, false)),
    data.target_mg_dl.map((value) => level(value, true)),
    timeAxis(span, data.end, x, right, height),
    h("path.low-line", { d: `M${left} ${low}H${right}` }),
  ];
  const crowded = estimates.filter(([time], place) => x(time) - x(estimates[place - 1]?.[0]) < 3);
  return { span, axes, paths, dense: crowded.length > estimates.length / 2 };
}

function timeAxis([first, last], end, x, right, height) {
  const hourWidth = x(first + HOUR_MS) - x(first);
  const inDays = last - first > 48 * HOUR_MS;
  const step = inDays ? 24 : ([2, 3, 4, 6].find((n) => n * hourWidth >= HOUR_LABEL_PX) ?? 12);
  const ticks = [];
  for (let hours = 0; hours <= (last - first) / HOUR_MS + 24; hours += step) {
    const time = new Date(first).setHours(hours, 0, 0, 0);
    if (first <= time && time <= end && time < last) ticks.push(time);
  }
  const dayStyle = hourWidth * 24 > 90 ? { weekday: "short" } : {};
  const dayLabel = (time) =>
    new Date(time).toLocaleDateString([], { ...dayStyle, day: "numeric", month: "short" });
  return ticks.map((time) => [
    h("path.grid", { d: `M${x(time)} ${MARGIN.top}V${height - MARGIN.bottom}` }),
    inDays
      ? h("text.day", { x: x(time) + 2, y: height - 4 }, dayLabel(time))
      : x(time) < right - 18 && h("text", { x: x(time), y: height - 4 }, hourLabel(time)),
  ]);
}

function hourLabel(time) {
  if (!new Date(time).getHours()) return date(time);
  const short = new Date(time).toLocaleTimeString([], { hour: "numeric" });
  return /^\d+$/.test(short) ? clock(time) : short; // A bare number could pass for a date.
}

/** It always holds the target range and every value. Only an interval may run off its edge. */
function glucoseScale({ estimates, traces, sticks, target_mg_dl: [, target] }, height) {
  const values = [...estimates, ...traces.flat(), ...sticks].map(([, value]) => value ?? target);
  const floor = Math.min(FLOOR_MG_DL, ...values);
  const ceiling = Math.max(LEAST_CEILING_MG_DL, ...values.map((value) => 1.15 * value));
  const room = height - MARGIN.top - MARGIN.bottom;
  const share = (value) => (Math.min(Math.max(value, floor), ceiling) - floor) / (ceiling - floor);
  const at = (value) => +(MARGIN.top + room * (1 - share(value))).toFixed(1);
  const steps = unit() === "mg/dL" ? [50, 100, 200] : [5, 10].map((n) => n / inUnit(1));
  const step = steps.find((size) => (room * size) / (ceiling - floor) >= 20) ?? steps.at(-1);
  const ticks = Array.from({ length: ceiling / step }, (_, place) => (place + 1) * step);
  return { at, ticks: ticks.filter((value) => at(target) - at(value) >= 14) };
}
