import { h } from "../dom.js";
import { clock, count, glucose, prose, span } from "../format.js";
import { allAlerts } from "../parts/alerts.js";
import { bullets, button, callout, dialog, link, screen, tick } from "../parts/controls.js";
import { historyDialog } from "../parts/entries.js";
import { openMeals } from "../parts/meals.js";
import { deleteDialog, exportData, recalibrateDialog } from "../parts/menu.js";
import { overview } from "../parts/overview.js";
import { reading } from "../parts/reading.js";
import { renewalAlert } from "../parts/renewing.js";
import { spotCheckDialog } from "../parts/sticks.js";
import { glucoseWarning } from "../parts/warning.js";
import { measuring } from "../parts/waves.js";
import { act, go, openDialog } from "../store.js";

const DAY_MS = 86_400_000;

export function daily(state) {
  const { daily, activity } = state;
  const disabled = Boolean(activity);
  const wantsTest = Boolean(daily.paused || glucoseWarning());
  const main = activity === "measuring" ? measuring(state) : reading(daily, state.sensor.doubt);
  return screen(
    {
      title: "Daily display",
      beside: daily.days_left !== null && h("span.tag", { class: state.renewal_due && "due" }, timeLeft(daily.days_left)),
      alerts: [allAlerts(state), renewalAlert(state)],
      actions: [
        button("History", () => openDialog(historyDialog)),
        button("Meals", () => openMeals()),
        button("Spot check", () => openDialog(spotCheckDialog), {
          disabled,
          kind: wantsTest && "primary",
        }),
        activity ? button("Stop", () => act("stop")) : mainActions(state, wantsTest),
      ],
    },
    h(
      "div.columns",
      h("section.panel", main, today(daily)),
      h("section.panel", overview(state)),
    ),
    h("p.hint", prose(daily.limits.join(" ")).replace(/^It /, "The calibration ")),
    h(
      "div.links",
      tick("Measure every 5 minutes", {
        checked: daily.continuous,
        onchange: (event) =>
          act("preferences", { continuous: (daily.continuous = event.target.checked) }),
      }),
      link("What it relies on", () => openDialog(notesDialog)),
      link("Export my data", exportData),
      link("Delete my data", () => openDialog(deleteDialog)),
    ),
  );
}

function mainActions({ daily, renewal_due, calibrating }, wantsTest) {
  const status = daily.current?.status;
  const measure = (kind) => button("Measure now", () => act("measure"), { kind });
  const kind = !wantsTest && "primary";
  if (status === "unverified")
    return [measure(), button("What to do", () => go("verdict"), { kind })];
  if (status !== "expired" && status !== "wrong-meter") return measure(kind);
  if (status === "expired" && renewal_due) return button("Renew", () => go("renewal"), { kind });
  if (calibrating) return button("Go on calibrating", () => go("day"), { kind });
  return button("Calibrate again", () => openDialog(recalibrateDialog), { kind });
}

function timeLeft(days) {
  if (!days) return "Calibration expired";
  return `${days >= 1 ? count(Math.round(days), "day") : span(days * DAY_MS)} left`;
}

function today({ checks, stick_wanted, offset_mg_dl: offset }) {
  const outcome = ({ time, agreed }) =>
    `The reference at ${clock(time)} ` +
    (agreed ? "agreed with the estimate." : "disagreed with the estimate. Trust your meter.");
  const correction =
    offset !== null &&
    `Today's finger stick moves values ${offset < 0 ? "down" : "up"} by ${glucose(Math.abs(offset))}.`;
  const sentences = [...checks.map(outcome), stick_wanted || correction].filter(Boolean);
  return h("p.hint", { role: "status" }, sentences.join(" "));
}

function notesDialog({ daily }) {
  return dialog(
    { title: "What this calibration relies on", cancel: "Close" },
    bullets([...daily.notes, ...daily.limits]),
    callout("info", "This is not an alarm. It knows nothing between measurements, and can miss a low."),
  );
}
