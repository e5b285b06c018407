// Glucose and times as the person reads them.

import { now, store } from "./store.js";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
// Only the mark follows the locale. The digits stay those that a meter shows.
const DECIMAL_MARK = new Intl.NumberFormat([], { numberingSystem: "latn" }).format(0.5)[1];
const DECIMAL = /(?<![\w.:/]|firmware is now |Bluetooth )\d+\.\d(?!\w|\.\d)/g;
const TIME = /\b(\d{4}-\d\d-\d\d) (\d\d:\d\d)\b/g;

export const OFF_SCALE = { low: "LO", high: "HI" };

export const localDigits = (text) => String(text).replace(".", DECIMAL_MARK);

/** A sentence from the server, with its numbers and dates as this browser writes them. */
export const prose = (text) =>
  text
    .replace(DECIMAL, localDigits)
    .replace(TIME, (_, day, time) => `${date(`${day}T${time}`)}, ${clock(`${day}T${time}`)}`);

export const unit = () => store.state.unit?.name ?? "mg/dL";
export const otherUnit = () => (unit() === "mg/dL" ? "mmol/L" : "mg/dL");
export const inUnit = (mgDl) => mgDl / (store.state.unit?.in_mg_dl ?? 1);
export const number = (value, places = 0) => localDigits(value.toFixed(places));
export const digits = (mgDl) => number(inUnit(mgDl), unit() === "mg/dL" ? 0 : 1);
export const glucose = (mgDl) => `${digits(mgDl)} ${unit()}`;
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) => text[0].toUpperCase() + text.slice(1);

export function range(low, high) {
  if (low && high) return `${digits(low)} to ${digits(high)}`;
  return low ? `${digits(low)} and up` : `Below ${digits(high)}`;
}

export const clock = (time) => new Date(time).toLocaleTimeString([], { timeStyle: "short" });
export const date = (time) =>
  new Date(time).toLocaleDateString([], { day: "numeric", month: "short" });

export const weekday = (time) =>
  new Date(time).toLocaleDateString([], { weekday: "long", day: "numeric", month: "long" });

/** The time, with its date unless that is today. */
export function moment(time) {
  return date(time) === date(now()) ? clock(time) : `${date(time)}, ${clock(time)}`;
}

export function span(milliseconds) {
  const minutes = Math.round(milliseconds / MINUTE);
  const parts = [
    [Math.floor(minutes / 60), "h"],
    [minutes % 60, "min"],
  ];
  return (
    parts
      .filter(([n]) => n)
      .map((part) => part.join(" "))
      .join(" ") || "0 min"
  );
}

export function age(time) {
  const passed = now() - Date.parse(time);
  if (passed >= 2 * DAY) return `${Math.round(passed / DAY)} days ago`;
  return passed < MINUTE ? "just now" : `${span(passed)} ago`;
}
