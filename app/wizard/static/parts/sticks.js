// Typing a finger-stick value: for a measurement, as a correction, or as a spot check.

import { clock, digits, unit } from "../format.js";
import { post } from "../server.js";
import { attempt, closeDialog, openDialog, warn } from "../store.js";
import { dialog, field, primary } from "./controls.js";

export function stickField(hint, value) {
  const props = { name: "text", required: true, autofocus: true, inputmode: "decimal", value };
  return field(`Finger-stick value (${unit()})`, props, hint);
}

export function sendStick(path, body, after = closeDialog) {
  return attempt(async () => {
    warn((await post(path, body)).warning);
    after();
  });
}

export function stickDialog(entry, back) {
  const onSubmit = ({ text }) => sendStick("finger-stick", { text, measurement: entry.id }, () => openDialog(back));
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
    stickField("Test now, type the result, then rest your finger on the sensor. If the two disagree badly, values stop."),
  );
}
