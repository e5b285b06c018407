// The warning of a possible low or very high. It stands above every step, and in every dialog.

import { h } from "../dom.js";
import { now, store } from "../store.js";
import { icon } from "./icons.js";

/** It outlives a lost server, and ends by this page's own clock. */
export function glucoseWarning() {
  const warning = store.state?.glucose_warning;
  return warning && now() < Date.parse(warning.until) ? warning : null;
}

export function warningBanner() {
  const warning = glucoseWarning();
  return (
    warning &&
    h(
      "div.glucose-warning",
      { role: "alert", key: warning.text },
      icon("warning"),
      h("strong", warning.text),
      h("p", warning.advice),
    )
  );
}
