// What the course's protocol prescribes, for the clinician.

import { h, notice } from "../dom.js";

const CHANGED =
  "The protocol’s file has changed, and this course keeps the protocol that it began with. " +
  "To amend it, raise amendment in the file.";

/** Nothing, for a protocol that prescribes nothing. */
export function prescribed({ prescribed: lines, protocol_changed: changed }, open) {
  const rows = Object.entries(lines).map(([name, text]) => [h("dt", name), h("dd", text)]);
  return [
    rows.length > 0 && h("details.card.prescribed", { open }, h("summary", "The protocol"), h("dl", rows)),
    changed && notice("warn", CHANGED),
  ];
}
