// The demo's side panel: the emulated meter's screen, its clock, and the ways to skip ahead.

import { h } from "../dom.js";
import { clock, glucose } from "../format.js";
import { download } from "../server.js";
import { act, attempt, now } from "../store.js";
import { button, link } from "./controls.js";

const DAY_MS = 86_400_000;
const SILENT_MS = 90_000;

export function demoPanel(state) {
  const { demo, step } = state;
  const midnight = new Date(demo.started).setHours(0, 0, 0, 0);
  const measuring = step === "day" || step === "daily";
  return h(
    "aside.demo",
    { "aria-label": "Demo" },
    h("div.meter", h("span.meter-name", "Emulated meter"), meterScreen(state)),
    h("p.demo-clock", `Day ${Math.floor((now() - midnight) / DAY_MS) + 1}, `, h("b", clock(now()))),
    measuring &&
      state.reference.source === "typed" &&
      h("p.hint.wide", `The emulated finger stick reads ${glucose(demo.finger_stick_mg_dl)}.`),
    measuring && h("div.demo-buttons.wide", skips(state)),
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

function skips({ step, activity, day, demo, reference }) {
  const disabled = Boolean(activity) || day?.upcoming.length === 0;
  const play = step === "day" ? "Play the rest of the day" : "Play the next three hours";
  return [
    button("Skip to next measurement", () => act("demo/skip"), { disabled }),
    button(play, () => act("demo/play"), { disabled, kind: step === "day" && "shortcut" }),
    reference.source === "export" &&
      link("Save the CGM's export", () =>
        attempt(() => download("demo/export", "emulated-cgm.csv")),
      ),
    step === "daily" && link("Skip a day", () => act("demo/skip-day"), { disabled }),
    demo.away
      ? link("Bring the meter back", () => act("demo/back"))
      : link("Take the meter away", () => act("demo/away")),
  ];
}
