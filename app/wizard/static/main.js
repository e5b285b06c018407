// Starts the page, and redraws it whenever the server or the clock has something new.

import { patch } from "./dom.js";
import { frame } from "./parts/frame.js";
import { remind } from "./parts/reminders.js";
import { drawWaves } from "./parts/waves.js";
import { listen, takeToken } from "./server.js";
import { keep, receive, store } from "./store.js";

const page = document.querySelector("#page");
let heading = null;
let asking = null;

store.redraw = () => {
  if (!store.state && !store.lost) return;
  const focused = document.activeElement;
  patch(page, frame());
  const dialog = page.querySelector("dialog");
  if (dialog && !dialog.shown) Object.assign(dialog, { shown: true }).showModal();
  // A new step starts at its top, for keyboards and screen readers too.
  if (heading !== page.querySelector("h1")) {
    heading = page.querySelector("h1");
    (page.querySelector("main [autofocus]") ?? heading).focus({ preventScroll: true });
    scrollTo(0, 0);
  } else if (!dialog?.open) keepFocus(focused);
  asking = page.querySelector("main [autofocus]");
  for (const part of page.querySelectorAll(".content")) letKeysScroll(part);
  drawWaves();
  remind();
};

/** A new question takes the focus. If what had it is gone, the step's main action does. */
function keepFocus(before) {
  const question = page.querySelector("main [autofocus]");
  const action = page.querySelector("main .actions > :last-child") ?? heading;
  if (question && question !== asking) question.focus();
  else if (!before.isConnected && document.activeElement === document.body)
    action.focus({ preventScroll: true });
}

function letKeysScroll(part) {
  if (part.scrollHeight > part.clientHeight && !part.querySelector("button, input")) part.tabIndex = 0;
}

function onMessage({ state, signal }) {
  if (state) receive(state);
  else keep({ signal });
}

takeToken();
addEventListener("hashchange", takeToken);
addEventListener("resize", store.redraw);
document.addEventListener("visibilitychange", store.redraw);
setInterval(store.redraw, 1000);
listen(onMessage, (lost) => keep({ lost }));
