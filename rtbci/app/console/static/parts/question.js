// A question before something is lost. It is asked in place, since a modal dialog would cover Stop.

import { h, notice } from "../dom.js";
import { button } from "./controls.js";

export function onEscape(element, action) {
  element.addEventListener("keydown", (event) => event.key === "Escape" && action());
}

/** Put a question in `place`. The focus goes to Cancel, so that Enter pressed twice destroys nothing. */
export function ask(place, question, label, confirm, cancel) {
  const no = button("Cancel", cancel, ".quiet");
  const answers = h(".buttons", button(label, confirm, ".quiet"), no);
  const element = h(
    ".question",
    { role: "group", "aria-label": question },
    notice("warn", h(".offer", h("p", question), answers)),
  );
  onEscape(element, cancel);
  place.replaceChildren(element);
  no.focus();
}
