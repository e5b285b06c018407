// Typing a finger-stick value: for a measurement, as a correction, or as a spot check.

import { h } from "../dom.js";
import { clock, digits, otherUnit, unit } from "../format.js";
import { post } from "../server.js";
import { attempt, change, closeDialog, keep, openDialog, ui } from "../store.js";
import { button, dialog, field, primary } from "./controls.js";

export function stickField(hint, value) {
  const oninput = () => ui.error && change({ error: null });
  const props = {
    name: "text",
    required: true,
    autofocus: true,
    inputmode: "decimal",
    value,
    oninput,
  };
  return [
    field(`Finger-stick value (${unit()})`, props, hint),
    ui.error?.reason === "wrong-unit" &&
      h("div", button(`Yes, it is ${otherUnit()}`, sendInOtherUnit)),
  ];
}

// A number pad cannot type the unit.
function sendInOtherUnit({ target: { form } }) {
  form.elements.text.value = `${form.elements.text.value.replace(/[^\d.,]/g, "")} ${otherUnit()}`;
  form.requestSubmit();
}

export function sendStick(path, body, after = closeDialog) {
  return attempt(async () => {
    const { warning } = await post(path, body);
    keep({ warning });
    after();
  });
}

export function stickDialog(entry, back) {
  const onSubmit = ({ text }) =>
    sendStick("finger-stick", { text, measurement: entry.id }, () => openDialog(back));
  const typed = entry.typed && entry.reference_mg_dl ? digits(entry.reference_mg_dl) : null;
  return () =>
    dialog(
      { title: `Reference for ${clock(entry.time)}`, onSubmit, actions: primary("Save value") },
      stickField("Only a test taken within five minutes of the measurement.", typed),
    );
}

export function spotCheckDialog() {
  const onSubmit = ({ text }) => sendStick("spot-check", { text });
  return dialog(
    { title: "Spot check", onSubmit, actions: primary("Save and measure") },
    stickField(
      "Test now, type the result, then rest your finger on the sensor. If the two disagree badly, values stop.",
    ),
  );
}
