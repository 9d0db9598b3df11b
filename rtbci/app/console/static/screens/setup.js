// Step 1: the patient, the exercise and the devices.

import { KINDS, capital, card, h, minutes, notice, refill, say } from "../dom.js";
import { draft } from "../draft.js";
import { act, get } from "../link.js";
import { attempt, button, field, onEnter, segments, tick } from "../parts/controls.js";
import { day, patientList } from "../parts/patients.js";
import { rangeInForce } from "../parts/range.js";

const BUDGETS = [
  [0.2, "Cautious: 1 in 5 minutes"],
  [0.5, "Standard: 1 in 2 minutes"],
  [1, "Responsive: 1 a minute"],
];

const PLAIN_SCREEN = { language: "english", attends: "both", speaks: false };
const SIDES = [
  ["both", "The whole screen"],
  ["right", "The right, for neglect of the left"],
  ["left", "The left, for neglect of the right"],
];

const NO_AMPLIFIER =
  "No amplifier was found. Switch it on and search again, or practise with the simulated patient.";

const TROUBLES = {
  tone: "Raised tone",
  reflex: "Stretch reflex",
  spasms: "Spasms",
  clenches: "Clenching",
  clonus: "Clonus",
  drive_noise: "Motor noise",
  no_extension: "Cannot extend",
  poor_sensor: "A poor position sensor",
  robot_faults: "Robot faults",
};

// What is filled in outlives a visit to another screen and a reload, and ends with the session.
export const forgetDraft = () => draft.drop("choices");

/** Have the form come back with a device that was just saved chosen for what it has, and for nothing else. */
export function takeDevices({ source, choices = {}, renamed = {} }) {
  const filled = draft.read("choices");
  if (!filled) return;
  const outdated = source ? [source, "sim", ...Object.values(choices)] : [];
  for (const kind of ["eeg", "emg"]) {
    filled[kind] = renamed[filled[kind]] ?? filled[kind];
    if (outdated.includes(filled[kind])) filled[kind] = null;
  }
  draft.write("choices", { ...filled, ...choices });
}

/** Fill a list with [value, label] pairs. A `wanted` value that is not among them is added with `lacking`. */
function offer(select, pairs, wanted, lacking) {
  const all = pairs.some(([value]) => value === wanted) ? pairs : [[wanted, lacking(wanted)], ...pairs];
  select.replaceChildren(...all.map(([value, label]) => h("option", { value }, label)));
  select.value = wanted;
}

export function setup(_view, visit) {
  const code = h("input", { type: "text", autocomplete: "off", spellcheck: "false", required: true });
  code.maxLength = 100; // it goes into an address as it is typed
  const returning = patientList(pick);
  const side = segments("Affected side", "side", { left: "Left", right: "Right" });
  const [exercise, budget, remark, lack] = [h("select"), h("select"), h(".remark"), h("div")];
  const lists = { eeg: h("select"), emg: h("select"), robot: h("select") };
  const [tone, safe] = [h("input", { type: "checkbox" }), h("input", { type: "checkbox" })];
  const [language, attends, speaks] = [h("select"), h("select"), h("input", { type: "checkbox" })];
  const troubles = Object.keys(TROUBLES).map((value) => h("input", { type: "checkbox", value }));
  const practice = h(
    "fieldset.practice",
    { hidden: true },
    h("legend", "For practice, give the simulated patient and robot"),
    h(
      ".chips",
      troubles.map((input) => tick(input, TROUBLES[input.value])),
    ),
  );
  const known = h("p.hint", { role: "status" });
  const range = h("div");
  let [options, found, recalling] = [null, null, null];
  // What is personal and was set by hand, by the code that it was set for. So it never passes to another.
  let byHand = {};
  // What was set before any code was typed. It goes to the first finished code, and yields to what is kept.
  let early = { values: {}, code: null };
  const typedCode = () => code.value.trim().toUpperCase();
  const earlyValues = () => ([null, typedCode()].includes(early.code) ? early.values : {});

  /** With nothing `chosen` yet, an amplifier is preselected if it is the only one. A robot never is. */
  function showDevices(chosen) {
    for (const [name, select] of Object.entries(lists)) {
      const none = ["", name === "robot" ? "No cable: connected by software (ZeroMQ)" : "Not used"];
      const real = name === "robot" ? [] : (found?.[name].filter(([value]) => value !== "sim") ?? []);
      const only = real.length === 1 && !found.unready.length ? real[0][0] : null;
      const wanted = (chosen ? chosen[name] : only) ?? "";
      offer(
        select,
        [...(found?.[name] ?? []), none],
        wanted,
        (value) => `${value.replace(/^saved:/, "")} (${found ? "not found" : "searching…"})`,
      );
    }
    showPractice();
  }

  const showPractice = () => (practice.hidden = ![lists.eeg.value, lists.emg.value].includes("sim"));

  const devices = () =>
    Object.fromEntries(Object.entries(lists).map(([name, { value }]) => [name, value || null]));

  async function search() {
    found = await get("devices");
    const most = Math.max(
      ...[found.eeg, found.emg].map((all) => all.filter(([value]) => value !== "sim").length),
    );
    const remarks = found.unready.map(([, why]) => why);
    if (most > 1) remarks.unshift("There are several amplifiers. Choose the one that is on this patient.");
    if (!most && !remarks.length) remarks.push(NO_AMPLIFIER);
    refill(
      lack,
      remarks,
      () =>
        remarks.length > 0 &&
        notice(
          "info",
          remarks.map((text) => h("p", text)),
        ),
    );
    const chosen = devices();
    showDevices(chosen.eeg || chosen.emg || chosen.robot ? chosen : null);
    changed();
  }

  function showRemark() {
    const chosen = options.exercises[exercise.value];
    safe.checked = false;
    refill(remark, chosen ?? null, () => {
      if (chosen?.mistake) return notice("bad", chosen.mistake);
      if (!chosen?.lights_hz.length) return null;
      return notice(
        "warn",
        h(
          "p",
          h("b", "This exercise uses flickering lights. "),
          "They can set off a seizure in people with photosensitive epilepsy. Stop puts them out at once.",
        ),
        tick(safe, "I have checked that neither the patient nor anyone watching has photosensitive epilepsy"),
      );
    });
  }

  function show(choices) {
    const titled = ([name, { title, duration_s: time }]) => [
      name,
      `${title} · ${time ? minutes(time) : "has a mistake"}`,
    ];
    offer(exercise, Object.entries(options.exercises).map(titled), choices.exercise, (name) => name);
    side.value = choices.side;
    for (const input of troubles) input.checked = choices.troubles.includes(input.value);
    showDevices(choices);
    showRemark();
  }

  /** A list that has its value already is left alone, since it may be open. */
  function showPersonal(own) {
    const names = options.languages.map((name) => [name, capital(name)]);
    for (const [select, pairs, value, lacking] of [
      [language, names, own.language, (name) => `${name} (not found)`],
      [attends, SIDES, own.attends, String],
      [budget, BUDGETS, own.false_per_min, (rate) => `${rate} a minute`],
    ])
      if (select.value !== String(value)) offer(select, pairs, value, lacking);
    [speaks.checked, tone.checked] = [own.speaks, own.tone];
  }
  const screenChosen = () => ({ language: language.value, attends: attends.value, speaks: speaks.checked });

  /** Picking a course is the only thing that changes the side, the exercise or the devices. */
  function pick({ choices, exercise: about }) {
    options.exercises[choices.exercise] ??= about;
    code.value = choices.patient;
    early.code ??= choices.patient;
    for (const name of ["tone", "false_per_min"]) delete byHand[choices.patient]?.[name];
    show(choices);
    changed();
    next.focus();
  }

  /** Ask what is kept for the patient and the course that the form names now. Only the last answer counts. */
  function changed() {
    showPractice();
    const name = [side.value, options.exercises[exercise.value]?.id, !practice.hidden && "practice"];
    const named = returning.show(typedCode(), name.filter(Boolean).join("-"));
    draft.write("choices", { ...filledIn(), byHand, early });
    const { patient, eeg, emg, robot } = filledIn();
    const choices = { patient, side: side.value, exercise: exercise.value, eeg, emg, robot };
    const asked = get("recalled", { choices: JSON.stringify(choices) }).then((kept) => {
      if (asked === recalling) showKept(kept, named);
    });
    asked.catch(() => {}); // the page shows that contact is lost, and `send` is refused
    recalling = asked;
  }

  function showKept(kept, named) {
    const usual = { ...options.choices, ...PLAIN_SCREEN };
    showPersonal({ ...usual, ...earlyValues(), ...kept.screen, ...kept.course, ...byHand[typedCode()] });
    const apart = practice.hidden ? "" : " Practice is kept apart from real visits.";
    let said = kept.course ? "This course has had no visit yet." : "A new course, with gentle limits.";
    if (named) said = `The course goes on from ${day(named.last_visit)}.`;
    say(known, typedCode() ? said + apart : apart);
    refill(range, kept.range, (own) => {
      if (own?.mistake) return notice("bad", own.mistake);
      return own && rangeInForce(own.assist, own.travel_deg, own.is_foreign);
    });
  }

  const filledIn = () => ({
    patient: code.value,
    side: side.value,
    exercise: exercise.value,
    ...devices(),
    false_per_min: Number(budget.value),
    tone: tone.checked,
    troubles: troubles.filter((input) => input.checked).map((input) => input.value),
  });

  exercise.onchange = showRemark;
  code.addEventListener("input", () => {
    safe.checked = false;
    changed();
  });
  for (const [name, control] of Object.entries({ language, attends, speaks, tone, false_per_min: budget }))
    control.addEventListener("change", () => {
      const value = { ...filledIn(), ...screenChosen() }[name];
      if (typedCode()) byHand[typedCode()] = { ...byHand[typedCode()], [name]: value };
      else early = { values: { ...earlyValues(), [name]: value }, code: null };
    });
  const finishCode = () => (early.code ??= typedCode() || null);
  code.addEventListener("change", finishCode);

  /** The form is sent only once it shows what is kept for the patient that it names. */
  async function send(action, more) {
    changed();
    for (let awaited = null; awaited !== recalling; ) await (awaited = recalling);
    await act(action, { choices: filledIn(), screen: screenChosen(), ...more });
  }

  const begin = () => send("begin", { flicker_confirmed: safe.checked });
  const next = button("Check the signal", begin, ".primary");
  onEnter(code, () => next.click());
  const toRange = button("Set the range", () => send("set_range"));
  const again = button("Search again", search, ".quiet");
  const add = button("Set up a device", () => visit("device"), ".quiet");
  const form = h(
    "fieldset.first-step",
    { disabled: true, onchange: changed },
    card("Patient", field("Patient code", code, "A code such as P017, never a name."), returning.element),
    card(
      "Course",
      side.element,
      field("Exercise", exercise),
      known,
      range,
      field(
        "False starts to allow",
        budget,
        "How often the robot may start while the patient rests. Allowing fewer also misses more weak attempts.",
      ),
    ),
    card(
      "Devices",
      field(KINDS.eeg, lists.eeg),
      field(KINDS.emg, lists.emg),
      field("Robot", lists.robot),
      h(".buttons", again, add),
      practice,
    ),
    h(
      "section.card.patients-screen",
      h(
        "div",
        h("h2", "The patient’s screen"),
        h("a.hint", { href: "download/template" }, "Template for a translation"),
      ),
      field("Language", language),
      field("Show everything on", attends),
      h("div", tick(tone, "Play a tone for start, success and rest"), tick(speaks, "Speak each cue")),
    ),
  );

  attempt(async () => {
    options = await get("options");
    const choices = draft.read("choices") ?? options.choices;
    [code.value, byHand, early] = [choices.patient, choices.byHand ?? byHand, choices.early ?? early];
    finishCode();
    show(choices);
    showPersonal({ ...choices, ...PLAIN_SCREEN, ...byHand[typedCode()] });
    await returning.load();
    form.disabled = next.disabled = toRange.disabled = false;
    code.focus();
    again.click();
    changed();
  });
  next.disabled = toRange.disabled = true;
  return {
    title: "Who is training today?",
    content: [form, lack],
    actions: [remark, toRange, next],
    update() {},
  };
}
