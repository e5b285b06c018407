// The picture of which glucose ranges the day has covered.

import { h } from "../dom.js";
import { range, unit } from "../format.js";

const WORDS = { covered: "Covered", few: "Few", missing: "Missing", "not-needed": "Not needed" };
const FULL_BAR = 6;

export function coverage({ bands }) {
  const most = Math.max(FULL_BAR, ...bands.map((band) => band.pairs));
  const row = ({ low_mg_dl, high_mg_dl, pairs, state }) =>
    h(
      "li",
      { class: state },
      h("span", range(low_mg_dl, high_mg_dl)),
      h("progress", { max: most, value: pairs, "aria-hidden": "true" }),
      h("span", pairs ? `${WORDS[state]}, ${pairs}` : WORDS[state]),
    );
  return [
    h("h2", `Ranges covered (${unit()})`),
    h("ul.bands", [...bands].reverse().map(row)),
    h("p.hint", "Eat as usual. Never try to cause a high or a low: a range may stay missing."),
  ];
}
