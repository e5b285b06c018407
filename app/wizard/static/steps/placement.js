import { h } from "../dom.js";
import { noticeAlert, sensorAlert } from "../parts/alerts.js";
import { button, primary, screen } from "../parts/controls.js";
import { advice, waves } from "../parts/waves.js";
import { go } from "../store.js";

export function placement(state) {
  const { sensor, calibrating } = state;
  const gain = sensor.gain_is_set
    ? "The gain has been set automatically."
    : "Setting the gain automatically.";
  return screen(
    {
      title: "Place your finger",
      lead: "Rest it lightly on the sensor. Use the same finger every time.",
      onSubmit: () => go(calibrating ? "day" : "daily"),
      alerts: [sensorAlert(state), noticeAlert(state)],
      actions: [button("Back", () => go("reference")), primary("Continue")],
    },
    h("div.panel.grow", waves(sensor.channels)),
    h("div.advice", !sensor.problem && advice(), sensor.has_gain && h("p.hint", gain)),
  );
}
