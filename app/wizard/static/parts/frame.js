// What surrounds every step: the header, the emulation label and the standing notice.

import { h } from "../dom.js";
import { daily } from "../steps/daily.js";
import { day } from "../steps/day.js";
import { person } from "../steps/person.js";
import { placement } from "../steps/placement.js";
import { reference } from "../steps/reference.js";
import { renewal } from "../steps/renewal.js";
import { sensor } from "../steps/sensor.js";
import { verdict } from "../steps/verdict.js";
import { welcome } from "../steps/welcome.js";
import { openDialog, store, ui } from "../store.js";
import { emulationBadge, nameTag } from "./controls.js";
import { demoPanel } from "./demo.js";
import { icon } from "./icons.js";
import { menu } from "./menu.js";
import { passkeyDialog } from "./passkey.js";
import { isCollecting } from "./study.js";
import { warningBanner } from "./warning.js";

const STEPS = { welcome, person, sensor, reference, placement, day, verdict, daily, renewal };
const NAMES = ["Welcome", "You", "Sensor", "Reference", "Finger", "Calibrate", "Verdict"];
const STUDY_NAMES = ["Welcome", "Participant", "Sensor", "Reference", "Finger", "Collect"];
const LOST = {
  "no-token": [
    "Open the link from the terminal",
    "This browser has not been let in yet. Run glucopulse wizard and open its link; after that, a bookmark works.",
  ],
  erased: [
    "This profile was deleted elsewhere",
    "Start glucopulse wizard again to make a new one.",
  ],
  gone: [
    "The wizard is not running",
    "No value can be shown. Start glucopulse wizard again, and this page comes back by itself. Nothing is lost.",
  ],
};

export function frame() {
  const { state } = store;
  const lost = store.lost ?? (state[state.step] === null ? "erased" : null);
  const step = lost ? null : (state.step ?? (store.welcomed ? "person" : "welcome"));
  return [
    h(
      "header",
      h("span.brand", h("img", { src: "icon.svg", alt: "" }), h("span", "glucopulse")),
      emulationBadge(),
      step && !(state.has_profile && !state.calibrating) && stepper(step, isCollecting(state) ? STUDY_NAMES : NAMES),
      step && state.name && menuButton(state.name),
    ),
    warningBanner() || "",
    h(
      "div.stage",
      h("main", step ? STEPS[step](state) : absent(lost)),
      step && state.demo && demoPanel(state),
    ),
    h("footer", "Research software. Not for dosing or any treatment decision, and not an alarm."),
    (step && openDialogOf(state)) || "",
  ];
}

function openDialogOf(state) {
  const pairing = state.reference?.passkey_for;
  return typeof pairing === "string" ? passkeyDialog(pairing) : ui.dialog?.(state);
}

function absent(why) {
  const [title, text] = LOST[why];
  return h(
    "div.absent",
    { key: why },
    h("span.seal.info", icon("info")),
    h("h1", { tabindex: -1 }, title),
    h("p.lead", text),
  );
}

function stepper(step, names) {
  const current = Object.keys(STEPS).indexOf(step);
  if (current >= names.length) return null;
  return h(
    "div.stepper",
    h("span", `Step ${current + 1} of ${names.length}`, h("b", names[current])),
    h(
      "span.dots",
      names.map((_, place) => h("i", { class: place <= current && "done" })),
    ),
  );
}

function menuButton(name) {
  const props = {
    type: "button",
    "aria-label": `Menu for ${name}`,
    onclick: () => openDialog(menu),
  };
  return h("button.menu-button", props, nameTag(name), icon("menu"));
}
