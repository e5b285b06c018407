import { h } from "../dom.js";
import { button, choices, field, primary, screen } from "../parts/controls.js";
import { act, keep, ui } from "../store.js";

const UNITS = [
  { value: "mg/dL", title: "mg/dL", detail: "Whole numbers" },
  { value: "mmol/L", title: "mmol/L", detail: "One decimal place" },
];

export function person({ people, wanted, demo }) {
  const name = {
    name: "name",
    required: true,
    maxlength: 100,
    autofocus: true,
    value: wanted ?? (demo && !people.length ? "Demo" : null),
  };
  return screen(
    {
      title: "Who is measuring?",
      lead: "A calibration fits one person, so everyone gets their own.",
      onSubmit: (form) => act("person", form),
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
    h(
      "div.stack.narrow",
      field("Name", name),
      choices("Glucose unit, as on your meter", "unit", ui.unit ?? "mg/dL", UNITS, {
        kind: "pair",
      }),
    ),
  );
}
