// Step 5: is the calibration good enough, and why?

import { bar, capital, card, h, icon, notice, percent } from "../dom.js";
import { get } from "../link.js";
import { component } from "../parts/components.js";
import { attempt, button, dayConfirmation, finding, reportLink } from "../parts/controls.js";

const TONES = { ready: "good", "cues-only": "warn", redo: "bad" };
const MANY_CLASSES = 5;

function confusion(classes, rows) {
  const cell = (share, right) => {
    const element = h(right ? "td.right" : "td", percent(share));
    element.style.setProperty("--share", share);
    return element;
  };
  const table = h(
    "table.confusion",
    h(
      "tr",
      h("th", { scope: "col" }, "Asked ↓  Read as →"),
      classes.map((name) => h("th", { scope: "col" }, capital(name))),
    ),
    rows.map((row, i) =>
      h(
        "tr",
        h("th", { scope: "row" }, capital(classes[i])),
        row.map((share, j) => cell(share, i === j)),
      ),
    ),
  );
  return h(".scrolls", { tabindex: 0, role: "group", "aria-label": "Confusion table" }, table);
}

function eachMovement(movements) {
  const headings = ["Movement", "Trigger", "Use", "Detected", "Sham", "Crossed"];
  const row = ({ label, trigger, carried_over, verdict: kind, use, assisted, sham, crossed }) =>
    h(
      "tr",
      h("th", { scope: "row" }, capital(label)),
      h("td", capital(trigger), carried_over && h("small", " (figures of an earlier day)")),
      h("td", h(`span.use.${TONES[kind]}`, icon(TONES[kind]), capital(use))),
      [assisted, sham, crossed].map((share) => h("td", share === null ? "–" : percent(share))),
    );
  const head = h(
    "tr",
    headings.map((text) => h("th", { scope: "col" }, text)),
  );
  return card(
    "Each movement",
    h("table.movements", head, movements.map(row)),
    h(
      "p.hint",
      "The shares of its cues in which the decoder saw this movement: when the patient tried it (detected), " +
        "stayed relaxed (sham), or tried another movement (crossed). “Use” says whether the robot may assist it.",
    ),
  );
}

function details(notes) {
  const components = h("div");
  const element = h(
    "details.card",
    h("summary", "Show the details"),
    h(
      "ul",
      notes.map((note) => h("li", note)),
    ),
    components,
  );
  const load = async () => {
    const found = await get("components");
    const remarks = [...new Set(found.map((own) => own.remark).filter(Boolean))];
    components.append(...found.map(component), ...remarks.map((remark) => h("p.hint", remark)));
    if (!found.length) components.append(h("p.hint", "This decoder has no tensor components to show."));
  };
  element.addEventListener("toggle", () => attempt(load), { once: true });
  return element;
}

export function verdict(first) {
  const { verdict: kind, headline, meaning, reason, findings, contributions, classes, notes } = first.verdict;
  const day = dayConfirmation();
  const { usable, refreshing, reused, offer } = first;
  const hasFigures = findings.length > 0;
  const { changes, advice } = first.verdict;
  const leadsPassed = refreshing && usable && !reused;
  const list = (title, sentences) =>
    sentences.length > 0 &&
    card(
      title,
      sentences.map((text) => h("p", text)),
    );
  const content = [
    h(
      `.banner.${TONES[kind]}`,
      icon(TONES[kind]),
      h("div", h("h1", { tabindex: -1 }, headline), h("p", `${meaning} ${reason}`)),
    ),
    !usable && kind !== "redo" && notice("bad", h("b", "It cannot be used. "), offer.why),
    usable && day.element,
    first.verdict.movements.length > 0 && eachMovement(first.verdict.movements),
    reused && notice("info", "This is the verdict of an earlier recording. The leads were not tested again."),
    list(
      reused ? "What had changed then" : "What has changed",
      changes.length || !leadsPassed ? changes : ["No change in the leads was found."],
    ),
    list("What would improve it", advice),
    hasFigures && h("section.card.findings", findings.map(finding)),
    hasFigures &&
      h(
        classes.length > MANY_CLASSES ? ".stack" : ".columns",
        card(
          "Accuracy from brain and muscle",
          h(
            ".contributions",
            contributions.map(([name, share]) => bar(name).set(share)),
          ),
        ),
        card("What was taken for what", confusion(classes, first.verdict.confusion)),
      ),
    details(notes),
  ];
  const tryOut = button("Try it out", "try_out", refreshing ? "" : ".primary");
  const straight = button("Start the session", "skip_try_out", ".primary");
  const mendable = offer.advised === "refresh";
  const again = refreshing
    ? [
        offer.may_refresh && button("Refresh again", "recheck", mendable ? ".primary" : ""),
        button("Full calibration", "recalibrate", mendable ? "" : ".primary"),
      ]
    : button("Calibrate again", "recheck", ".primary");
  const actions = [
    button("Start over", "restart", ".back"),
    reportLink([first.choices.patient, first.course, first.calibration], "Calibration report"),
    usable && button("Set the range", "set_range"),
    usable ? [button("Back to the signal check", "recheck"), tryOut, refreshing && straight] : again,
  ];

  function update(view) {
    day.update(view);
    tryOut.disabled = straight.disabled = Boolean(view.earlier_day);
  }
  return { content, actions, update };
}
