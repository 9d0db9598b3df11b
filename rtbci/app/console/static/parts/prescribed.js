// What the course's protocol prescribes, for the clinician.

import { h, notice } from "../dom.js";

const CHANGED =
  "The protocol’s file has changed, and this course keeps the protocol that it began with. " +
  "To amend it, raise amendment in the file.";

/** Nothing, for a protocol that prescribes nothing. */
export function prescribed({ prescribed: lines, protocol_changed: changed }, { folded } = {}) {
  const rows = Object.entries(lines).map(([name, text]) => [h("dt", name), h("dd", text)]);
  const [frame, title] = folded ? ["details", "summary"] : ["section", "h2"];
  return [
    rows.length > 0 && h(`${frame}.card.prescribed`, h(title, "The protocol"), h("dl", rows)),
    changed && notice("warn", CHANGED),
  ];
}
