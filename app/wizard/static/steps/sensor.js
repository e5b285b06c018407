import { h } from "../dom.js";
import { button, callout, choices, link, primary, screen, waiting } from "../parts/controls.js";
import { icon } from "../parts/icons.js";
import { KINDS } from "../parts/sensors.js";
import { post } from "../server.js";
import { act, attempt, change, go, keep, ui } from "../store.js";

const HEADING = {
  title: "Connect your sensor",
  lead: "Switch it on, or plug it in.",
};

function back() {
  keep({ welcomed: true });
  act("leave");
}

function connect(kind, form) {
  return attempt(async () => {
    await post("sensor", { address: kind.address(form) });
    ui.choosing = false;
  });
}

export function sensor(state) {
  const connecting = state.activity === "connecting";
  if (state.sensor.connected && !connecting && !ui.choosing && !state.notice)
    return connected(state);
  const problem = state.notice?.text ?? state.sensor.problem;
  const kind = KINDS.find(({ value }) => value === ui.kind) ?? KINDS[0];
  const fields = kind.fields();
  return screen(
    {
      ...HEADING,
      onSubmit: (form) => connect(kind, form),
      alerts: problem && callout("warning", problem),
      actions: [
        connecting ? button("Stop", () => act("stop")) : button("Back", back),
        button("Connect", null, {
          kind: (kind !== KINDS[0] || ui.scan.devices.length > 0) && "primary",
          disabled: connecting || (kind === KINDS[0] && ui.scan.busy),
        }),
      ],
    },
    connecting && waiting("Connecting. If this computer asks to pair, accept."),
    choices("Kind of sensor", "kind", kind.value, KINDS, { hideLegend: true, kind: "tabs" }),
    h("div.stack", { key: kind.value }, fields),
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
