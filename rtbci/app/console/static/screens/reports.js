// After a session, and between sessions: the reports.

import { capital, card, h, icon } from "../dom.js";
import { get } from "../link.js";
import { attempt, button, reportLink } from "../parts/controls.js";
import { summary } from "../parts/dose.js";

const HINT = "A report opens in a new tab after a few seconds. Print or save it from there.";

export function done({ choices: { patient }, session, calibration, totals }) {
  const content = [
    h(
      ".banner.good",
      icon("good"),
      h(
        "div",
        h("h1", { tabindex: -1 }, "The session has ended"),
        h("p", "The robot gets no more commands. The electrodes can come off."),
      ),
    ),
    totals && summary(totals),
    card(
      `Reports for ${patient}`,
      h("p.hint", HINT),
      h(
        ".buttons",
        session && reportLink(patient, `session-${session}`, "Session report"),
        calibration && reportLink(patient, `calibration-${calibration}`, "Calibration report"),
        reportLink(patient, "progress", "Progress across days"),
      ),
    ),
  ];
  return { content, actions: [button("New session", "restart", ".primary")], update() {} };
}

function folder([code, entries]) {
  const link = ({ name, when }) => reportLink(code, name, `${capital(name.split("-")[0])}, ${when}`);
  return h(
    "details.card",
    h("summary", code, h("small", ` last seen ${entries[0].when}`)),
    h(".buttons", reportLink(code, "progress", "Progress across days"), entries.map(link)),
  );
}

export function archive(back) {
  const list = h(".stack");
  attempt(async () => {
    const patients = Object.entries(await get("patients")).filter(([, entries]) => entries.length);
    list.append(
      h("p.hint", patients.length ? HINT : "There are no reports until a calibration is finished."),
      ...patients.map(folder),
    );
  });
  return { title: "Reports", content: list, actions: [button("Back", back, ".back")], update() {} };
}
