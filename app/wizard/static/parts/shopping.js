// For someone who has no sensor yet: the demo, and what to get.

import { h } from "../dom.js";
import { openDialog } from "../store.js";
import { button, callout, dialog } from "./controls.js";
import { visitDemo } from "./demo.js";

const NEEDS = [
  [
    "A pulse sensor",
    "The simplest is a MAX30102 breakout on an Arduino board with a USB cable, which you wire yourself and load with its library's example sketch. Ready-made ones are the HKG-07C fingertip sensor (USB) and the Polar Verity Sense (Bluetooth).",
  ],
  ["A reference", "The finger-stick meter or CGM that you use already."],
];

export function noSensorYet() {
  return h(
    "section.panel.offer",
    h(
      "div",
      h("h2", "No sensor yet?"),
      h("p.hint", "Try every step with an emulated meter and a virtual person with type 2 diabetes."),
    ),
    button("What to get", () => openDialog(shoppingDialog)),
    button("Try the demo", () => visitDemo("glucose"), { kind: "primary" }),
  );
}

function shoppingDialog() {
  return dialog(
    { title: "What to get", cancel: "Close" },
    callout(
      "info",
      "None of these sensors has been shown to read glucose. Get one only to experiment: “Unverified” is the likely verdict.",
    ),
    NEEDS.map(([title, text]) => h("div", h("h3", title), h("p", text))),
    h("p.hint", "glucopulse has been tested with emulations of these sensors, not with real ones."),
  );
}
