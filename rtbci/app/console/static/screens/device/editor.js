// An open device: each input's trace and what is on it, the unit, and the name to save it under.

import { attributes, card, h, notice, refill, say, svg } from "../../dom.js";
import { act, get } from "../../link.js";
import { button, field, onEnter } from "../../parts/controls.js";
import { ask } from "../../parts/question.js";
import { draft } from "../../draft.js";
import { options, text } from "./fields.js";
import { UNITS, sizeRemark, voltage } from "./units.js";

const REFRESH_MS = 250;
const POINTS = 512;
const MUSCLES = ["flexor", "extensor", "biceps", "triceps", "quadriceps", "hamstrings", "tibialis anterior"];
const KINDS = [
  ["", "Not used"],
  ["eeg", "Brain"],
  ["emg", "Muscle"],
];

function inputRow({ place, name: own, scale }, number) {
  const kind = h("select", { "aria-label": `Input ${number} is on` }, options(KINDS));
  const name = text({ "aria-label": `Name of input ${number}`, maxlength: 40 });
  const [line, size] = [svg("polyline"), h("small")];
  const plot = svg("svg", { viewBox: `0 -1.1 ${POINTS} 2.2`, preserveAspectRatio: "none" }, line);
  const element = h(".input.trace", h("b", { title: own || false }, number), plot, size, kind, name);

  function set(newKind = "", newName = "") {
    [kind.value, name.value, name.disabled] = [newKind, newName, !newKind];
    attributes(name, {
      list: `${newKind}-names`,
      placeholder: { eeg: "such as C3", emg: "such as flexor" }[newKind],
    });
    element.classList.toggle("unused", !newKind);
  }
  // An arrow key changes the kind at each press, so neither the name nor the focus may go with it.
  kind.onchange = () => set(kind.value, name.value);
  return { element, place, number, scale, kind, name, line, size, set };
}

/** Says that a stream has more or fewer inputs than when its leads were named. */
function changedInputs({ inputs, leads, n_saved_inputs: before }) {
  if (before === inputs.length) return null;
  const gone = leads.filter(({ place }) => place >= inputs.length).map(({ name }) => name);
  return notice(
    "warn",
    h("b", `This stream had ${before} inputs, and now has ${inputs.length}. `),
    "The leads that still fit are filled in. They may have moved, so check each against its wire.",
    gone.length > 0 && ` No input is left for ${gone.join(", ")}.`,
  );
}

function unitList({ inputs, unit }) {
  const own = ["", inputs.some(({ scale }) => scale) ? "As the device says" : "Choose…"];
  const kept = unit === "kept" ? [["kept", "As its set-up file says"]] : [];
  return h("select", options([own, ...kept, ...Object.entries(UNITS).map(([key, [label]]) => [key, label])]));
}

function suggestions(id, names) {
  const distinct = [...new Set(names)].filter(Boolean).sort();
  return h(
    "datalist",
    { id },
    distinct.map((value) => h("option", { value })),
  );
}

/** `opened` is what rtbci answered when it opened `target`. `finish` gets what was saved. */
export function editor(target, opened, caps, finish) {
  const rows = opened.inputs.map((input, i) => inputRow(input, i + 1));
  const fitting = Object.keys(caps).filter((name) => caps[name].length <= rows.length);
  const cap = h("select", options([["", "Choose…"], ...fitting.map((name) => [name, name])]));
  const unit = unitList(opened);
  const muscle = text({ list: "emg-names", maxlength: 40 });
  const name = text({ maxlength: 40, placeholder: "such as Room 2" });
  const [size, found, flow] = [1, 2, 3].map(() => h("div", { role: "status" }));
  const used = () => rows.filter((row) => row.kind.value);
  const leadOn = (row) => ({ place: row.place, kind: row.kind.value, name: row.name.value });

  function keepDraft() {
    const typed = { unit: unit.value, cap: cap.value, muscle: muscle.value, name: name.value };
    draft.write("editor", { target, leads: rows.map(leadOn), ...typed });
  }

  /** Start from the draft if it is of this device, and otherwise from what rtbci knows of it. */
  function start() {
    const earlier = draft.read("editor");
    const isOurs = earlier?.target.source === target.source && earlier.target.saved === target.saved;
    const from = isOurs ? earlier : { ...opened, cap: "", muscle: MUSCLES[0], name: target.saved };
    for (const row of rows) {
      const lead = from.leads.find(({ place }) => place === row.place);
      row.set(lead?.kind, lead?.name);
    }
    [unit.value, cap.value] = [from.unit ?? "", from.cap];
    [muscle.value, name.value] = [from.muscle, from.name ?? ""];
    keepDraft();
  }

  function fillInCap() {
    if (!cap.value) throw new Error("Choose the cap first.");
    rows.forEach((row, i) => {
      const electrode = caps[cap.value][i];
      if (row.kind.value !== "emg") row.set(electrode ? "eeg" : "", electrode);
    });
    keepDraft();
  }

  async function findMuscle() {
    const wanted = muscle.value.trim();
    const tell = (...said) => refill(found, said, () => notice(...said));
    if (!wanted) return tell("warn", "Name the muscle first.");
    tell("wait", `Tense the ${wanted} now, and hold it.`);
    try {
      const place = await act("find_muscle");
      for (const row of used()) if (row.kind.value === "emg" && row.name.value === wanted) row.set();
      const row = rows.find((row) => row.place === place);
      row.set("emg", wanted);
      row.element.scrollIntoView({ block: "nearest" });
      tell("good", `The ${wanted} is on input ${row.number}. Relax.`);
      keepDraft();
    } catch (error) {
      tell("warn", error.message);
    }
  }

  async function store(replace) {
    const fields = { name: name.value, leads: used().map(leadOn), unit: unit.value || null, replace };
    const { taken, ...saved } = await act("save_device", fields);
    if (!taken) return finish(saved);
    const question = `Replace the saved “${taken}”? To keep both, cancel and give another name.`;
    ask(saving, question, "Replace", () => store(true), backToName);
  }

  function backToName() {
    saving.replaceChildren(...saveAs);
    name.focus();
    name.select();
  }

  const [tense, save] = [button("Tense it now", findMuscle), button("Save", () => store(false), ".primary")];
  const saveAs = [h("label.save-as", "Save as", name), save];
  const saving = h(".buttons.saving", { oninput: keepDraft }, saveAs);
  onEnter(muscle, () => tense.click());
  onEnter(name, () => save.click());

  function draw({ flowing, failure, ...kinds }) {
    const trouble = failure ? ["bad", failure] : !flowing && ["wait", "Waiting for the signal."];
    refill(flow, trouble, () => trouble && notice(...trouble));
    if (!flowing) return;
    const sizes = rows.map((row, i) => {
      const { traces, resting, now } = kinds[row.kind.value || "emg"];
      const scale = unit.value === "kept" ? opened.kept_scales[i] : row.scale;
      const factor = UNITS[unit.value]?.[1] ?? scale;
      attributes(row.line, { points: traces[i].map((y, x) => `${x},${-y}`).join(" ") });
      say(row.size, factor ? voltage(now[i] * factor) : "");
      return { resting: resting[i], scale, used: Boolean(row.kind.value) };
    });
    const remark = sizeRemark(used().length ? sizes.filter((one) => one.used) : sizes, unit.value);
    refill(size, remark, () => notice(...remark));
    say(save, remark[0] === "warn" ? "Save anyway" : "Save");
  }

  const element = h(
    ".device",
    { oninput: keepDraft },
    card(
      target.title,
      changedInputs(opened),
      flow,
      h(
        "div",
        rows.map((row) => row.element),
      ),
      h("p.hint", "The last 4 seconds, each scaled to fit its row."),
    ),
    h(
      ".stack",
      h(
        "section.card",
        fitting.length > 0 && [
          field("Start from a cap", cap),
          h(".offer", h("p.hint", "Then check each input against its wire."), button("Fill in", fillInCap)),
        ],
        h(".beside", field("Find a muscle", muscle), tense),
        found,
      ),
      h("section.card", field("Unit", unit), size),
    ),
    suggestions("eeg-names", Object.values(caps).flat()),
    suggestions("emg-names", MUSCLES),
  );

  async function follow() {
    do {
      draw(await get("readings").catch((error) => ({ failure: error.message })));
      await new Promise((done) => setTimeout(done, REFRESH_MS));
    } while (element.isConnected);
  }
  start();
  follow();
  return { element, actions: [saving], first: fitting.length ? cap : muscle };
}
