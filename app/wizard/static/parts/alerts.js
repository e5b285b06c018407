// Trouble with the sensor, the reference or the last job, each with its way out.

import { h } from "../dom.js";
import { post } from "../server.js";
import { act, attempt, go, keep, openDialog, store } from "../store.js";
import { signInDialog } from "./account.js";
import { button, callout, link } from "./controls.js";

export function sensorAlert({ sensor }) {
  const text = `The sensor is disconnected, and reconnects by itself. ${sensor.problem}`;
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

/** What the drivers had to say, until it has been read. */
export function noticeAlert({ sensor, reference }) {
  const unread = [...sensor.notes, ...reference.notes].filter((n) => !store.dismissed.includes(n));
  const dismiss = link("Dismiss", () => keep({ dismissed: [...store.dismissed, ...unread] }));
  return unread.length > 0 && callout("info", [...new Set(unread)].join(" "), dismiss);
}

function whoseAlert({ sensor: { doubt }, name, activity }) {
  if (!doubt || activity) return null;
  const answer = (own) => ({ measurement: doubt.measurement, own });
  const someoneElse = () =>
    attempt(async () => {
      await post("whose", answer(false));
      keep({ welcomed: true });
      await post("leave");
    });
  return callout(
    "warning",
    `${doubt.text} Was it ${name}'s finger?`,
    h("div.answers", button("Yes", () => act("whose", answer(true))), button("No, someone else's", someoneElse)),
  );
}

/** Meal times and days are the wizard's, while the page writes times in the browser's zone. */
function zoneAlert({ now, utc_offset_min: offset }) {
  return (
    offset !== -new Date(now).getTimezoneOffset() &&
    callout(
      "info",
      "This browser and the wizard are set to different time zones, so meal times and days will be off. Set both to yours, and start the wizard again.",
    )
  );
}

export const allAlerts = (state) =>
  [whoseAlert, sensorAlert, referenceAlert, jobAlert, rhythmAlert, zoneAlert, noticeAlert].map((alert) =>
    alert(state),
  );
