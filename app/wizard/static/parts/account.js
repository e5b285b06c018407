// Signing in to a CGM account.

import { h } from "../dom.js";
import { post } from "../server.js";
import { attempt, change, closeDialog, ui } from "../store.js";
import { dialog, field, primary, tick } from "./controls.js";

const SERVICES = [
  ["dexcom", "Dexcom Share"],
  ["libre", "LibreLinkUp"],
  ["nightscout", "Nightscout"],
];
const DEXCOM_REGIONS = [
  ["us", "United States"],
  ["jp", "Japan"],
  ["ous", "Any other country"],
];
const HINTS = {
  dexcom: "Use the wearer's login, with Share switched on in the Dexcom app.",
  libre: "Use the login of a LibreLinkUp follower, not that of the Libre app.",
  nightscout: "A public site needs no token.",
};

export function accountFields({ reference, demo }) {
  const saved = reference.source === "account" ? reference.address : "";
  const [, savedService, target, patient] =
    saved.match(/^(\w+)[^:]*:\/\/([^?]*)(?:\?patient=(.*))?/) ?? [];
  const service = ui.service ?? savedService ?? "dexcom";
  const login = demo?.logins[service] ?? {};
  const regions =
    service === "dexcom"
      ? DEXCOM_REGIONS
      : reference.libre_regions.map((r) => [r, r.toUpperCase()]);
  const site =
    savedService === "nightscout"
      ? saved.replace("nightscout+", "")
      : demo && "https://emulated.example";
  const onchange = (event) => change({ service: event.target.value, error: null });
  const secret = (label, name, required) =>
    field(label, { name, type: "password", required, value: login[name] });
  return h(
    "div.stack",
    h(
      "div.fields",
      field("Service", { name: "service", options: SERVICES, value: service, onchange }),
      h(
        "div.contents",
        { key: service },
        service === "nightscout"
          ? [
              field("Site address", { name: "site", required: true, value: site }),
              secret("Access token", "token"),
            ]
          : [
              field("Region", { name: "region", options: regions, value: target }),
              field("Username", { name: "username", required: true, value: login.username }),
              secret("Password", "password", true),
            ],
        service === "libre" &&
          !demo &&
          field("Wearer's full name, if you follow several", {
            name: "patient",
            value: decodeURIComponent(patient ?? ""),
          }),
      ),
    ),
    h(
      "p.hint",
      demo ? "The service is emulated, and its login is filled in for you." : HINTS[service],
    ),
    !demo &&
      tick("Remember in this computer's keyring", {
        name: "remember",
        checked: ui.remember,
        onchange: (event) => change({ remember: event.target.checked }),
      }),
  );
}

export function signIn({ service, region, site, patient, remember, username, password, token }) {
  const url = site?.trim().replace(/^(?!https?:)/, "https://");
  const whose = patient ? `?patient=${encodeURIComponent(patient)}` : "";
  const address = url ? `nightscout+${url}` : `${service}://${region}${whose}`;
  const login = { username, password, token };
  return post("reference", { source: "account", address, login, remember: Boolean(remember) });
}

export function signInDialog(state) {
  const onSubmit = (form) => attempt(() => signIn(form).then(closeDialog));
  return dialog(
    { title: "Sign in to your CGM account", onSubmit, actions: primary("Sign in") },
    accountFields(state),
  );
}
