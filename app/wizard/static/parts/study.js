// Collecting for a study: what is kept with a participant's measurements.

import { h } from "../dom.js";
import { capital, count } from "../format.js";
import { post } from "../server.js";
import { attempt, change, closeDialog, openDialog, store, ui } from "../store.js";
import { dialog, field, link, primary } from "./controls.js";

export const isCollecting = (state) => Boolean(state.name ? state.study : (store.enrolling ?? state.collecting));

const worded = (name) => capital(name.replaceAll("_", " "));

/** `known` are the present conditions. Its covariates keep their names, so that each can be ended. */
export function conditionFields({ meter, site, covariates = {} } = {}) {
  const added = ui.addedFacts ?? (Object.keys(covariates).length ? 0 : 1);
  const text = (name, more) => ({ name, maxlength: 40, ...more });
  const newFact = (_, n) => [
    field(`Covariate ${n + 1}`, text(`name-${n}`, { placeholder: n ? null : "e.g. skin tone" })),
    field(`Value ${n + 1}`, text(`value-${n}`, { placeholder: n ? null : "e.g. 4" })),
  ];
  return [
    h(
      "div.fields",
      field("Meter", text("meter", { value: meter, placeholder: "By default its serial number" })),
      field("Site", text("site", { value: site, placeholder: "e.g. finger" })),
      Object.entries(covariates).map(([name, value]) =>
        field(worded(name), text(`known-${name}`, { value })),
      ),
    ),
    h("div.fields.facts", Array.from({ length: added }, newFact)),
    h("div", link("Add a covariate", () => change({ addedFacts: added + 1 }))),
  ];
}

export function sendParticipant({ code, meter, site, unit, ...form }, isNew) {
  return attempt(async () => {
    const covariates = new Map();
    for (const [key, text] of Object.entries(form)) {
      if (key.startsWith("known-")) covariates.set(key.slice("known-".length), text);
      if (!key.startsWith("name-")) continue;
      const value = form[key.replace("name", "value")];
      if (Boolean(text.trim()) !== Boolean(value.trim()))
        throw { message: "Give each covariate both a name and a value, or neither." };
      if (text.trim()) covariates.set(text, value);
    }
    const facts = { meter, site, covariates: Object.fromEntries(covariates) };
    await post("participant", { code, unit, new: isNew, ...facts });
    closeDialog();
  });
}

function conditionsDialog({ name, study }) {
  const onSubmit = (form) => sendParticipant({ ...form, code: name }, false);
  return dialog(
    { title: "Study details", onSubmit, actions: primary("Save") },
    h("p", "A change holds from the next measurement on. Empty a field to end it."),
    conditionFields(study),
  );
}

export function studyPanel({ study: { meter, site, covariates }, sensor, day }) {
  const facts = [
    ["Meter", meter ?? sensor.serial],
    ["Site", site],
    ...Object.entries(covariates).map(([name, value]) => [worded(name), value]),
    ["With a reference", count(day.pairs, "measurement")],
  ];
  const edit = () => {
    change({ addedFacts: null });
    openDialog(conditionsDialog);
  };
  return [
    h("h2", "Study details"),
    h(
      "dl.details",
      facts.map(([name, value]) => h("div", h("dt", name), h("dd", value ?? "Not given"))),
    ),
    h("p.hint", "No glucose is estimated here. Eat as usual, and never try to cause a high or a low."),
    h("div.links", link("Change details", edit)),
  ];
}
