// The warning that comes before a calibration expires.

import { clock, weekday } from "../format.js";
import { go, now } from "../store.js";
import { callout, link } from "./controls.js";

export const hasExpired = ({ expires }) => Boolean(expires) && now() > Date.parse(expires);

export function renewalAlert(state) {
  const expired = hasExpired(state);
  // Elsewhere, renewing an expired one is the main button.
  if (!state.renewal_due || (expired && state.step !== "day")) return null;
  const when = `${weekday(state.expires)} at ${clock(state.expires)}`;
  return callout(
    "info",
    expired ? "Your calibration has expired. Five checks can renew it." : `Your calibration expires on ${when}.`,
    link("Renew it", () => go("renewal")),
  );
}
