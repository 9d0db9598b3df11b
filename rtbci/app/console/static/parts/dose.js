// The dose: setting it, the patient's count and effort, and the summary at the end.

import { card, clock, h, notice, percent, refill, say } from "../dom.js";
import { draft } from "../draft.js";
import { act, get } from "../link.js";
import { button, field, finding, onEnter, tick } from "./controls.js";

const USUAL = {
  repetitions: 10,
  sets: 3,
  break_s: 60,
  least_effort: 0,
  most_effort: 0.5,
  counts: "repetitions",
};
// Label, least, most, and what the typed number is a multiple of.
const FIELDS = {
  repetitions: ["Repetitions", 1, 1000, 1],
  sets: ["Sets", 1, 100, 1],
  break_s: ["Break (seconds)", 0, 3600, 1],
  least_effort: ["Least effort (%)", 0, 100, 100],
  most_effort: ["Most effort (%)", 0, 100, 100],
};
const MOST_DOTS = 20;

export const plural = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;
/** All but the spasms, each under its own name. */
export function otherContractions({ clonus, cocontractions, clenches, resistances }) {
  const counted = [
    clonus && `${plural(clonus, "run")} of clonus`,
    cocontractions && plural(cocontractions, "co-contraction"),
    clenches && `${clenches} ${clenches === 1 ? "clench" : "clenches"}`,
    resistances && plural(resistances, "resistance"),
  ];
  return counted.filter(Boolean).join(", ") || "and nothing else";
}

export const doseOf = (status) => Object.fromEntries(Object.keys(USUAL).map((name) => [name, status[name]]));

/** What is typed is kept for the `session()` until it is used or cancelled, whatever closes the dialog. */
function doseDialog(session) {
  const inputs = Object.fromEntries(
    Object.entries(FIELDS).map(([name, [, min, max]]) => [name, h("input", { type: "number", min, max })]),
  );
  const fields = (...names) => names.map((name) => field(FIELDS[name][0], inputs[name]));
  const mistake = h("div", { role: "alert" });
  const byCues = h("input", { type: "checkbox" });

  const efforts = h(
    ".stack",
    h(".triple", fields("least_effort", "most_effort")),
    h(
      "p.hint",
      "The robot helps once the patient reaches the effort asked for. That starts at the least, rises after " +
        "successes and eases after misses or with tiredness. It needs sEMG. 100% is the calibration’s full effort.",
    ),
  );
  const counted = () => (byCues.checked ? "cues" : "repetitions");

  function keepTyped() {
    const texts = Object.fromEntries(Object.entries(inputs).map(([name, { value }]) => [name, value]));
    draft.write("dose", { session: session(), texts: { ...texts, counts: counted() } });
  }
  const unused = () => (draft.read("dose")?.session === session() ? draft.read("dose").texts : null);
  const close = () => (draft.drop("dose"), element.close());

  function typed() {
    const dose = { counts: counted() };
    for (const [name, [label, min, max, times]] of Object.entries(FIELDS)) {
      const value = inputs[name].valueAsNumber;
      if (!Number.isInteger(value) || value < min || value > max)
        throw new Error(`${label}: type a whole number from ${min} to ${max}.`);
      dose[name] = value / times;
    }
    if (dose.least_effort > dose.most_effort) throw new Error("The least effort cannot be above the most.");
    return dose;
  }

  const choose = (dose) => async () => {
    try {
      await act("set_dose", { dose: dose() });
      close();
    } catch (error) {
      refill(mistake, error.message, (text) => notice("bad", text));
    }
  };
  const use = button("Use this dose", choose(typed), ".primary");
  for (const input of Object.values(inputs))
    onEnter(input, (event) => {
      event.preventDefault(); // or the key would go on to press whatever has the focus by then
      use.click();
    });
  const element = h(
    "dialog.card",
    { "aria-label": "The dose", oninput: keepTyped },
    h(
      ".stack",
      h("h2", "The dose"),
      h(".triple", fields("repetitions", "sets", "break_s")),
      tick(byCues, "Count every cue, whether or not it succeeds"),
      efforts,
      mistake,
      h(
        ".buttons",
        use,
        button(
          "Free session",
          choose(() => null),
        ),
        button("Cancel", close, ".quiet"),
      ),
    ),
  );

  function open(dose) {
    for (const [name, input] of Object.entries(inputs))
      input.value = unused()?.[name] ?? Math.round(dose[name] * FIELDS[name][3]);
    byCues.checked = (unused()?.counts ?? dose.counts) === "cues";
    refill(mistake, null, () => null);
    element.show(); // not modal, which would cover Stop
    inputs.repetitions.focus();
  }
  return { element, efforts, open, unused };
}

/** The clinician's card. The dose can be changed only while the robot is not armed. */
export function doseCard() {
  let [last, session] = [USUAL, null];
  const [figure, remark, dialog] = [h("p.command"), h("p.hint"), doseDialog(() => session)];
  const pending = h("p.hint.warn.unused", { role: "status" });
  const change = button("Set a dose", () => dialog.open(last), ".quiet");
  dialog.element.addEventListener("close", () => change.focus());
  const element = h(
    "section.card.dose",
    h(".offer", h("h2", "Goal"), change),
    figure,
    remark,
    pending,
    dialog.element,
  );

  function update({ dose, state, trial, session: id }) {
    dialog.efforts.hidden = Boolean(trial); // neither arm is asked for an effort
    [last, session] = [dose ?? last, id];
    change.disabled = state === "armed";
    if (change.disabled) dialog.element.close();
    say(pending, dialog.unused() && !dialog.element.open ? "The dose that you typed is not in use." : "");
    say(change, dose ? "Change the dose" : "Set a dose");
    say(
      figure,
      dose ? `${dose.count} of ${dose.repetitions}${dose.counts === "cues" ? " cues" : ""}` : "Free session",
    );
    const asked = dose?.effort_asked ? ` · asking ${percent(dose.effort_asked)} effort` : "";
    say(remark, dose ? `Set ${dose.set} of ${dose.sets}${asked}` : "");
  }
  return { element, update };
}

/** On the patient's screen: their effort against the target, and their count. */
export function patientDose({ line, number }) {
  const [fill, mark, count, dots, sets] = [
    h(".fill"),
    h(".target", h("span", line("target"))),
    h("b"),
    h(".dots"),
    h("span"),
  ];
  const gauge = h(".gauge", h(".tube", fill, mark), h("span", line("your_effort")));
  const tally = h(".tally", count, dots, sets);

  /** With `byBrain`, the movement has no effort to show, and the evidence gauge takes this one's place. */
  function update(status, byBrain) {
    const dose = status?.dose;
    [tally.hidden, gauge.hidden] = [!dose, !dose || dose.effort_asked === null || byBrain];
    if (!dose) return;
    const effort = Math.min(1, status.effort ?? 0);
    fill.style.height = percent(effort);
    mark.style.bottom = percent(dose.effort_asked);
    gauge.classList.toggle("idle", status.effort === null);
    gauge.classList.toggle("reached", status.command !== "rest");
    refill(count, [dose.count, dose.repetitions], ([done, all]) => [
      number(done),
      h("small", line("of_all", { all })),
    ]);
    refill(dots, [dose.count, dose.repetitions], ([done, all]) =>
      Array.from({ length: all > MOST_DOTS ? 0 : all }, (_, i) => h(i < done ? "i.on" : "i")),
    );
    dots.classList.toggle("of-cues", dose.counts === "cues"); // green would promise a success
    say(sets, dose.sets > 1 ? line("set_of_sets", dose) : "");
  }
  return { gauge, tally, update };
}

function trend(visits) {
  if (visits.length < 2) return h("p.hint", "From the next visit on, this shows the trend over visits.");
  const most = Math.max(1, ...visits.map(({ repetitions }) => repetitions));
  const column = ({ day, repetitions, active_s: activeS }, i) => {
    const fill = h(".fill");
    fill.style.height = `${(7 * repetitions) / most}rem`;
    const date = new Date(`${day}T12:00`).toLocaleDateString("en-GB", { day: "numeric", month: "short" });
    return h(
      "li",
      h("b", repetitions),
      fill,
      i === visits.length - 1 ? "Today" : date,
      h("small", clock(activeS)),
    );
  };
  return [h("h3", "Repetitions and active time, visit by visit"), h("ol.trend", visits.map(column))];
}

/** The session's figures at once, and the trend when the earlier visits have been read. */
export function summary(totals) {
  const visits = h(".stack", h("p.hint", "Reading the earlier visits…"));
  const share = totals.attempts ? `${percent(totals.assisted / totals.attempts)} of attempts` : "";
  const figures = [
    ["Attempts", totals.attempts, ""],
    ["Repetitions", totals.assisted, share],
    ["Active time", clock(totals.active_s), "minutes and seconds"],
    ["Spasms", totals.spasms, otherContractions(totals)],
    totals.catch_cues && ["Starts in catch cues", totals.catch_starts, `of ${totals.catch_cues}`],
    totals.unearned && ["Made after a miss", totals.unearned, "by the robot alone"],
  ].filter(Boolean);
  get("visits").then(
    (found) => refill(visits, found, trend),
    (error) => refill(visits, error.message, (text) => notice("warn", text)),
  );
  return card("Summary", h(".figures", figures.map(finding)), visits);
}
