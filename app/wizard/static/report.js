// Shows the server's report, with numbers and dates as this browser writes them.

import { clock, prose } from "./format.js";
import { download, listen, request, speakFor } from "./server.js";

// The page's policy forbids a style element, so the report's own is adopted instead.
const STYLE = /<style>(.*?)<\/style>/s;

const blank = document.querySelector("main");
let madeFor = null;

// A warning of a low stands above every page, and so above this one.
const warn = (text) => (document.querySelector("[role=alert]").textContent = text);
listen(({ state }) => state && follow(state), lost);

/** The report is made anew when another tab changes the person, or the calibration's standing changes. */
async function follow({ name, unit, standing, expires, glucose_warning: warning }) {
  warn(warning ? `${name}: ${warning.text}` : "");
  const wanted = JSON.stringify([name, unit, standing, expires]);
  if (wanted === madeFor) return;
  madeFor = wanted;
  speakFor(name);
  say("Making the report…");
  try {
    const text = await (await request("report")).text();
    if (wanted === madeFor) show(text);
  } catch (error) {
    if (wanted === madeFor) say(error.message);
  }
}

function lost() {
  warn("");
  if (!madeFor) say("The wizard is not running, or this browser has not been let in. Go back to the wizard.");
}

function say(text) {
  blank.firstElementChild.textContent = text;
  if (!blank.isConnected) document.querySelector("main").replaceWith(blank);
  document.title = "glucopulse report";
  for (const button of document.querySelectorAll("nav button")) button.hidden = true;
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
  // Without its offset, so that it agrees with the charts whatever the browser's zone.
  const time = new Date(hasClock ? dateTime.slice(0, 16) : `${dateTime}T12:00`);
  const more = { weekday: { weekday: "short" }, short: {} }[className] ?? { year: "numeric" };
  const day = time.toLocaleDateString([], { day: "numeric", month: "short", ...more });
  return hasClock ? `${day}, ${clock(time)}` : day;
}
