// A course's notes, adverse events and scores: the list, and the form that adds one.

import { capital, h, notice, refill, say } from "../dom.js";
import { act, get } from "../link.js";
import { button, field, onEnter } from "./controls.js";
import { day } from "./patients.js";
import { ask } from "./question.js";

const KINDS = { note: "Note", "adverse event": "Adverse event", score: "Score" };
const today = () => new Date().toLocaleDateString("sv"); // which spells it as ISO does

/** While `isUnsaved()`, any button outside the notes asks first, in `place`. So does a reload. */
function guardLeaving(place, isUnsaved, discard, resume) {
  const listening = new AbortController();
  const options = { capture: true, signal: listening.signal };
  function wouldLose() {
    if (!place.isConnected) listening.abort();
    return place.isConnected && isUnsaved();
  }
  function onClick(event) {
    const pressed = event.target.closest("button");
    if (!pressed || pressed.closest(".notes-and-form") || !wouldLose()) return;
    event.stopImmediatePropagation();
    for (const fold of document.querySelectorAll("details")) fold.open ||= fold.contains(place);
    const goOn = () => (discard(), pressed.click());
    const stay = () => (place.replaceChildren(), resume());
    ask(place, "What you typed has not been added. Discard it?", "Discard", goOn, stay);
  }
  addEventListener("click", onClick, options);
  addEventListener("beforeunload", (event) => wouldLose() && event.preventDefault(), options);
}

export function notes(code, course) {
  const kind = h(
    "select",
    Object.entries(KINDS).map(([value, label]) => h("option", { value }, label)),
  );
  const when = h("input", { type: "date", value: today(), max: today() });
  const text = h("input", { type: "text", maxlength: 4000, dir: "auto", autocomplete: "off" });
  const value = h("input", { type: "text", inputmode: "decimal", autocomplete: "off" });
  const [textField, valueField] = [field("Text", text), field("Value", value)];
  const [list, mistake] = [h("table.notes"), h("div", { role: "alert" })];

  function row(note, number) {
    const entry = note.value === null ? note.text : `${note.text}: ${note.value}`;
    const withdraw = button("Withdraw", askFirst, ".quiet");
    function askFirst() {
      const place = h("td", { colspan: 4 });
      const below = h("tr", place);
      const cancel = () => (below.remove(), (withdraw.disabled = false), withdraw.focus());
      element.after(below);
      withdraw.disabled = true;
      const question = `Withdraw this ${note.kind}? That cannot be undone.`;
      ask(place, question, "Withdraw it", () => change("withdraw_note", { number }), cancel);
    }
    const element = h(
      "tr",
      h("td", day(note.day)),
      h("td", capital(note.kind)),
      h("td", { dir: "auto" }, note.withdrawn ? h("s", entry) : entry),
      h("td", note.withdrawn ? "Withdrawn" : withdraw),
    );
    return element;
  }

  /** A refusal is shown here, since the top of a long page is out of sight. Returns whether all went well. */
  async function shown(work) {
    const refusal = await work().then(
      () => null,
      (error) => error.message,
    );
    refill(mistake, refusal, () => refusal && notice("bad", refusal));
    return !refusal;
  }
  const load = async () => refill(list, await get("notes", { code, course }), (all) => all.map(row));
  const change = (name, fields) => shown(() => act(name, { code, course, ...fields }).then(load));

  function typed() {
    const number = value.value.trim().replace(",", ".").replace("−", "-");
    if (!when.value) throw new Error("Give the day.");
    if (kind.value === "score" && !/^-?\d+(\.\d+)?$/.test(number))
      throw new Error("Type the score as a number, such as 31 or 12.5.");
    return {
      kind: kind.value,
      day: when.value,
      text: text.value,
      value: kind.value === "score" ? Number(number) : null,
    };
  }
  const leaving = h("div");
  const clear = () => ((text.value = value.value = ""), leaving.replaceChildren());
  const isUnsaved = () => Boolean(text.value.trim() || (!valueField.hidden && value.value.trim()));
  guardLeaving(leaving, isUnsaved, clear, () => text.focus());
  const add = button("Add", () =>
    shown(async () => {
      await act("add_note", { code, course, ...typed() });
      clear();
      await load();
    }),
  );
  for (const input of [text, value]) onEnter(input, () => add.click());

  kind.onchange = () => {
    valueField.hidden = kind.value !== "score";
    say(textField.querySelector("span"), valueField.hidden ? "Text" : "Name, such as Fugl-Meyer total");
  };
  kind.onchange();
  shown(load);
  return h(
    ".stack.notes-and-form",
    list,
    h(".note-form", field("Kind", kind), field("Day", when), textField, valueField, add),
    mistake,
    leaving,
  );
}
