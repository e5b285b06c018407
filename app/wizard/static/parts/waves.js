// The live pulse of each wavelength. Samples come in bursts, so the picture trails and glides.

import { h } from "../dom.js";
import { store } from "../store.js";
import { callout, waiting } from "./controls.js";

const SHOWN_S = 5;
const TRAIL_S = 1.5;
const FRAME_MS = 60;
const still = matchMedia("(prefers-reduced-motion: reduce)");

let signal = null;
let head = 0;
let timer = null;

export function waves(names) {
  const lane = (name) =>
    h(
      "div.lane",
      h("span", name.replace(/(\d)nm$/, "$1 nm")),
      h("canvas", { "data-channel": name, role: "img", "aria-label": `Live pulse, ${name}` }),
    );
  return h(
    "div.waves",
    (store.signal ? Object.keys(store.signal.traces) : (names ?? [])).map(lane),
  );
}

export function advice() {
  const { code, sentence } = store.signal?.advice ?? { code: "waiting" };
  if (code === "waiting") return waiting("Waiting for the signal");
  return callout(code === "good" ? "good" : "info", sentence);
}

/** What a step shows in place of its main panel while the finger is on the sensor. */
export function measuring({ sensor }) {
  return [
    h("h2", "Measuring: keep still"),
    h("progress", { "aria-label": "Measurement", max: 1, value: store.signal?.progress ?? 0 }),
    waves(sensor.channels),
    advice(),
  ];
}

export function drawWaves() {
  timer ??= document.querySelector("canvas") && setInterval(drawFrame, FRAME_MS);
}

function drawFrame() {
  const canvases = document.querySelectorAll("canvas");
  if (!canvases.length) {
    clearInterval(timer);
    timer = signal = null;
  }
  if (Object.values(store.signal?.traces ?? {}).some((trace) => trace.length))
    signal = store.signal;
  if (!signal || document.hidden) return;
  const behind = signal.end_s - head;
  const glides = !still.matches && behind >= 0 && behind < 2 * TRAIL_S;
  head = glides ? head + (behind / TRAIL_S) * (FRAME_MS / 1000) : signal.end_s;
  canvases.forEach((canvas) => drawLane(canvas, signal.traces[canvas.dataset.channel] ?? []));
}

function drawLane(canvas, trace) {
  const width = (canvas.width = canvas.clientWidth * devicePixelRatio);
  const height = (canvas.height = canvas.clientHeight * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.strokeStyle = getComputedStyle(canvas).color;
  pen.lineWidth = 2 * devicePixelRatio;
  pen.lineJoin = "round";
  trace.forEach((value, row) => {
    const second = signal.end_s - (trace.length - 1 - row) / signal.rate_hz;
    pen.lineTo(width * (1 + (second - head) / SHOWN_S), height * (0.54 - 0.46 * value));
  });
  pen.stroke();
}
