// The server's last state, the page's own passing choices, and running an action.

import { post, request, speakFor } from "./server.js";

export const store = {
  state: null,
  signal: null,
  lost: null,
  warning: null,
  welcomed: false,
  enrolling: null,
  dismissed: [],
  redraw: () => {},
};

/** What belongs to one visit to one step. */
export let ui = {};

let received = { wall: 0, steady: 0 };

export function receive(state) {
  if (!store.lost && state.serial < store.state?.serial) return;
  if (state.name !== store.state?.name) store.warning = null;
  if (state.name && !store.state?.name) store.welcomed = false; // The next person reads it too.
  const place = (of) => JSON.stringify([of?.step, of?.name, of?.demo?.about]);
  if (place(state) !== place(store.state)) ui = {};
  if (state.step !== store.state?.step || state.activity !== store.state?.activity)
    store.signal = null;
  Object.assign(store, { state, lost: null });
  speakFor(state.name);
  received = { wall: Date.now(), steady: performance.now() };
  store.redraw();
}

/** The server's time. One of our clocks stops in sleep and one can be set back, so the later wins. */
export function now() {
  const passed = Math.max(Date.now() - received.wall, performance.now() - received.steady);
  return Date.parse(store.state.now) + passed;
}

export function change(choices) {
  Object.assign(ui, choices);
  store.redraw();
}

/** As `change`, for what outlasts a step. */
export function keep(facts) {
  Object.assign(store, facts);
  store.redraw();
}

/** Runs something that talks to the server, with buttons held meanwhile and any error shown. */
export async function attempt(work) {
  if (ui.pending) return;
  const visit = ui; // By the end another step may be showing, with an action of its own under way.
  change({ pending: true, error: null });
  try {
    await work();
    receive(await (await request("state")).json());
  } catch (error) {
    ui.error = error;
  }
  visit.pending = false;
  store.redraw();
}

export const act = (path, body) => attempt(() => post(path, body));
export const go = (step) => act("step", { step });
export const openDialog = (dialog) => change({ dialog, error: null, question: null });
export const closeDialog = () => document.querySelector("dialog")?.close();
