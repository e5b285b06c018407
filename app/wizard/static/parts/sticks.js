// Typing a finger-stick value: for a measurement, as a correction, or as a spot check.

import { h } from "../dom.js";
import { clock, digits, otherUnit, unit } from "../format.js";
import { post } from "../server.js";
import { attempt, change, closeDialog, keep, openDialog, ui } from "../store.js";
import { button, callout, dialog, field, primary } from "./controls.js";

export function stickField(hint, value) {
  const oninput = () => (ui.error || ui.question) && change({ error: null, question: null });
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
    ui.question && [
      callout("warning", `${ui.question} Correct it above, or keep it.`),
      h("div", button("Yes, that is what my meter shows", confirm)),
    ],
  ];
}

function confirm({ target: { form } }) {
  ui.confirmed = true;
  form.requestSubmit();
}

// A number pad cannot type the unit.
function sendInOtherUnit({ target: { form } }) {
  form.elements.text.value = `${form.elements.text.value.replace(/[^\d.,]/g, "")} ${otherUnit()}`;
  form.requestSubmit();
}

export function sendStick(path, body, after = closeDialog) {
  const ask_first = !ui.confirmed;
  ui.confirmed = false;
  return attempt(async () => {
    const { warning, question } = await post(path, { ...body, ask_first });
    keep({ warning });
    change({ question: ask_first && question });
    if (!ui.question) after();
  });
}

export function stickDialog(entry, back) {
  const onSubmit = ({ text }) =>
    sendStick("finger-stick", { text, measurement: entry.id }, () =>
      back ? openDialog(back) : closeDialog(),
    );
  const typed = entry.typed && entry.reference_mg_dl ? digits(entry.reference_mg_dl) : null;
  return () =>
    dialog(
      { title: `Reference for ${clock(entry.time)}`, onSubmit, actions: primary("Save value") },
      stickField("Only a test taken within five minutes of the measurement.", typed),
    );
}

export function spotCheckDialog({ step }) {
  const purpose =
    step === "renewal" ? "" : " It corrects today's values, or pauses them if the two disagree badly.";
  const onSubmit = ({ text }) => sendStick("spot-check", { text });
  return dialog(
    { title: "Spot check", onSubmit, actions: primary("Save and measure") },
    stickField(`Test now, type the result, then rest your finger on the sensor.${purpose}`),
  );
}
