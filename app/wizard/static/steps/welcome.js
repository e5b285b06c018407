import { h } from "../dom.js";
import { primary, screen } from "../parts/controls.js";
import { icon } from "../parts/icons.js";
import { keep } from "../store.js";

const POINTS = [
  [
    "warning",
    "Research software, not a medical device",
    "Reading glucose from the pulse is unproven. Never dose insulin or change treatment by it. It is not an alarm and can miss a low. Keep using your own meter or CGM.",
  ],
  [
    "clock",
    "One day to calibrate",
    "Measure around your normal meals, beside a CGM or finger sticks. You get numbers only if the sensor then beats guessing.",
  ],
  [
    "lock",
    "Your data stays on this computer",
    "Close this page at any time: it resumes where you stopped.",
  ],
];

const FOR_A_STUDY = [
  "clock",
  "Measurements for a study",
  "Measure around normal meals, beside a CGM or finger sticks. They are kept under a code, and no glucose is estimated.",
];

export function welcome({ collecting }) {
  const point = ([symbol, title, text]) =>
    h("li", icon(symbol), h("div", h("h2", title), h("p", text)));
  return screen(
    {
      title: "Welcome to glucopulse",
      lead: collecting
        ? "Collect pulse recordings and references for research."
        : "Find out whether a pulse sensor can follow your glucose.",
      onSubmit: () => keep({ welcomed: true }),
      actions: primary("I understand, continue"),
    },
    h("ul.points", (collecting ? POINTS.with(1, FOR_A_STUDY) : POINTS).map(point)),
  );
}
