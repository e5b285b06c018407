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

export function welcome() {
  const point = ([symbol, title, text]) =>
    h("li", icon(symbol), h("div", h("h2", title), h("p", text)));
  return screen(
    {
      title: "Welcome to glucopulse",
      lead: "Find out whether a pulse sensor can follow your glucose.",
      onSubmit: () => keep({ welcomed: true }),
      actions: primary("I understand, continue"),
    },
    h("ul.points", POINTS.map(point)),
  );
}
