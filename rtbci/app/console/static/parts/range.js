// A joint within its range, drawn and in words. The robot's positions run from -1 to 1.

import { h, notice, percent } from "../dom.js";

/** In degrees from the middle of the robot's travel if its scale is known, and else as the robot gives it. */
export const spellPosition = (position, travelDeg) =>
  (travelDeg ? `${Math.round((position * travelDeg) / 2)}°` : position.toFixed(2)).replace("-", "−");

const spellOf = (movement, at, travelDeg) =>
  spellPosition(at, typeof travelDeg === "number" ? travelDeg : travelDeg?.[movement]);

export const spellReach = ({ share, degrees }) =>
  degrees === null ? `${percent(share)} of travel` : `${Math.round(degrees)}°`;

/**
 * The range that the robot keeps to, or that there is none. `assist` is as in a status, or null.
 * `travelDeg` is the view's `travel_deg`. A range that `isForeign` was marked on another robot.
 */
export function rangeInForce(assist, travelDeg, isForeign = false) {
  const element = notice(...wordsFor(assist, travelDeg, isForeign));
  element.classList.add("range-in-force");
  return element;
}

function wordsFor(assist, travelDeg, isForeign) {
  if (isForeign)
    return ["warn", h("b", "The range was marked on another robot. "), "Set it on this one before it moves."];
  if (!assist) return ["info", h("b", "No range is set. "), "The robot may use its whole travel."];
  const spell = (movement, at) => spellOf(movement, at, travelDeg);
  const { ends, start } = assist;
  const marks = Object.entries(ends).map(([movement, at]) => `${movement} to ${spell(movement, at)}`);
  const starts = typeof start === "number" ? { [Object.keys(ends)[0]]: start } : (start ?? {});
  for (const [movement, at] of Object.entries(starts))
    marks.push(`start${Object.keys(starts).length > 1 ? ` of ${movement}` : ""} at ${spell(movement, at)}`);
  return ["info", h("b", "Range: "), `${marks.join(", ")}.`];
}

/** Where each joint of a status's range is reported to be. */
export function spellJoints({ positions }, travelDeg) {
  const byPosition = new Map(Object.entries(positions).map(([movement, at]) => [at, movement]));
  const spelt = [...byPosition].map(
    ([at, movement]) => spellOf(movement, at, travelDeg) + (byPosition.size > 1 ? ` for ${movement}` : ""),
  );
  return spelt.join(" and ") || "no position";
}

/** The robot's whole travel, with the patient's range on it, the start and the joint. */
export function rangeTrack() {
  const [within, home, joint] = [h(".within"), h(".home"), h(".joint")];
  const element = h(".range-track", { "aria-hidden": "true" }, within, home, joint);
  const along = (position) => `${50 * (position + 1)}%`;

  function update(position, ends, start) {
    const marked = Object.values(ends).filter((end) => end !== null);
    [within.hidden, home.hidden, joint.hidden] = [!marked.length, start === null, position === null];
    within.style.left = along(Math.min(...marked));
    within.style.width = `${50 * (Math.max(...marked) - Math.min(...marked))}%`;
    home.style.left = along(start);
    joint.style.left = along(position);
  }
  return { element, update };
}
