// The pieces that every step is built from.

import { h } from "../dom.js";
import { prose } from "../format.js";
import { change, closeDialog, keep, store, ui } from "../store.js";
import { icon } from "./icons.js";
import { warningBanner } from "./warning.js";

const FOR_EXPERTS = / \(Linux: [^)]*\)|(?<=\. )(?:[^.`]|\.\S)*`.*/g;

/** With no `onclick` it submits its form. Held, it is not `disabled`, which would cost its focus. */
export function button(label, onclick, { kind, disabled } = {}) {
  const type = onclick ? "button" : "submit";
  const held = (disabled || ui.pending) && "true";
  const click = held ? (event) => event.preventDefault() : onclick;
  return h("button", { type, onclick: click, class: kind, "aria-disabled": held }, label);
}

export const primary = (label, onclick, more) =>
  button(label, onclick, { kind: "primary", ...more });
export const link = (label, onclick, more) => button(label, onclick, { kind: "link", ...more });

export function field(label, props, hint) {
  const id = `field-${props.name}`;
  const described = hint && `${id}-hint`;
  const { options, value, ...shared } = { ...props, id, "aria-describedby": described };
  const option = ([own, text]) => h("option", { value: own, selected: own === value }, text);
  return h(
    "div.field",
    { key: props.name },
    h("label", { for: id }, label),
    options
      ? h("select", shared, options.map(option))
      : h("input", { autocomplete: "off", spellcheck: "false", value, ...shared }),
    hint && h("p.hint", { id: described }, hint),
  );
}

export function tick(label, props) {
  return h("label.tick", h("input", { type: "checkbox", ...props }), label);
}

/** Radio buttons drawn as cards. The choice is kept in `ui[name]`. */
export function choices(legend, name, chosen, options, { hideLegend, kind } = {}) {
  const card = ({ value, title, detail, symbol }) =>
    h(
      "label.choice",
      h("input", {
        type: "radio",
        name,
        value,
        checked: value === chosen,
        onchange: () => change({ [name]: value, error: null }),
      }),
      symbol && icon(symbol),
      h("span", h("strong", title), detail && h("small", detail)),
    );
  return h(
    "fieldset",
    h("legend", { class: hideLegend && "unseen" }, legend),
    h("div.choices", { class: kind }, options.map(card)),
  );
}

/** `tone` is "good", "info" or "warning". Each has its own symbol, so colour is never alone. */
export function callout(tone, text, action) {
  const role = tone === "warning" ? "alert" : "status";
  return h("div.callout", { class: tone, role }, icon(tone), plainly(text), action);
}

/** A message with its commands and system talk behind a link. */
export function plainly(text) {
  const plain = text.replace(FOR_EXPERTS, "");
  return h(
    "div.message",
    h("p", withCode(prose(plain))),
    plain !== text && h("details", h("summary", "Technical detail"), h("p", withCode(text))),
  );
}

const withCode = (text) => text.split(/`([^`]+)`/).map((part, n) => (n % 2 ? h("code", part) : part));

export const bullets = (texts) =>
  h(
    "ul.next",
    texts.map((text) => h("li", withCode(prose(text)))),
  );

export const nameTag = (name) => h("span.name", icon("person"), h("bdi", name));

export function emulationBadge() {
  return store.state?.emulated && h("span.badge", store.state.demo ? "Emulated demo" : "Emulated");
}

/** A warning about a typed value stays until it is dismissed; an error, until the next action. */
function ownAlerts() {
  const dismiss = link("Dismiss", () => keep({ warning: null }));
  return [
    store.warning && callout("warning", store.warning, dismiss),
    ui.error && callout("warning", ui.error.message),
  ];
}

export const tally = (done, goal, what) =>
  h(
    "div.tally",
    h("span", { id: "tally" }, h("b", `${done} of ${Math.max(goal, done)}`), ` ${what}`),
    h("progress", { "aria-labelledby": "tally", max: goal, value: done }),
  );

export const waiting = (text) => h("p.waiting", { role: "status" }, h("span.spinner"), text);

function submitting(onSubmit) {
  return (event) => {
    event.preventDefault();
    onSubmit?.(Object.fromEntries(new FormData(event.target)));
  };
}

/** One step: its content scrolls, and its actions stay in view. */
export function screen({ title, lead, beside, onSubmit, actions, alerts }, ...content) {
  return h(
    "form.screen",
    { key: `${store.state?.name}/${title}`, onsubmit: submitting(onSubmit) },
    h(
      "div.content",
      h(
        "div.heading",
        h("div", h("h1", { tabindex: -1 }, title), lead && h("p.lead", lead)),
        beside,
      ),
      h("div.alerts", !ui.dialog && ownAlerts(), alerts),
      content,
    ),
    h("div.actions", actions),
  );
}

export function dialog({ title, onSubmit, actions, cancel = "Cancel" }, ...content) {
  // The event comes late, when another dialog may have taken this one's place.
  const shown = ui.dialog;
  const name = store.state?.name;
  const onclose = () => ui.dialog === shown && change({ dialog: null, error: null });
  return h(
    "dialog",
    { key: shown, "aria-labelledby": "dialog-title", onclose },
    h(
      "form.screen",
      { onsubmit: submitting(onSubmit) },
      h(
        "div.content",
        h(
          "div.heading",
          h("h2", { id: "dialog-title" }, title),
          h("div.whose", name && name !== title && nameTag(name), emulationBadge()),
        ),
        warningBanner(),
        ownAlerts(),
        content,
      ),
      h("div.actions", button(cancel, closeDialog), actions),
    ),
  );
}
