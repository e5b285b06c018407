// Finding a device: those in reach, or an address typed in.

import { h } from "../dom.js";
import { post } from "../server.js";
import { store, ui } from "../store.js";
import { callout, choices, field, link, waiting } from "./controls.js";

async function scan(references) {
  const visit = Object.assign(ui, { scan: { busy: true, devices: [], problems: [] } });
  const failed = (error) => ({ devices: [], problems: [error.message] });
  visit.scan = await post("scan", { references }).catch(failed);
  store.redraw();
}

export function chosenDevice() {
  const found = ui.scan?.devices.map((device) => device.address) ?? [];
  return found.includes(ui.device) ? ui.device : found[0];
}

/** Starts searching when first shown. `references` picks reference meters over pulse sensors. */
export function devicePicker({ references, none, example, instead }) {
  if (!ui.scan) scan(references);
  const { busy, devices, problems } = ui.scan;
  const options = devices.map(({ address, description }) => ({
    value: address,
    title: description.split(";")[0],
    detail: address,
    symbol: references ? "drop" : "pulse",
  }));
  const again = () => {
    scan(references);
    store.redraw();
  };
  return h(
    "div.stack",
    busy && waiting("Searching"),
    options.length > 0 && choices("Devices in reach", "device", chosenDevice(), options),
    h(
      "div.alerts",
      problems.map((problem) => callout("info", problem)),
      !busy && !options.length && !problems.length && callout("info", none),
    ),
    !busy && !options.length && instead,
    !busy && h("div", link("Search again", again)),
    !store.state.demo &&
      h(
        "details",
        h("summary", "Enter an address instead"),
        field("Address", { name: "address", placeholder: example }),
      ),
  );
}
