// On the patient's screen: how near their evidence has come to starting the robot in this cue.

import { h, icon } from "../dom.js";

const FULL = 5;

export function evidenceGauge({ line }) {
  const lamps = Array.from({ length: FULL }, () => h("i"));
  const element = h(
    ".evidence",
    h(".goal", icon("star")),
    h(".lamps", lamps),
    h("span", line("keep_trying")),
  );

  /** `level` is null between cues. */
  function update(level) {
    lamps.forEach((lamp, i) => lamp.classList.toggle("on", i < level));
    element.classList.toggle("reached", level === FULL);
    element.classList.toggle("idle", level === null);
  }
  return { element, update };
}
