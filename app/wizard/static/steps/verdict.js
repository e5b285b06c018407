import { h } from "../dom.js";
import { number, prose, weekday } from "../format.js";
import { chart } from "../parts/chart.js";
import { bullets, button, callout, primary, screen } from "../parts/controls.js";
import { icon } from "../parts/icons.js";
import { recalibrateDialog } from "../parts/menu.js";
import { hasExpired, renewalAlert } from "../parts/renewing.js";
import { go, openDialog } from "../store.js";

const BASELINES = {
  mean: "always your average",
  median: "always your usual value",
  "time-of-day": "by the time of day",
  "last-reference": "your last reference",
};

const OUTCOMES = {
  verified: ["Verified", "good", "good", "On measurements it had not seen, the sensor beat guessing."],
  paused: ["Paused", "warning", "warning", "It passed, but a reference has disagreed since. Another one must decide."],
  withdrawn: ["Withdrawn", "warning", "warning", "It passed, but later references contradicted it, so you get no numbers."],
  expired: ["Expired", "info", "clock", "It passed when it was made, but is now too old to give numbers."],
  unverified: [
    "Unverified",
    "warning",
    "warning",
    "The sensor has not shown that it follows your glucose, so you get no numbers.",
  ],
};

export function verdict(state) {
  const { verdict } = state;
  const { verified, held_out: points } = verdict;
  const outcome = hasExpired(state) ? "expired" : state.standing;
  const [title, tone, symbol, lead] = OUTCOMES[outcome];
  return screen(
    {
      title,
      lead,
      beside: h("span.seal", { class: tone }, icon(symbol)),
      alerts: [
        verdict.paused && callout("warning", verdict.paused),
        renewalAlert(state),
      ],
      actions: actions(outcome, state),
    },
    h(
      "div.columns.uneven",
      h("section.stack", scores(verdict), verified ? limits(state) : nextSteps(verdict)),
      points.length > 0 && points.every((point) => point.time) && h("section.panel", plot(points)),
    ),
    verdict.notes.length > 0 &&
      h("section.stack", h("h2", "What it relies on"), bullets(verdict.notes)),
  );
}

function actions(outcome, { verdict, calibrating }) {
  const daily = (kind) => button("Go to the daily display", () => go("daily"), { kind });
  if (outcome === "verified") return [button("Measure more", () => go("day")), daily("primary")];
  if (outcome === "paused") return daily("primary");
  if (calibrating) return [daily(), primary("Go on calibrating", () => go("day"))];
  if (outcome === "expired") return [daily(), primary("Renew", () => go("renewal"))];
  if (verdict.withdrawn)
    return [daily(), primary("Calibrate again", () => openDialog(recalibrateDialog))];
  return [daily(), primary("Measure more", () => go("day"))];
}

function scores({ error_pct, baseline_error_pct, baseline, classifies }) {
  const score = (name, percent, detail) =>
    h("div", h("dt", name), h("dd", h("b", `${number(percent, 1)}%`), h("small", detail)));
  const error = classifies ? "wrong classes" : "average error";
  return h(
    "dl.scores",
    score("Sensor", error_pct, error),
    score("Guessing", baseline_error_pct, BASELINES[baseline] ?? baseline),
  );
}

function limits(state) {
  const { limits, expires, pairs } = state.verdict;
  if (hasExpired(state)) return h("p.hint", `Tested on ${pairs} pairs. It expired on ${weekday(expires)}.`);
  return [
    limits.length > 0 && callout("info", limits.join(" ")),
    h(
      "p.hint",
      `Tested on ${pairs} pairs`,
      expires && `, and valid until ${weekday(expires)}`,
      ". Later days can be worse, so make a spot check now and then.",
    ),
  ];
}

function nextSteps({ withdrawn, shortfalls, reasons, notes }) {
  const advice = [...new Set(shortfalls.map((shortfall) => shortfall.advice))];
  const told = [withdrawn, ...notes, ...shortfalls.map((shortfall) => shortfall.problem)];
  const others = reasons.filter((reason) => !told.some((text) => text && reason.includes(text)));
  return [
    h("p.hint", prose(shortfalls.map((shortfall) => shortfall.problem).join(" "))),
    h("h2", "What to do next"),
    bullets([withdrawn, ...others, ...advice].filter(Boolean)),
  ];
}

function plot(heldOut) {
  const series = (name, kind, key) => ({
    name,
    kind,
    points: heldOut.map((point) => [Date.parse(point.time), point[key]]),
  });
  return chart("The sensor's estimates and the guesses, against the reference", [
    series("Guess", "dashes", "baseline_mg_dl"),
    series("Reference", "line", "reference_mg_dl"),
    series("Sensor", "dots", "estimate_mg_dl"),
  ]);
}
