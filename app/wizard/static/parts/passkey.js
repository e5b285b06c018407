// A Bluetooth meter's passkey. It is asked for while the request that connects is still pending.

import { h } from "../dom.js";
import { post } from "../server.js";
import { change, ui } from "../store.js";
import { callout, field } from "./controls.js";

function answer(passkey) {
  change({ passkeyError: null });
  post("passkey", { passkey }).catch((error) => change({ passkeyError: error.message }));
}

export function passkeyDialog(device) {
  const onsubmit = (event) => {
    event.preventDefault();
    answer(event.target.elements.passkey.value);
  };
  return h(
    "dialog",
    { key: "passkey", "aria-labelledby": "dialog-title", oncancel: () => answer(null) },
    h(
      "form.screen",
      { onsubmit },
      h(
        "div.content",
        h("h2", { id: "dialog-title" }, `Pair with ${device || "the meter"}`),
        ui.passkeyError && callout("warning", ui.passkeyError),
        field(
          "Passkey",
          { name: "passkey", inputmode: "numeric", required: true, autofocus: true },
          "The six digits on the meter's screen or label. It waits about half a minute.",
        ),
      ),
      h(
        "div.actions",
        h("button", { type: "button", onclick: () => answer(null) }, "Cancel"),
        h("button.primary", { type: "submit" }, "Pair"),
      ),
    ),
  );
}
