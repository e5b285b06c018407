// Trouble with the sensor, the reference or the last job, each with its way out.

import { go, openDialog } from "../store.js";
import { signInDialog } from "./account.js";
import { callout, link } from "./controls.js";

export function sensorAlert({ sensor }) {
  const text = `The sensor is disconnected. ${sensor.problem} It reconnects by itself.`;
  return (
    sensor.problem &&
    callout(
      "warning",
      text,
      link("Change sensor", () => go("sensor")),
    )
  );
}

function referenceAlert({ reference }) {
  if (reference.needs_login) {
    const text =
      reference.problem ?? "Your CGM password was not saved, so no readings are arriving.";
    return callout(
      "warning",
      text,
      link("Sign in again", () => openDialog(signInDialog)),
    );
  }
  return (
    reference.problem && callout("info", `${reference.problem} Its readings will be fetched later.`)
  );
}

function jobAlert({ notice, sensor }) {
  return notice?.problem && !sensor.problem && callout("warning", notice.text);
}

const rhythmAlert = ({ sensor, activity }) =>
  sensor.rhythm && !activity && callout("info", sensor.rhythm);

export const allAlerts = (state) =>
  [sensorAlert, referenceAlert, jobAlert, rhythmAlert].map((alert) => alert(state));
