import { h } from "../dom.js";
import { button, callout, field, link, primary, screen, waiting } from "../parts/controls.js";
import { chosenDevice, devicePicker } from "../parts/devices.js";
import { icon } from "../parts/icons.js";
import { post } from "../server.js";
import { act, attempt, change, go, keep, ui } from "../store.js";

const MODELS = [
  ["hkg-07c-plus", "HKG-07C+"],
  ["hkg-07c", "HKG-07C"],
  ["hk-2000c", "HK-2000C"],
];
const NO_SENSOR = "No sensor was found. Bring it close, switch it on and search again.";
const HEADING = {
  title: "Connect your sensor",
  lead: "Switch the meter on, or plug the pulse sensor in.",
};

function back() {
  keep({ welcomed: true });
  act("leave");
}

function connect({ address, device, model }) {
  return attempt(async () => {
    const chosen = address || (device && model ? `${device}?model=${model}` : device);
    if (!chosen) throw { message: "No sensor is chosen. Search again, or enter its address." };
    await post("sensor", { address: chosen });
    ui.choosing = false;
  });
}

export function sensor(state) {
  const connecting = state.activity === "connecting";
  if (state.sensor.connected && !connecting && !ui.choosing && !state.notice)
    return connected(state);
  const problem = state.notice?.text ?? state.sensor.problem;
  const picker = devicePicker({ references: false, none: NO_SENSOR, example: "meter://NAME" });
  return screen(
    {
      ...HEADING,
      onSubmit: connect,
      alerts: problem && callout("warning", problem),
      actions: [
        connecting ? button("Stop", () => act("stop")) : button("Back", back),
        primary("Connect", null, { disabled: connecting || ui.scan.busy }),
      ],
    },
    connecting && waiting("Connecting. If this computer asks to pair, accept."),
    h(
      "div.stack.narrow",
      picker,
      !state.demo && h("p.hint", "No sensor yet? Try everything with glucopulse wizard --demo."),
      chosenDevice()?.startsWith("ips:") &&
        field("Sensor model", { name: "model", options: MODELS }),
    ),
  );
}

function connected({ sensor, reference }) {
  return screen(
    {
      ...HEADING,
      onSubmit: () => go(reference.source ? "placement" : "reference"),
      actions: [button("Back", back), primary("Continue")],
    },
    h(
      "div.panel.found",
      { role: "status" },
      icon("good"),
      h(
        "div",
        h("h2", `Connected to ${sensor.model}`),
        h("p", [sensor.serial, sensor.channels.join(", ")].filter(Boolean).join(" · ")),
      ),
    ),
    h(
      "div",
      link("Use another sensor", () => change({ choosing: true })),
    ),
  );
}
