// Shows the server's report, with numbers and dates as this browser writes them.

import { clock, prose } from "./format.js";
import { download, listen, request } from "./server.js";

// The page's policy forbids a style element, so the report's own is adopted instead.
const STYLE = /<style>(.*?)<\/style>/s;

// A warning of a low stands above every page, and so above this one.
const warn = (text) => (document.querySelector("[role=alert]").textContent = text);
listen(
  ({ state }) => state && warn(state.glucose_warning ? `${state.name}: ${state.glucose_warning.text}` : ""),
  () => warn(""),
);

try {
  show(await (await request("report")).text());
} catch (error) {
  document.querySelector("[role=status]").textContent = error.message;
}

function show(text) {
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(text.match(STYLE)[1]);
  document.adoptedStyleSheets = [sheet];
  const report = new DOMParser().parseFromString(text.replace(STYLE, ""), "text/html");
  const main = report.querySelector("main");
  for (const time of main.querySelectorAll("time")) time.textContent = written(time);
  const walker = report.createTreeWalker(main, NodeFilter.SHOW_TEXT);
  for (let node; (node = walker.nextNode()); ) {
    if (!node.parentElement.closest("time, [translate=no]")) node.data = prose(node.data);
  }
  document.title = report.title;
  document.querySelector("main").replaceWith(main);
  const actions = { save: () => download("report", "glucopulse-report.html"), print: () => print() };
  for (const [id, onclick] of Object.entries(actions))
    Object.assign(document.getElementById(id), { onclick, hidden: false });
}

function written({ dateTime, className }) {
  const hasClock = dateTime.includes("T");
  const time = new Date(hasClock ? dateTime : `${dateTime}T12:00`);
  const more = { weekday: { weekday: "short" }, short: {} }[className] ?? { year: "numeric" };
  const day = time.toLocaleDateString([], { day: "numeric", month: "short", ...more });
  return hasClock ? `${day}, ${clock(time)}` : day;
}
