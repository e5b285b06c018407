// Uploading a CGM export, and answering whatever the file leaves open.

import { h } from "../dom.js";
import { count, prose } from "../format.js";
import { request } from "../server.js";
import { attempt, change, ui } from "../store.js";
import { callout, dialog, field, primary } from "./controls.js";

const HERE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const CHOOSE = ["", "Choose"];
const ZONES = [...new Set([HERE, ...Intl.supportedValuesOf("timeZone")])].map((zone) => [
  zone,
  zone,
]);
const QUESTIONS = {
  "ambiguous-date": [
    "Date order",
    "date_order",
    [CHOOSE, ["dmy", "Day first: 3 April"], ["mdy", "Month first: March 4"]],
  ],
  "ambiguous-unit": [
    "Unit in the file",
    "unit",
    [CHOOSE, ["mg/dL", "mg/dL"], ["mmol/L", "mmol/L"]],
  ],
  "ambiguous-zone": ["Time zone", "tz", ZONES],
  "ambiguous-kind": [
    "The values are",
    "kind",
    [CHOOSE, ["sensor", "CGM readings"], ["blood", "Finger sticks"]],
  ],
};

const ASKS_FOR_COLUMNS = /--(time|glucose)-column/;

const inPageWords = (text) =>
  text.replace(/(with )?--time-column and --glucose-column/, (_, by) => (by ? "below" : "their"));

function columns() {
  const hint = "Its name, or its number from the left.";
  return h(
    "details",
    { open: ui.naming },
    h("summary", "Name the columns"),
    h(
      "div.fields",
      field("Time column", { name: "time_column" }, `${hint} For two, write Date+Time.`),
      field("Glucose column", { name: "glucose_column" }, hint),
    ),
  );
}

function upload({ file, ...answers }) {
  return attempt(async () => {
    const given = Object.entries({ kind: "ask", ...answers }).filter(([, answer]) => answer.trim());
    const query = new URLSearchParams([["name", file.name], ...given]);
    try {
      ui.uploaded = await (await request(`upload?${query}`, { method: "POST", body: file })).json();
    } catch (error) {
      ui.naming ||= ASKS_FOR_COLUMNS.test(error.message);
      if (!QUESTIONS[error.reason]) throw { message: inPageWords(error.message) };
      ui.questions = { ...ui.questions, [error.reason]: error.message };
    }
  });
}

function question([reason, text]) {
  const [label, name, options] = QUESTIONS[reason];
  return h("div.stack", callout("info", text), field(label, { name, options, required: true }));
}

export function uploadDialog() {
  const { uploaded, questions } = ui;
  const onchange = () => change({ uploaded: null, questions: null, error: null });
  return dialog(
    {
      title: "Upload a CGM export",
      onSubmit: upload,
      actions: !uploaded && primary("Upload"),
      cancel: "Close",
    },
    field(
      "Export file",
      { name: "file", type: "file", required: true, onchange },
      "From Dexcom Clarity, LibreView, CareLink, Nightscout or another app, or a table of times and values. Only the readings are kept.",
    ),
    uploaded
      ? [
          callout(
            "good",
            `The file holds ${count(uploaded.readings, "reading")}, ${uploaded.added} of them new.`,
          ),
          uploaded.notes.map((note) => h("p.hint", prose(note))),
        ]
      : [columns(), Object.entries(questions ?? {}).map(question)],
  );
}
