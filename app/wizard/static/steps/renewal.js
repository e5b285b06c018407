import { h } from "../dom.js";
import { OFF_SCALE, clock, count, glucose, moment, span, weekday } from "../format.js";
import { allAlerts } from "../parts/alerts.js";
import { bullets, button, callout, link, primary, screen, tally, waiting } from "../parts/controls.js";
import { openMeals } from "../parts/meals.js";
import { recalibrateDialog } from "../parts/menu.js";
import { reminderLinks } from "../parts/reminders.js";
import { spotCheckDialog, stickDialog } from "../parts/sticks.js";
import { uploadDialog } from "../parts/upload.js";
import { measuring } from "../parts/waves.js";
import { act, go, now, openDialog } from "../store.js";

const TOO_MANY_UNFAMILIAR = 3;

const back = () => button("Daily display", () => go("daily"));

export function renewal(state) {
  if (!state.renewal.possible) return impossible(state);
  const { expires, expired, checks, goal, until, paused, unfollowed, advice } = state.renewal;
  const { panel, action } = situation(state);
  return screen(
    {
      title: "Renew your calibration",
      lead: `It ${expired ? "expired" : "expires"} on ${weekday(expires)}. Five checks can renew it.`,
      beside: tally(until ? goal : checks.length, goal, "checks"),
      alerts: [
        allAlerts(state),
        paused ? callout("warning", paused) : unfollowed && callout("info", advice),
      ],
      actions: [back(), button("Meals", () => openMeals()), action],
    },
    h("div.columns", h("section.panel", panel), h("section.panel", checksSoFar(state))),
  );
}

function situation(state) {
  const { activity, renewal, reference } = state;
  const stop = button("Stop", () => act("stop"));
  if (activity === "measuring") return { panel: measuring(state), action: stop };
  if (activity === "fitting")
    return { panel: [h("h2", "Working out the verdict"), waiting("This can take a minute")] };
  if (activity)
    return {
      panel: [h("h2", "Skipping ahead"), h("p.big", clock(now())), waiting("Emulating the day")],
      action: stop,
    };
  if (renewal.until) return { panel: ready(renewal), action: primary("Renew now", () => act("renew")) };
  const typed = reference.source === "typed" || renewal.paused;
  const action = typed
    ? primary("Spot check", () => openDialog(spotCheckDialog))
    : primary("Measure now", () => act("measure"));
  return { panel: nextCheck(state), action };
}

function ready({ until }) {
  return [
    h("h2", "Ready to renew"),
    h("p.big", "Enough checks"),
    h("p", "The verdict is worked out again, with your recent checks added."),
    h("p.hint", `If it passes, the calibration lasts until ${weekday(until)}.`),
    h("p.hint", "If it does not, numbers stop until it does. A few more measurements may be enough."),
  ];
}

function nextCheck(state) {
  const { due, upcoming } = state.renewal;
  const [next, ...later] = upcoming;
  const row = (one) => h("li", h("time", clock(one.time)), one.label);
  return [
    h(
      "h2",
      { "aria-live": "polite" },
      due ? "Time for a check" : `Next in ${span(Date.parse(next.time) - now())}`,
    ),
    h("p.big", due ? "Now" : moment(next.time)),
    h("p", next.label),
    later.length > 0 && h("ul.later", { "aria-label": "Later" }, later.map(row)),
    h("div.links", reminderLinks(state)),
  ];
}

function checksSoFar({ renewal: { entries, goal, until }, reference }) {
  const beside = reference.finger_sticks
    ? "with a finger stick"
    : "while you wear your CGM, with no finger stick";
  const row = (entry) =>
    h(
      "li",
      { key: entry.id },
      h("time", moment(entry.time)),
      h("span", outcome(entry)),
      entry.typed && link("Correct", () => openDialog(stickDialog(entry, null))),
    );
  return [
    h("h2", "Your checks"),
    !until &&
      h(
        entries.length ? "p.hint" : "p",
        `A check is one measurement ${beside}. Take ${count(goal, "check")} within 24 hours, at least half an hour apart. Those around meals tell most.`,
      ),
    entries.length > 0 && h("ul.checks", entries.slice(-goal).map(row)),
    entries.filter((entry) => entry.unfamiliar && entry.reference_mg_dl).length >= TOO_MANY_UNFAMILIAR &&
      !until &&
      callout("info", "Your pulse now differs much from the calibration's. A new day may serve you better."),
    until && !entries.length && h("p.hint", "They are from the last few days."),
    h(
      "div.links",
      reference.source === "export" && link("Upload an export", () => openDialog(uploadDialog)),
      link("Start from zero instead", () => openDialog(recalibrateDialog)),
    ),
  ];
}

function outcome({ counts, problem, excluded, unfamiliar, waiting, reference_mg_dl: value, reference_range: side }) {
  if (counts) return glucose(value);
  if (problem) return "Not counted: unusable signal";
  if (excluded) return "Not counted: excluded";
  if (OFF_SCALE[side]) return `Not counted: the meter read ${OFF_SCALE[side]}`;
  if (!value) return waiting ? "Waiting for its reference" : "No reference";
  return `Not counted: ${unfamiliar ? "outside what it knows" : "too soon after another"}`;
}

function impossible({ renewal: { reasons }, calibrating }) {
  return screen(
    {
      title: "This calibration cannot be renewed",
      lead: calibrating ? "A new calibration day has begun in its place." : "It is not verified.",
      actions: [
        back(),
        calibrating
          ? primary("Go on calibrating", () => go("day"))
          : primary("What to do", () => go("verdict")),
      ],
    },
    bullets(reasons),
  );
}
