// Calling the user back when a measurement is due: in the tab's title, by sound and by the system.

import { change, store } from "../store.js";
import { link } from "./controls.js";
import { glucoseWarning } from "./warning.js";

let announced = null;
let audio = null;

export function remind() {
  const { day, activity } = (!store.lost && store.state) || {};
  const due = day?.due && !activity ? day.upcoming[0] : null;
  const news = glucoseWarning()?.text ?? (due && "Time to measure");
  const title = news ? `${news} · glucopulse` : "glucopulse";
  if (document.title !== title) document.title = title;
  if (!due || due.time === announced) return;
  announced = due.time;
  if (audio) chime();
  if (audio && globalThis.Notification?.permission === "granted") {
    new Notification("Time to measure", { body: due.label, tag: "glucopulse" });
  }
}

/** Browsers allow sound and notifications only after a click. */
export function reminderSwitch() {
  return link(audio ? "Mute reminders" : "Sound reminders", () => {
    audio?.close();
    audio = audio ? null : new AudioContext();
    if (audio) {
      chime();
      globalThis.Notification?.requestPermission();
    }
    change({});
  });
}

function chime() {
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
