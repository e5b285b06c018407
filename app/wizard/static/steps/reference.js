import { h } from "../dom.js";
import { glucose, moment } from "../format.js";
import { accountFields, signIn } from "../parts/account.js";
import { button, callout, choices, primary, screen } from "../parts/controls.js";
import { devicePicker } from "../parts/devices.js";
import { uploadDialog } from "../parts/upload.js";
import { post } from "../server.js";
import { attempt, change, go, openDialog, ui } from "../store.js";

const SOURCES = [
  { value: "account", title: "CGM account", symbol: "cloud" },
  { value: "bluetooth", title: "Bluetooth meter", symbol: "bluetooth" },
  { value: "typed", title: "Typed values", symbol: "drop" },
  { value: "export", title: "Uploaded export", symbol: "file" },
];
const NO_METER =
  "No meter was found. Most can be reached only just after a test: take one, then search again.";
const DETAILS = {
  account: accountFields,
  bluetooth: () => devicePicker({ references: true, none: NO_METER, example: "glucometer://NAME" }),
  typed: () =>
    howItGoes(
      "Measure when the wizard reminds you.",
      "Do a finger-stick test, and type the result.",
      "Repeat around each meal: 18 tests in the day.",
    ),
  export: () => [
    howItGoes(
      "Wear your CGM, and measure when the wizard reminds you.",
      "In the evening, export its readings from Clarity, LibreView, CareLink or Nightscout.",
      "Upload the file here.",
    ),
    h(
      "div",
      button("Upload an export now", () => openDialog(uploadDialog)),
    ),
  ],
};

export function reference(state) {
  const source = ui.source ?? state.reference.source ?? "account";
  const hasLink = source === "account" || source === "bluetooth";
  const tested = ui.tested === source;
  const details = DETAILS[source](state);
  const disabled = source === "bluetooth" && ui.scan.busy;
  const onSubmit = (form) =>
    attempt(async () => {
      if (!tested) await choose(source, form);
      if (hasLink && !tested) ui.tested = source;
      else await post("step", { step: "placement" });
    });
  return screen(
    {
      title: "Choose your reference",
      lead: !tested && !ui.error && "Where your true glucose comes from while you measure.",
      onSubmit,
      alerts:
        tested && callout("good", [connectionText(state), ...state.reference.notes].join(" ")),
      actions: [
        button("Back", () => go("sensor")),
        primary(hasLink && !tested ? "Test connection" : "Continue", null, { disabled }),
      ],
    },
    choices("Reference", "source", source, SOURCES, { hideLegend: true, kind: "tabs" }),
    h("div.stack", { key: source, oninput: () => tested && change({ tested: null }) }, details),
  );
}

const howItGoes = (...steps) =>
  h(
    "ol.panel.how",
    steps.map((step) => h("li", step)),
  );

function choose(source, form) {
  if (source === "account") return signIn(form);
  return post("reference", { source, address: form.address || form.device });
}

function connectionText({ newest_reference: newest }) {
  if (!newest) return "Connected, but there are no recent readings yet.";
  const value = newest.range === "in" ? glucose(newest.glucose_mg_dl) : newest.range;
  return `Connected. The newest reading is ${value}, from ${moment(newest.time)}.`;
}
