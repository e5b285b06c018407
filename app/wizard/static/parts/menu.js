// Going elsewhere, and looking after one's data.

import { h } from "../dom.js";
import { otherUnit } from "../format.js";
import { download, post } from "../server.js";
import { act, attempt, closeDialog, openDialog, store } from "../store.js";
import { button, dialog, primary } from "./controls.js";
import { openCharts } from "./overview.js";
import { uploadDialog } from "./upload.js";

function leaveFor(path, body) {
  return attempt(async () => {
    await post(path, body);
    closeDialog();
  });
}

const renewable = ({ expires, calibrating }) => Boolean(expires) && !calibrating;

export function menu(state) {
  const ready = state.sensor.address && state.reference.source;
  const to = (step, label) =>
    step !== state.step && button(label, () => leaveFor("step", { step }));
  return dialog(
    { title: state.name, cancel: "Close" },
    h(
      "div.menu",
      ready && state.has_profile && [to("daily", "Daily display"), to("verdict", "Verdict")],
      ready && [to("day", state.study ? "Collecting" : "Calibration day"), to("placement", "Finger placement")],
      !state.study && button("Charts and report", openCharts),
      to("sensor", "Change sensor"),
      ready && to("reference", "Change reference"),
      button("Upload an export", () => openDialog(uploadDialog)),
      button(`Use ${otherUnit()}`, () => leaveFor("preferences", { unit: otherUnit() })),
      ready && renewable(state) && to("renewal", "Renew calibration"),
      ready && !state.study && button("Calibrate again", () => openDialog(recalibrateDialog)),
      button(state.study ? "Next participant" : "Switch person", () => act("leave")),
      button("Export my data", exportData),
      button("Delete my data", () => openDialog(deleteDialog)),
    ),
  );
}

/** A participant's file bears their code. A name stays out of it. */
export function exportData() {
  const { study, name } = store.state;
  return attempt(() => download("export", `glucopulse-${study ? name : "data"}.zip`));
}

export function deleteDialog({ name }) {
  const erase = button("Delete everything", () => act("delete", { name }), { kind: "danger" });
  return dialog(
    { title: "Delete your data?", actions: erase },
    h(
      "p",
      `This erases every recording, reference and calibration of ${name}, and any saved login.`,
    ),
    h("p", "It cannot be undone. Export your data first if you want a copy."),
  );
}

export function recalibrateDialog(state) {
  const cheaper = renewable(state) && state.daily?.current?.status !== "wrong-meter";
  const offers = cheaper && state.step !== "renewal";
  const begin = button("Start a new day", () => leaveFor("recalibrate"), {
    kind: !offers && "primary",
  });
  const renew = primary("Renew instead", () => leaveFor("step", { step: "renewal" }));
  return dialog(
    { title: "Calibrate again?", actions: [begin, offers && renew] },
    h("p", "A new calibration day starts from zero. Your earlier data is kept, but not used."),
    cheaper &&
      h("p", "A renewal takes five checks instead of a whole day. Once you start a new day, it is no longer possible."),
  );
}
