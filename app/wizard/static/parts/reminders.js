// Calling the user back when a measurement is due: in the tab's title, by sound and by the system.

import { download } from "../server.js";
import { act, attempt, store } from "../store.js";
import { link } from "./controls.js";
import { glucoseWarning } from "./warning.js";

let announced = null;
let audio = null;

export function remind() {
  const { day, renewal, activity, name, reminders } = (!store.lost && store.state) || {};
  const plan = day ?? renewal;
  const due = plan?.due && !activity ? plan.upcoming[0] : null;
  const news = glucoseWarning()?.text ?? (due && "Time to measure");
  const title = [news, name, "glucopulse"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
  if (!due || due.time === announced) return;
  announced = due.time;
  if (reminders) chime();
  if (reminders && globalThis.Notification?.permission === "granted") {
    new Notification("Time to measure", { body: due.label, tag: "glucopulse" });
  }
}

/** Browsers allow a notification only after a click on the switch, and sound after any click. */
export function reminderLinks({ reminders }) {
  const flip = () => {
    if (!reminders) {
      chime();
      globalThis.Notification?.requestPermission();
    }
    act("preferences", { reminders: !reminders });
  };
  return [
    link(reminders ? "Mute reminders" : "Sound reminders", flip),
    link("Add to calendar", () => attempt(() => download("calendar", "glucopulse-plan.ics"))),
  ];
}

function chime() {
  if (navigator.userActivation?.hasBeenActive === false) return;
  audio ??= new AudioContext();
  [660, 880].forEach((frequency, place) => {
    const start = audio.currentTime + 0.25 * place;
    const tone = new OscillatorNode(audio, { frequency });
    const level = new GainNode(audio, { gain: 0.2 });
    level.gain.setTargetAtTime(0, start, 0.15);
    tone.connect(level).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 1);
  });
}
