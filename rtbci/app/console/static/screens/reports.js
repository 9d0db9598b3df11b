// After a session, and between sessions: the reports, the notes, and looking after patients' data.

import { card, h, icon, notice, refill } from "../dom.js";
import { act, get, upload } from "../link.js";
import { attempt, button, field, reportLink, tick } from "../parts/controls.js";
import { summary } from "../parts/dose.js";
import { notes } from "../parts/notes.js";
import { forgetDraft } from "./setup.js";

const HINT = "A report opens in a new tab after a few seconds. Print or save it from there.";

export function done({ choices: { patient }, course, session, calibration, totals }) {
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
        session && reportLink([patient, course, session], "Session report"),
        calibration && reportLink([patient, course, calibration], "Calibration report"),
        reportLink([patient, course, "progress"], "Progress across days"),
      ),
    ),
    card("Notes, adverse events and scores", notes(patient, course)),
  ];
  return { content, actions: [button("New session", "restart", ".primary")], update() {} };
}

/** Content that is made when it is first opened. */
function opening(selector, title, make) {
  const element = h(selector, h("summary", title));
  element.addEventListener("toggle", () => attempt(async () => element.append(...(await make()))), {
    once: true,
  });
  return element;
}

function courseTable(code, { name: course, title, practice, entries }) {
  const row = ({ name, kind, when, verdict }) =>
    h("tr", h("td", when), h("td", reportLink([code, course, name], kind)), h("td", verdict));
  return h(
    "section.course-reports",
    h(
      ".offer",
      h(
        "h2",
        title ?? "Side and exercise unknown",
        practice && h("small.practice-mark", "Simulated patient"),
      ),
      title && reportLink([code, course, "progress"], "Progress across days"),
    ),
    !title &&
      h("p.hint", "An earlier rtbci recorded these, and their course cannot be told. They count in none."),
    h("table", entries.map(row)),
    title && opening("details", "Notes, adverse events and scores", () => [notes(code, course)]),
  );
}

const download = (what, query, label) =>
  h(
    "a.button",
    { href: `download/${what}?${new URLSearchParams(query)}`, target: "_blank", rel: "noopener" },
    label,
  );

/** A link to the tables, which follows the tick box for `simulated` visits. */
function tablesLink(query, label, simulated) {
  const element = h("span");
  const show = () =>
    element.replaceChildren(download("tables", { ...query, simulated: simulated.checked }, label));
  simulated.addEventListener("change", show);
  show();
  return element;
}

function deletion(code, deleted) {
  const typed = h("input", { type: "text", autocomplete: "off", spellcheck: "false" });
  const remove = button(`Delete ${code} for good`, () =>
    act("delete_patient", { code, typed: typed.value }).then(deleted),
  );
  return opening("details.deletion", "Delete this patient", () => [
    notice(
      "warn",
      h(
        "p",
        "This deletes every recording, model and note of theirs on this computer, and cannot be undone.",
      ),
      h(".note-form", field("Type the code again", typed), remove),
    ),
  ]);
}

function folder({ code, size }, simulated, deleted) {
  return opening("details.card", [h("span", code), h("small.size", size)], async () => [
    ...(await get("reports", { code })).map((one) => courseTable(code, one)),
    h(
      ".buttons",
      tablesLink({ code }, "Export this patient’s tables", simulated),
      download("pack", { code }, "Pack into one file"),
    ),
    deletion(code, deleted),
  ]);
}

export function archive(back) {
  const [list, disk, news] = [h(".stack"), h("p.hint"), h("div", { role: "status" })];
  const [simulated, file] = [
    h("input", { type: "checkbox" }),
    h("input", { type: "file", accept: ".zip", hidden: true }),
  ];

  async function load(said) {
    const { patients, used, free, leftovers } = await get("overview");
    disk.textContent = `rtbci’s data takes ${used}, and the disk has ${free} free.`;
    refill(news, said ?? null, () => said && notice("good", said));
    list.replaceChildren(
      ...(leftovers ? [notice("warn", leftovers)] : []),
      h("p.hint", patients.length ? HINT : "There are no reports until a calibration is finished."),
      ...patients.map((one) => folder(one, simulated, () => (forgetDraft(), load("The patient is deleted.")))),
    );
  }
  file.onchange = () =>
    attempt(async () => {
      refill(news, "busy", () => notice("wait", "Unpacking…"));
      const unpacking = upload("unpack", file.files[0]).finally(
        () => ((file.value = ""), refill(news, null, () => null)),
      );
      await load(`${(await unpacking).code} is unpacked.`);
    });
  attempt(load);
  const tools = card(
    "All patients",
    h(
      ".buttons",
      tablesLink({}, "Export all patients’ tables", simulated),
      tick(simulated, "With simulated visits"),
      button("Unpack a patient", () => file.click()),
      file,
    ),
    disk,
  );
  return {
    title: "Reports",
    content: [tools, news, list],
    actions: [button("Back", back, ".back")],
    update() {},
  };
}
