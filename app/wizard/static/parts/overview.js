// Looking back: the last day beside the daily display, and longer stretches in a dialog.

import { h } from "../dom.js";
import { OFF_SCALE, age, clock, date, glucose, moment, span } from "../format.js";
import { request } from "../server.js";
import { change, now, openDialog, ui } from "../store.js";
import { button, choices, dialog, link, waiting } from "./controls.js";
import { isEmpty, timeline } from "./timeline.js";

const PERIODS = { 1: "24 hours", 7: "7 days", 14: "14 days" };
const REFRESH_MS = 5000;

/** The content of the daily display's second panel. */
export function overview({ daily: { timeline: day } }) {
  return [
    h("div.chart-heading", h("h2", "Last 24 hours"), link("Charts and report", openCharts)),
    isEmpty(day)
      ? h("p.hint.empty", "No values to draw yet.")
      : timeline("last-day", "Estimates and references of the last 24 hours", day),
    latestReference(day),
  ];
}

export function openCharts() {
  change({ charts: null });
  openDialog(chartsDialog);
}

function chartsDialog(state) {
  const days = ui.days ?? 7;
  const data = fetched(state, days);
  const options = Object.entries(PERIODS).map(([value, title]) => ({ value: +value, title }));
  const description = `Estimates and references of the last ${PERIODS[days]}`;
  const report = button("Printable report", () => location.assign("report.html"), {
    kind: "primary",
  });
  return dialog(
    { title: "Charts", cancel: "Close", actions: report },
    h(
      "div.chart-controls",
      choices("Period", "days", days, options, { hideLegend: true, kind: "periods" }),
      data && latestReference(data),
    ),
    !data
      ? !ui.error && waiting("Loading")
      : isEmpty(data)
        ? h("p.hint.empty", "Nothing was measured in this time.")
        : [timeline("charts", description, data, days), lows(data)],
  );
}

/** Asks again when the period changes, and now and then while the server has news. */
function fetched({ serial }, days) {
  const last = ui.charts?.days === days ? ui.charts : null;
  const isDue = !last || (last.serial !== serial && performance.now() - last.at > REFRESH_MS);
  if (isDue) {
    const asked = (ui.charts = { days, serial, at: Infinity, data: last?.data });
    const arrived = (data, error = ui.error) =>
      ui.charts === asked && change({ charts: { ...asked, at: performance.now(), data }, error });
    request(`timeline?days=${days}`)
      .then((response) => response.json())
      .then(arrived, (error) => arrived(null, error));
  }
  return ui.charts.data;
}

const valueOf = ({ range, glucose_mg_dl }) => OFF_SCALE[range] ?? glucose(glucose_mg_dl);

function latestReference({ latest_reference: latest }) {
  if (!latest) return null;
  const isRecent = Date.parse(latest.time) > now() - 3_600_000;
  return h(
    "p.latest-reference",
    latest.kind === "sensor" ? "Latest CGM: " : "Latest finger stick: ",
    h("b", { class: latest.low && "is-low" }, valueOf(latest), latest.low && " (low)"),
    `, ${isRecent ? age(latest.time) : moment(latest.time)}`,
  );
}

function lows({ lows, latest_reference, target_mg_dl: [limit] }) {
  if (!latest_reference) return null;
  if (!lows.length) return h("p.hint", `No reference was below ${glucose(limit)}.`);
  const item = ({ start, end, lowest }) =>
    h(
      "li",
      `${date(start)}, ${clock(start)}: `,
      h("b", valueOf(lowest)),
      end > start && `, ${span(end - start)}`,
    );
  const list = h("ul.low-list", lows.map(item).reverse());
  return h("section", h("h3", "Lows, by the references"), list);
}
