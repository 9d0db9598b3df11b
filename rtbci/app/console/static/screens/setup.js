// Step 1: the patient, the exercise and the devices.

import { KINDS, card, h, minutes, notice, refill } from "../dom.js";
import { act, get } from "../link.js";
import { attempt, button, segments } from "../parts/controls.js";

const BUDGETS = [
  [0.2, "Cautious: 1 in 5 minutes"],
  [0.5, "Standard: 1 in 2 minutes"],
  [1, "Responsive: 1 a minute"],
];

const NO_AMPLIFIER =
  "No amplifier was found. Switch it on and search again, or practise with the simulated patient.";

const field = (label, control, hint) =>
  h(".field", h("label", h("span", label), control), hint && h("p.hint", hint));
const tick = (input, label) => h("label.tick", input, h("span", label));

/** Fill a list with [value, label] pairs. A `wanted` value that is not among them is added with `lacking`. */
function offer(select, pairs, wanted, lacking) {
  const all = pairs.some(([value]) => value === wanted) ? pairs : [[wanted, lacking(wanted)], ...pairs];
  select.replaceChildren(...all.map(([value, label]) => h("option", { value }, label)));
  select.value = wanted;
}

export function setup(view, before) {
  const code = h("input", {
    type: "text",
    list: "codes",
    autocomplete: "off",
    spellcheck: "false",
    required: true,
  });
  const codes = h("datalist", { id: "codes" });
  const side = segments("Affected side", "side", { left: "Left", right: "Right" });
  const [exercise, budget, remark, lack] = [h("select"), h("select"), h("div"), h("div")];
  const lists = { eeg: h("select"), emg: h("select"), robot: h("select") };
  const [tone, safe] = [h("input", { type: "checkbox" }), h("input", { type: "checkbox" })];
  let [options, found] = [null, null];

  /** With nothing `chosen` yet, an amplifier is preselected if it is the only one. A robot never is. */
  function showDevices(chosen) {
    for (const [name, select] of Object.entries(lists)) {
      const none = ["", name === "robot" ? "No cable: connected by software (ZeroMQ)" : "Not used"];
      const real = name === "robot" ? [] : (found?.[name].filter(([value]) => value !== "sim") ?? []);
      const wanted = (chosen ? chosen[name] : real.length === 1 ? real[0][0] : null) ?? "";
      offer(
        select,
        [...(found?.[name] ?? []), none],
        wanted,
        (value) => `${value} (${found ? "not found" : "searching…"})`,
      );
    }
  }

  const devices = () =>
    Object.fromEntries(Object.entries(lists).map(([name, { value }]) => [name, value || null]));

  async function search() {
    found = await get("devices");
    const amplifier = [...found.eeg, ...found.emg].some(([value]) => value !== "sim");
    refill(lack, amplifier, () => !amplifier && notice("info", NO_AMPLIFIER));
    const chosen = devices();
    showDevices(chosen.eeg || chosen.emg || chosen.robot ? chosen : null);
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
    offer(budget, BUDGETS, choices.false_per_min, (rate) => `${rate} a minute`);
    [side.value, tone.checked] = [choices.side, choices.tone];
    showDevices(choices);
    showRemark();
  }

  exercise.onchange = showRemark;
  code.oninput = () => {
    const known = options?.patients[code.value.trim().toUpperCase()];
    safe.checked = false;
    if (known) show(known);
  };

  const next = button(
    "Check the signal",
    () => {
      const choices = { patient: code.value, side: side.value, exercise: exercise.value, ...devices() };
      Object.assign(choices, { false_per_min: Number(budget.value), tone: tone.checked });
      return act("begin", { choices, flicker_confirmed: safe.checked });
    },
    ".primary",
  );
  code.onkeydown = (event) => event.key === "Enter" && next.click();
  const again = button("Search again", search, ".quiet");
  const form = h(
    "fieldset.columns",
    { disabled: true },
    card(
      "Patient and exercise",
      h(".pair", field("Patient code", code, "A code such as P017, never a name."), side.element),
      codes,
      field("Exercise", exercise),
      field(
        "False starts to allow",
        budget,
        "How often the robot may start while the patient rests. Allowing fewer also misses more weak attempts.",
      ),
      tick(tone, "Play a tone with each cue"),
    ),
    card(
      "Devices",
      field(KINDS.eeg, lists.eeg),
      field(KINDS.emg, lists.emg),
      field("Robot", lists.robot),
      lack,
      again,
    ),
  );

  attempt(async () => {
    options = await get("options");
    code.value = before === "done" ? "" : options.choices.patient; // likely another patient now
    codes.append(...Object.keys(options.patients).map((value) => h("option", { value })));
    show(options.choices);
    form.disabled = false;
    again.click();
  });
  return { title: "Who is training today?", content: [remark, form], actions: [next], update() {} };
}
