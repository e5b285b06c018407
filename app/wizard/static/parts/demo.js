// The demo's side panel: the emulated meter's screen, its clock, and the ways to skip ahead.

import { h } from "../dom.js";
import { clock, glucose } from "../format.js";
import { download, post } from "../server.js";
import { act, attempt, closeDialog, keep, now, openDialog, ui } from "../store.js";
import { button, choices, dialog, link, primary } from "./controls.js";

const DAY_MS = 86_400_000;
const SILENT_MS = 90_000;
const SENSORS = [
  {
    value: "glucose",
    title: "A sensor that sees glucose",
    detail: "That is assumed, and unproven. See a verified day, daily values, a low and a renewal.",
  },
  {
    value: "meals",
    title: "A sensor that only feels meals",
    detail: "It rises and falls with each meal, yet knows nothing of glucose. See the verdict catch it.",
  },
];

export function demoPanel(state) {
  const { demo, step } = state;
  const midnight = new Date(demo.started).setHours(0, 0, 0, 0);
  const measuring = ["day", "daily", "renewal"].includes(step);
  return h(
    "aside.demo",
    { "aria-label": "Demo" },
    h("div.meter", h("span.meter-name", "Emulated meter"), meterScreen(state)),
    h("p.demo-clock", `Day ${Math.floor((now() - midnight) / DAY_MS) + 1}, `, h("b", clock(now()))),
    measuring &&
      state.reference.source === "typed" &&
      h("p.hint.wide", `The emulated finger stick reads ${glucose(demo.finger_stick_mg_dl)}.`),
    measuring && h("div.demo-buttons.wide", skips(state)),
    h(
      "div.demo-links.wide",
      measuring && jumps(state),
      link("Other demos", () => openDialog(demosDialog)),
      state.visiting && !state.started_as_demo && link("Leave the demo", () => visitDemo(null)),
    ),
    h("p.hint.wide.about", demo.about, " This tests the software, not accuracy in people."),
  );
}

function meterScreen(state) {
  const { lines } = state.demo;
  // The real meter blanks itself. This picture of it must not outlive the server's last word.
  const shown = now() - Date.parse(state.now) < SILENT_MS ? lines : null;
  const line = (text) => {
    const [, value, rest] = text.match(/^([\d.]+)( .*)/) ?? [];
    return h("div", value ? [h("b", value), h("span", rest)] : text);
  };
  return h(
    "div.lcd",
    { role: "group", "aria-label": "Emulated meter display", class: shown?.length > 1 && "full" },
    shown?.length ? shown.map(line) : h("span.blank", lines ? "– – –" : "Not connected"),
  );
}

function skips({ step, activity, day, renewal }) {
  const plan = day ?? renewal;
  const disabled = Boolean(activity) || Boolean(plan && !plan.upcoming?.length);
  const play = { day: "Play the rest of the day", renewal: "Play the checks" }[step];
  return [
    button("Skip to next measurement", () => act("demo/skip"), { disabled }),
    button(play ?? "Play the next three hours", () => act("demo/play"), {
      disabled,
      kind: play && "shortcut",
    }),
  ];
}

function jumps({ step, activity, demo, reference }) {
  const jump = (label, action) => link(label, () => act(`demo/${action}`), { disabled: activity });
  const save = () => attempt(() => download("demo/export", "emulated-cgm.csv"));
  return [
    step === "daily" && [
      jump("Skip to a low", "low"),
      jump("Skip to expiry", "expiry"),
      jump("Skip a day", "skip-day"),
    ],
    demo.away
      ? link("Bring the meter back", () => act("demo/back"))
      : link("Take the meter away", () => act("demo/away")),
    reference.source === "export" && link("Save the CGM's export", save),
  ];
}

export function visitDemo(sensor) {
  return attempt(async () => {
    await post("demo/visit", { sensor });
    closeDialog();
    keep({ welcomed: true });
  });
}

function demosDialog({ demo }) {
  const chosen = ui.sensor ?? (demo.effect ? "meals" : "glucose");
  return dialog(
    { title: "Other demos", onSubmit: ({ sensor }) => visitDemo(sensor), actions: primary("Open") },
    h("p", "The same virtual person, with another sensor. Each demo keeps its own data."),
    choices("Sensor", "sensor", chosen, SENSORS, { hideLegend: true }),
  );
}
