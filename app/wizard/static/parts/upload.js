// Uploading a CGM export, and answering whatever the file leaves open.

import { h } from "../dom.js";
import { count } from "../format.js";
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
};

function upload({ file, ...answers }) {
  return attempt(async () => {
    const query = new URLSearchParams({ name: file.name, ...answers });
    try {
      ui.uploaded = await (await request(`upload?${query}`, { method: "POST", body: file })).json();
    } catch (error) {
      if (!QUESTIONS[error.reason]) throw error;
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
      "From Dexcom Clarity, LibreView, CareLink or Nightscout, or a table of times and values. Only the readings are kept.",
    ),
    uploaded
      ? [
          callout(
            "good",
            `The file holds ${count(uploaded.readings, "reading")}, ${uploaded.added} of them new.`,
          ),
          uploaded.notes.map((note) => h("p.hint", note)),
        ]
      : Object.entries(questions ?? {}).map(question),
  );
}
