import { h } from "../dom.js";
import { button, choices, field, link, primary, screen } from "../parts/controls.js";
import { conditionFields, isCollecting, sendParticipant } from "../parts/study.js";
import { act, keep, ui } from "../store.js";

const UNITS = [
  { value: "mg/dL", title: "mg/dL", detail: "Whole numbers" },
  { value: "mmol/L", title: "mmol/L", detail: "One decimal place" },
];
const PERSON = {
  title: "Who is measuring?",
  lead: "A calibration fits one person, so everyone gets their own.",
};
const PARTICIPANT = {
  title: "Which participant?",
  lead: "Use a code, never a name. Keep the list of who is who elsewhere.",
};

export function person(state) {
  const { people, wanted, demo, collecting } = state;
  const enrols = isCollecting(state);
  const name = {
    name: "name",
    required: true,
    maxlength: 100,
    autofocus: true,
    value: wanted ?? (demo && !people.length ? "Demo" : null),
  };
  const code = { name: "code", autofocus: true, placeholder: "e.g. P07", value: wanted };
  const unit = choices("Glucose unit, as on your meter", "unit", ui.unit ?? "mg/dL", UNITS, {
    kind: "pair",
  });
  const swap = () => {
    ui.error = null;
    keep({ enrolling: !enrols });
  };
  return screen(
    {
      ...(enrols ? PARTICIPANT : PERSON),
      onSubmit: (form) => (enrols ? sendParticipant(form, true) : act("person", form)),
      actions: [button("Back", () => keep({ welcomed: false })), primary("Continue")],
    },
    people.length > 0 &&
      h(
        "div.stack",
        h("h2", "Continue as"),
        h(
          "div.people",
          people.map((known) => button(known, () => act("person", { name: known }))),
        ),
        h("h2", "Or add someone"),
      ),
    enrols
      ? h(
          "div.stack",
          h("div.fields", field("Participant code", code, "Leave empty for a random one."), unit),
          conditionFields(),
        )
      : h("div.stack.narrow", field("Name", name), unit),
    !collecting &&
      h("div.links", link(enrols ? "Calibrate for myself instead" : "Collect for a study instead", swap)),
  );
}
