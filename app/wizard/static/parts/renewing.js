// The warning that comes before a calibration expires.

import { clock, weekday } from "../format.js";
import { go, now } from "../store.js";
import { callout, link } from "./controls.js";

export const hasExpired = ({ expires }) => Boolean(expires) && now() > Date.parse(expires);

export function renewalAlert(state) {
  if (!state.renewal_due || hasExpired(state)) return null;
  return callout(
    "info",
    `Your calibration expires on ${weekday(state.expires)} at ${clock(state.expires)}.`,
    link("Renew it", () => go("renewal")),
  );
}
