import { h } from "../dom.js";
import { clock, count, moment, span } from "../format.js";
import { allAlerts } from "../parts/alerts.js";
import { button, callout, link, primary, screen, tally, waiting } from "../parts/controls.js";
import { coverage } from "../parts/coverage.js";
import { measurementsDialog } from "../parts/entries.js";
import { mealAlert, openMeals, usualMealsDialog } from "../parts/meals.js";
import { exportData } from "../parts/menu.js";
import { reminderLinks } from "../parts/reminders.js";
import { renewalAlert } from "../parts/renewing.js";
import { sendStick, stickField } from "../parts/sticks.js";
import { studyPanel } from "../parts/study.js";
import { uploadDialog } from "../parts/upload.js";
import { measuring } from "../parts/waves.js";
import { act, change, now, openDialog, ui } from "../store.js";

export function day(state) {
  const { taken, goal } = state.day;
  const { panel, action, other, onSubmit } = situation(state);
  return screen(
    {
      title: state.study ? "Collecting" : state.calibrating ? "Your calibration day" : "More measurements",
      beside: tally(taken, goal, "measurements"),
      onSubmit,
      alerts: [allAlerts(state), renewalAlert(state), !state.activity && !onSubmit && mealAlert(state)],
      actions: [
        button("Measurements", () => openDialog(measurementsDialog)),
        button("Meals", () => openMeals()),
        other,
        action,
      ],
    },
    h("div.columns", h("section.panel", panel), h("section.panel", state.study ? studyPanel(state) : coverage(state.day))),
  );
}

function situation(state) {
  const { activity, day, reference, study } = state;
  const canFit = day.can_fit && !study;
  const stop = button("Stop", () => act("stop"));
  const measure = (kind) => button("Measure now", () => act("measure"), { kind });
  const verdict = (kind) => button("See the verdict", () => act("fit"), { kind });
  if (activity === "measuring") return { panel: measuring(state), action: stop };
  if (activity === "fitting") {
    const text = "Each part of the day is hidden in turn, and estimated from the rest.";
    return {
      panel: [h("h2", "Working out the verdict"), h("p", text), waiting("This can take a minute")],
    };
  }
  if (activity)
    return {
      panel: [h("h2", "Skipping ahead"), h("p.big", clock(now())), waiting("Emulating the day")],
      action: stop,
    };
  const last = day.entries.at(-1);
  if (reference.source === "typed" && last?.waiting && ui.skipped !== last.id)
    return askForStick(last);
  if (day.upcoming.length) {
    const early = canFit && (!day.lacking.length || !state.calibrating);
    return { panel: nextMoment(state), other: early && verdict(), action: measure("primary") };
  }
  if (reference.source === "export" && day.pairs < day.taken / 2) {
    const text =
      "Export today's readings from your CGM's app or site. They can take some hours to appear there.";
    const action = primary("Upload an export", () => openDialog(uploadDialog));
    return {
      panel: [h("h2", "Now add your CGM's readings"), h("p", text)],
      other: canFit && verdict(),
      action,
    };
  }
  if (study) {
    const action = primary("Export the data", exportData);
    return { panel: complete(day, "Export them for the study, or go on tomorrow."), other: measure(), action };
  }
  const next = day.lacking.length ? null : "The verdict tells whether the sensor followed your glucose.";
  return { panel: complete(day, next), other: measure(), action: verdict("primary") };
}

function askForStick(entry) {
  const hint = `Test now, within five minutes of the measurement at ${clock(entry.time)}.`;
  return {
    panel: [h("h2", "Now a finger stick"), stickField(hint)],
    onSubmit: ({ text }) => sendStick("finger-stick", { text, measurement: entry.id }),
    other: button("Not now", () => change({ skipped: entry.id, error: null, question: null })),
    action: primary("Save value"),
  };
}

function nextMoment(state) {
  const { day, notice, reference } = state;
  const [next, ...later] = day.upcoming;
  const wait = Date.parse(next.time) - now();
  const saved = notice && !notice.problem ? `${notice.text} ` : "";
  const row = (one) => h("li", h("time", clock(one.time)), one.label);
  const fetches =
    reference.source === "bluetooth" && reference.finger_sticks && day.entries.at(-1)?.waiting;
  return [
    h(
      "h2",
      { "aria-live": "polite" },
      day.due ? "Time to measure" : `${saved}Next in ${span(wait)}`,
    ),
    h("p.big", day.due ? "Now" : moment(next.time), next.adds_most && h("span.tag", "Adds most")),
    h("p", next.label),
    next.advice && h("p.hint", next.advice),
    fetches
      ? [
          callout("info", "Do a finger-stick test now."),
          link("Fetch it from the meter", () => act("fetch")),
        ]
      : h("ul.later", { "aria-label": "Later" }, later.slice(0, next.advice || day.unrecorded_meal ? 2 : 4).map(row)),
    h(
      "div.links",
      link("Meal times", () => openDialog(usualMealsDialog)),
      reminderLinks(state),
    ),
  ];
}

function complete({ entries, pairs, lacking }, next) {
  const awaited = entries.filter((entry) => entry.waiting).length;
  return [
    h("h2", "The day is complete"),
    h("p.big", count(pairs, "pair")),
    h("p", "A pair is a measurement with its reference."),
    next ? h("p", next) : callout("info", lacking[0]),
    awaited > 0 &&
      h(
        "p.hint",
        `Still waiting for ${count(awaited, "reference")}. A CGM runs some minutes behind.`,
      ),
  ];
}
