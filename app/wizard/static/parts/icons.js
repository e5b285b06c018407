import { h } from "../dom.js";

const RING = "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18z";
const PATHS = {
  good: `${RING}M8 12.5l2.7 2.7L16 9.5`,
  info: `${RING}M12 11v5M12 7.8v.2`,
  warning: "M12 3.5l9.5 16.5h-19zM12 10v4.5M12 17.3v.2",
  clock: `${RING}M12 7v5l3.5 2`,
  lock: "M5.5 11h13v9.5h-13zM8.5 11V7.5a3.5 3.5 0 0 1 7 0V11",
  person: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM4.5 20.5c.8-4 3.8-5.5 7.5-5.5s6.7 1.5 7.5 5.5",
  menu: "M4 7h16M4 12h16M4 17h16",
  pulse: "M2.5 13h4.5l2.5-7.5 4.5 13 2.5-6.5h5",
  cloud: "M7 18.5a4.5 4.5 0 0 1-.5-9 6 6 0 0 1 11.5 1.5 3.8 3.8 0 0 1-.5 7.5z",
  bluetooth: "M7 7.5l10 9-5 4.5V3l5 4.5-10 9",
  drop: "M12 3.5c3 4 6 7 6 11a6 6 0 0 1-12 0c0-4 3-7 6-11z",
  board: "M7 7h10v10H7zM10 3v4M14 3v4M10 17v4M14 17v4M3 10h4M3 14h4M17 10h4M17 14h4",
  file: "M6 3h8l4 4v14H6zM14 3v4h4M9 13h6M9 17h6",
  rising: "M6 18L18 6M9 6h9v9",
  steady: "M4 12h16M14 6l6 6-6 6",
  falling: "M6 6l12 12M9 18h9V9",
};

export function icon(name) {
  return h(
    "svg.icon",
    { viewBox: "0 0 24 24", "aria-hidden": "true" },
    h("path", { d: PATHS[name] }),
  );
}
