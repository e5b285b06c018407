// The kinds of sensor: what to ask about each, and the address that the answers make.

import { h } from "../dom.js";
import { change, ui } from "../store.js";
import { field } from "./controls.js";
import { chosenDevice, devicePicker } from "./devices.js";
import { noSensorYet } from "./shopping.js";

const MODELS = [
  ["hkg-07c-plus", "HKG-07C+"],
  ["hkg-07c", "HKG-07C"],
  ["hk-2000c", "HK-2000C"],
];
const PROGRAMS = [
  ["serial", "A sketch that prints samples"],
  ["meter+serial", "The glucopulse meter sketch"],
  ["ips", "An HKG-07C or HK-2000C pulse sensor"],
];
const BIOPAC = [
  ["biopac", "AcqKnowledge, over the network"],
  ["bhapi", "The Hardware API, on this computer"],
];
const UNITS = ["mp150", "mp160", "mp36r"].map((unit) => [unit, unit.toUpperCase()]);
const modelField = () => field("Sensor model", { name: "model", options: MODELS });
const NO_SENSOR = "No sensor was found. Bring it close, switch it on and search again.";

function address(scheme, target, options = {}) {
  const given = Object.entries(options).filter(([, value]) => value?.trim());
  const query = given.map(([name, value]) => `${name}=${encodeURIComponent(value.trim())}`);
  const escaped = target.trim().replace(/[%?]/g, encodeURIComponent);
  return `${scheme}://${escaped}${query.length ? "?" : ""}${query.join("&")}`;
}

const number = (name, more) => ({ name, type: "number", min: 1, ...more });
const baudField = () => field("Baud rate", number("baud", { value: 115200, required: true }));
const sampleFields = () => [
  field("Samples a second", number("rate", { step: "any" }), "Leave empty if each line has a time."),
  field(
    "Channel names",
    { name: "channels", placeholder: "660nm,880nm" },
    "One for each number in a line. Leave empty to take the board's own.",
  ),
];
const lineOptions = ({ baud, rate, channels }) => ({
  baud,
  rate,
  channels: channels?.replace(/\s*,\s*/g, ","),
});

function inReach() {
  const picker = devicePicker({ references: false, none: NO_SENSOR, example: "meter://NAME", instead: noSensorYet() });
  const scheme = chosenDevice()?.split(":")[0];
  return [
    picker,
    scheme === "ips" && modelField(),
    scheme === "serial" && h("div.fields", baudField(), sampleFields()),
  ];
}

function foundAddress({ address: typed, device, model, ...form }) {
  if (typed) return typed;
  if (!device) throw { message: "No sensor is chosen. Search again, or enter its address." };
  const options = { model, ...lineOptions(form) };
  return device.includes("?") ? device : device + address("", "", options).slice("://".length);
}

function board() {
  const found = (ui.scan?.devices ?? []).filter(({ address }) => /^(ips|serial):/.test(address));
  const ports = [...new Set(found.map(({ address }) => address.split("://")[1].split("?")[0]))];
  const onchange = (event) => change({ program: event.target.value });
  const port = { name: "port", required: true, list: "ports", value: ports[0] };
  return [
    h(
      "div.fields",
      field("Port", { ...port, placeholder: "/dev/ttyACM0 or COM3" }),
      field("The board runs", { name: "program", options: PROGRAMS, value: ui.program, onchange }),
      (ui.program ?? "serial") === "serial" && [baudField(), sampleFields()],
      ui.program === "ips" && modelField(),
    ),
    h(
      "datalist",
      { id: "ports" },
      ports.map((value) => h("option", { value })),
    ),
    h("p.hint", "Close the Arduino serial monitor first: only one program can use a port."),
  ];
}

function biopac() {
  const onchange = (event) => change({ route: event.target.value });
  const local = ui.route === "bhapi";
  return h(
    "div.fields",
    field("Reached through", { name: "route", options: BIOPAC, value: ui.route, onchange }),
    local
      ? field("Unit", { name: "unit", options: UNITS })
      : field("AcqKnowledge's computer", { name: "host", required: true, placeholder: "lab-pc" }),
    field(
      "Channels",
      { name: "channels", placeholder: local ? "1:ecg,2:ppg" : "Finger:ppg" },
      local ? "Leave empty for a pulse on input 1." : "Leave empty to go by their labels.",
    ),
  );
}

function named(value, title, symbol, label, hint) {
  const fields = () => h("div.narrow", field(label, { name: "target", required: true }, hint));
  return { value, title, symbol, fields, address: ({ target }) => address(value, target) };
}

export const KINDS = [
  { value: "found", title: "In reach", symbol: "pulse", fields: inReach, address: foundAddress },
  {
    value: "board",
    title: "USB board",
    symbol: "board",
    fields: board,
    address: (form) => address(form.program, form.port, { model: form.model, ...lineOptions(form) }),
  },
  named(
    "polar",
    "Polar",
    "bluetooth",
    "Device ID",
    "The eight characters printed on a Verity Sense. An H10 gives an ECG, but no pulse wave.",
  ),
  named(
    "lsl",
    "LSL stream",
    "cloud",
    "Stream name",
    "Start the device's Lab Streaming Layer app first.",
  ),
  {
    value: "biopac",
    title: "BIOPAC",
    symbol: "board",
    fields: biopac,
    address: (form) => address(form.route, form.unit ?? form.host, lineOptions(form)),
  },
];
