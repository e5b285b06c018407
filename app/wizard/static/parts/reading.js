// The large value, or the reason why there is none. It goes blank by this page's own clock.

import { h } from "../dom.js";
import { age, localDigits, prose, range, unit } from "../format.js";
import { now } from "../store.js";
import { icon } from "./icons.js";
import { glucoseWarning } from "./warning.js";

const STEADY_MG_DL_MIN = 0.5;
const REFUSALS = {
  unverified: "The calibration is unverified",
  expired: "The calibration has expired",
  "wrong-meter": "This is another meter",
  "not-calibrated": "Not calibrated yet",
  "needs-check": "Another measurement is needed",
  "poor-signal": "The signal was too poor",
  "unfamiliar-input": "Outside what it knows",
  "rate-mismatch": "The sensor's timing is off",
};

export function reading({ current, lasts_s, on_meter, usual_mg_dl, history, paused }, doubted) {
  const fresh = current && now() - Date.parse(current.time) < 1000 * lasts_s;
  const region = (...content) =>
    h("div.reading", { role: "group", "aria-label": "Current glucose" }, content);
  if (!fresh) {
    const last = history.at(-1);
    const why = last
      ? `The last measurement was ${age(last.time)}, which is too old to show.`
      : "Nothing has been measured yet.";
    return region(none(), h("p", why), h("p.hint", "Rest your finger on the sensor and measure."));
  }
  if (current.status !== "ok") {
    const asks = doubted && current.reasons[0] === doubted.text;
    return region(
      none(),
      h("h2", paused ? "Paused for a second reference" : asks ? "Whose finger was it?" : REFUSALS[current.status]),
      h("p.hint", asks ? "The value waits for your answer." : prose(current.reasons.join(" "))),
    );
  }
  return region(
    current.digits ? value(current, usual_mg_dl) : band(current),
    current.reasons.length > 0 && h("p.hint", prose(current.reasons.join(" "))),
    h("p.hint", `Measured ${age(current.time)}`, on_meter && ", and shown on the meter"),
    current.emulated && h("span.badge", "Emulated value"),
  );
}

const none = () => h("p.value.none", { "aria-live": "polite" }, "No value");

function value({ digits, glucose_mg_dl, low_mg_dl, high_mg_dl, trend_mg_dl_min }, [low, high]) {
  const side = glucose_mg_dl < low ? "Low" : glucose_mg_dl > high && "High";
  return [
    h("p.value", { "aria-live": "polite" }, h("b", localDigits(digits)), " ", h("span", unit())),
    h("p.interval", h("b", range(low_mg_dl, high_mg_dl)), " (90% interval)"),
    side && h("p.trend.outside", icon("warning"), `${side}: check with your meter`),
    !glucoseWarning() && trend(trend_mg_dl_min),
  ];
}

function trend(slope) {
  if (slope === null) return h("p.hint", "A trend needs several recent values");
  const name = Math.abs(slope) < STEADY_MG_DL_MIN ? "Steady" : slope > 0 ? "Rising" : "Falling";
  return h("p.trend", icon(name.toLowerCase()), name);
}

function band({ label, low_mg_dl: low, high_mg_dl: high }) {
  return [
    h(
      "p.value.class",
      { "aria-live": "polite" },
      low || high ? `${range(low, high)} ${unit()}` : label,
    ),
    h("p", `Class “${label}”. This calibration gives a class, not a value.`),
  ];
}
