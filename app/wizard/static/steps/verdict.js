import { h } from "../dom.js";
import { date } from "../format.js";
import { chart } from "../parts/chart.js";
import { button, callout, primary, screen } from "../parts/controls.js";
import { icon } from "../parts/icons.js";
import { recalibrateDialog } from "../parts/menu.js";
import { go, openDialog } from "../store.js";

const BASELINES = {
  mean: "always your average",
  median: "always your usual value",
  "time-of-day": "by the time of day",
  "last-reference": "your last reference",
};

export function verdict({ verdict }) {
  const { verified, withdrawn, held_out: points } = verdict;
  const again = (kind) => button("Calibrate again", () => openDialog(recalibrateDialog), { kind });
  const daily = (kind) => button("Go to the daily display", () => go("daily"), { kind });
  const more = primary("Measure more", () => go("day"));
  return screen(
    {
      title: verified ? "Verified" : "Unverified",
      lead: verified
        ? "On measurements it had not seen, the sensor beat guessing."
        : "The sensor has not shown that it follows your glucose, so you get no numbers.",
      beside: h(
        "span.seal",
        { class: verified ? "good" : "warning" },
        icon(verified ? "good" : "warning"),
      ),
      alerts: verdict.paused && callout("warning", `Values are paused. ${verdict.paused}`),
      actions: verified
        ? [button("Back to the day", () => go("day")), daily("primary")]
        : [daily(), withdrawn ? again("primary") : more],
    },
    h(
      "div.columns.uneven",
      h("section.stack", scores(verdict), verified ? limits(verdict) : nextSteps(verdict)),
      points.length > 0 && points.every((point) => point.time) && h("section.panel", plot(points)),
    ),
    verdict.notes.length > 0 &&
      h(
        "section.stack",
        h("h2", "What it relies on"),
        h(
          "ul.next",
          verdict.notes.map((note) => h("li", note)),
        ),
      ),
  );
}

function scores({ error_pct, baseline_error_pct, baseline, classifies }) {
  const score = (name, percent, detail) =>
    h("div", h("dt", name), h("dd", h("b", `${percent.toFixed(1)}%`), h("small", detail)));
  const error = classifies ? "wrong classes" : "average error";
  return h(
    "dl.scores",
    score("Sensor", error_pct, error),
    score("Guessing", baseline_error_pct, BASELINES[baseline] ?? baseline),
  );
}

function limits({ limits, expires, pairs }) {
  return [
    limits.length > 0 && callout("info", limits.join(" ")),
    h(
      "p.hint",
      `Tested on ${pairs} pairs`,
      expires && `, and valid until ${date(expires)}`,
      ". Later days can be worse, so make a spot check now and then.",
    ),
  ];
}

function nextSteps({ withdrawn, shortfalls, reasons, notes }) {
  const advice = [...new Set(shortfalls.map((shortfall) => shortfall.advice))];
  const told = [withdrawn, ...notes, ...shortfalls.map((shortfall) => shortfall.problem)];
  const others = reasons.filter((reason) => !told.some((text) => text && reason.includes(text)));
  return [
    h("p.hint", shortfalls.map((shortfall) => shortfall.problem).join(" ")),
    h("h2", "What to do next"),
    h(
      "ul.next",
      [withdrawn, ...others, ...advice].filter(Boolean).map((text) => h("li", text)),
    ),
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
