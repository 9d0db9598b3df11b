// The saved devices, the streams and the boards. None is picked for the user, since two may look alike.

import { attributes, card, h, notice, refill } from "../../dom.js";
import { act } from "../../link.js";
import { button, onEnter } from "../../parts/controls.js";
import { ask, onEscape } from "../../parts/question.js";
import { newBoardForm } from "./board.js";
import { sourceName, text } from "./fields.js";

/** A button that a screen reader can tell from its like in the other rows. */
function rowButton(label, subject, action, kind = ".quiet") {
  const element = button(label, action, kind);
  attributes(element, { "aria-label": `${label} ${subject}` });
  return element;
}

function savedRow({ name, trouble, channels, parts }, { edit, rename, remove }) {
  const element = h(".saved-device");
  const editButtons = parts.map((part) => {
    const label = parts.length > 1 ? `Edit the ${sourceName(part.source)}` : "Edit";
    return rowButton(label, name, () => edit(part), trouble ? ".quiet.primary" : ".quiet");
  });
  const renameButton = rowButton("Rename", name, askName);
  const deleteButton = rowButton("Delete", name, () =>
    ask(element, `Delete “${name}”?`, "Delete", remove, () => restore(deleteButton)),
  );
  const summary = [...parts.map(({ source }) => `The ${sourceName(source)}`), ...channels].join(" · ");
  const row = h(
    ".offer",
    h("p", h("b", name), h("br"), trouble ? h("small.trouble.warn", trouble) : h("small", summary)),
    h(".buttons", editButtons, renameButton, deleteButton),
  );

  function restore(focused) {
    element.replaceChildren(row);
    focused?.focus();
  }

  function askName() {
    const input = text({ value: name, maxlength: 40 });
    const cancel = () => restore(renameButton);
    const go = button("Rename", () => rename(input.value).then(cancel), ".quiet.primary");
    const answers = h(".buttons", go, button("Cancel", cancel, ".quiet"));
    const form = h(".offer", h("label.save-as", "New name", input), answers);
    onEnter(input, (event) => (event.preventDefault(), go.click()));
    onEscape(form, cancel);
    element.replaceChildren(form);
    input.focus();
    input.select();
  }

  restore();
  return element;
}

function streamRow({ source, description, inputs, problem, saved_as: savedAs }, edit) {
  const names = savedAs.map((name) => `“${name}”`).join(", ");
  const remark = inputs ? `${inputs} inputs${names && `. Saved as ${names}.`}` : problem;
  const open = () => edit({ source, title: description });
  return h(
    ".offer",
    h("p", h("b", description), h("br"), h("small", remark)),
    inputs > 0 && rowButton(names ? "Set up anew" : "Set up", description, open, names ? "" : ".primary"),
  );
}

/** `searched` is a promise of what the first search finds. */
export function picker({ search, edit, editSaved, noteRename }) {
  const [savedRows, streams] = [h(".stack"), h(".stack.streams", notice("wait", "Searching…"))];
  const [savedCard, boards] = [card("Saved devices", savedRows), newBoardForm(edit)];
  let ports = [];

  /** The list is drawn anew, so the focus goes to the device of this name, or else to the top. */
  async function searchAndFocus(name) {
    const place = (await searchNow()).saved.findIndex((saved) => saved.name === name);
    (savedRows.children[place]?.querySelector("button") ?? document.querySelector("h1")).focus();
  }

  const actionsOn = (name) => ({
    edit: (part) => editSaved(name, part, ports),
    remove: () => act("delete_device", { name }).then(() => searchAndFocus()),
    async rename(typed) {
      const renamed = await act("rename_device", { name, new_name: typed });
      if (renamed.name === name) return;
      noteRename(name, renamed.name);
      await searchAndFocus(renamed.name);
    },
  });

  async function searchNow() {
    const found = await search();
    ports = found.ports;
    savedCard.hidden = !found.saved.length;
    refill(savedRows, found.saved, (all) => all.map((saved) => savedRow(saved, actionsOn(saved.name))));
    refill(streams, found.streams, (all) => [
      all.length > 1 &&
        h("p.hint", "Which one is on this patient? If unsure, open one and tap an electrode."),
      all.map((stream) => streamRow(stream, edit)),
      !all.length && notice("info", "None was found. Start the amplifier’s own program."),
    ]);
    boards.update(found);
    return found;
  }

  savedCard.hidden = true;
  const again = button("Search again", searchNow, ".quiet");
  const streamCard = card("Sent by the amplifier’s own program (LSL)", streams, again);
  const element = h(".stack", savedCard, h(".columns", streamCard, boards.element));
  return { element, searched: searchNow() };
}
