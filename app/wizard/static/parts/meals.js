// When the person really ate, which the verdict uses, and when they usually do, which the plan does.

import { h } from "../dom.js";
import { capital, moment } from "../format.js";
import { post } from "../server.js";
import { act, attempt, change, closeDialog, now, openDialog, ui } from "../store.js";
import { button, callout, dialog, field, link, primary } from "./controls.js";

/** As a `datetime-local` field holds it. */
function local(time) {
  const shifted = time - new Date(time).getTimezoneOffset() * 60_000;
  return new Date(shifted).toISOString().slice(0, 16);
}

export function openMeals(usual) {
  change({ mealAt: local(usual ? Math.min(Date.parse(usual), now()) : now()) });
  openDialog(mealsDialog);
}

export function mealAlert({ day, study }) {
  const { meal, time } = day.unrecorded_meal ?? {};
  return (
    meal &&
    callout(
      "info",
      `Have you had ${meal}? The ${study ? "study" : "verdict"} needs to know when you began.`,
      link("Add the meal", () => openMeals(time)),
    )
  );
}

function mealsDialog({ meals }) {
  const eatingNow = () => attempt(() => post("meal").then(closeDialog));
  const onSubmit = ({ time }) => act("meal", { time: new Date(time).toISOString() });
  const row = (time) =>
    h(
      "li",
      { key: time },
      h("time", moment(time)),
      link("Remove", () => act("meal", { time, eaten: false })),
    );
  const earlier = { name: "time", type: "datetime-local", required: true, value: ui.mealAt };
  return dialog(
    { title: "Meals", onSubmit, cancel: "Close", actions: primary("I am eating now", eatingNow) },
    h(
      "p",
      "Eating quickens the pulse. Record when each meal or snack begins, so that the sensor gets no credit for just noticing that you ate.",
    ),
    h("div.beside", field("An earlier meal began at", earlier), button("Add")),
    meals.length
      ? h("ul.meals", { "aria-label": "Recorded meals" }, [...meals].reverse().map(row))
      : h("p.hint", "No meal has been recorded lately."),
  );
}

export function usualMealsDialog({ day }) {
  const onSubmit = (meals) => attempt(() => post("preferences", { meals }).then(closeDialog));
  const meal = ([name, value]) =>
    field(capital(name), { name, value, type: "time", required: true });
  return dialog(
    { title: "When do you usually eat?", onSubmit, actions: primary("Save times") },
    h(
      "p",
      "Measurements are planned around these times. Eat as you always do, and never try to cause a high or a low.",
    ),
    h("div.fields", Object.entries(day.meals).map(meal)),
  );
}
