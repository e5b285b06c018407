// The table of measurements, where a reference can be corrected and a measurement left out.

import { h } from "../dom.js";
import { OFF_SCALE, digits, localDigits, moment, range, unit } from "../format.js";
import { act, openDialog, store } from "../store.js";
import { callout, dialog, link } from "./controls.js";
import { stickDialog } from "./sticks.js";

export function measurementsDialog(state) {
  const note = (entry) =>
    entry.problem ? `Not usable. ${entry.problem}` : entry.excluded ? "Excluded" : "Usable";
  const exclusion = (entry) =>
    link(entry.excluded ? "Include" : "Exclude", () =>
      act("exclude", { measurement: entry.id, excluded: !entry.excluded }),
    );
  return dialog(
    { title: "Measurements", cancel: "Close" },
    !state.calibrating && callout("info", "A change here counts once you get a new verdict."),
    table(
      "Signal",
      state.day.entries,
      note,
      (entry) => !entry.problem && [correction(entry, measurementsDialog), exclusion(entry)],
    ),
  );
}

export function historyDialog(state) {
  return dialog(
    { title: "History", cancel: "Close" },
    table(
      "Estimate",
      state.daily.history,
      estimateText,
      (entry) => entry.typed && correction(entry, historyDialog),
    ),
  );
}

function estimateText({ estimate }) {
  const { digits: value, label, low_mg_dl: low, high_mg_dl: high } = estimate;
  const edges = low || high ? ` (${range(low, high)})` : "";
  const said = value || label ? `${value ? localDigits(value) : `Class ${label}`}${edges}` : "No value";
  const warning = estimate.may_be_low ? "may be low" : estimate.may_be_high && "may be very high";
  return warning ? [said, ", ", h("b.is-low", warning)] : said;
}

function referenceText({ reference_mg_dl: value, reference_range: side, waiting }) {
  const awaited = waiting && (store.state.step === "day" || !store.state.reference.finger_sticks);
  return OFF_SCALE[side] ?? (value ? digits(value) : awaited ? "Waiting" : "None");
}

function correction(entry, back) {
  return link(entry.typed ? "Correct" : "Add value", () => openDialog(stickDialog(entry, back)));
}

function table(heading, entries, describe, actions) {
  if (!entries.length) return h("p.hint", "Nothing has been measured yet.");
  const row = (entry) =>
    h(
      "tr",
      { key: entry.id, class: entry.excluded && "excluded" },
      h("th", { scope: "row" }, moment(entry.time)),
      h("td", describe(entry)),
      h("td", referenceText(entry)),
      h("td.row-actions", actions(entry)),
    );
  const columns = ["Time", heading, "Reference", h("span.unseen", "Actions")];
  return h(
    "table",
    h("caption", `Newest first, in ${unit()}`),
    h(
      "thead",
      h(
        "tr",
        columns.map((column) => h("th", { scope: "col" }, column)),
      ),
    ),
    h("tbody", [...entries].reverse().map(row)),
  );
}
