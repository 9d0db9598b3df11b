// What the patient is to do now: the key of its line, and the sign that says the same without words.

export const CATCH = "rest:catch-trial";

const among = (things, cue) => (cue && Object.hasOwn(things, cue.label) ? things[cue.label] : null);
export const movementOf = (exercise, cue) => among(exercise.movements, cue);

/**
 * Gives [key, sign]. A sign is an icon's name, or for a movement what each drawing does.
 * With a daemon, its status decides, and may leave it to the cue.
 */
export function instruction(view) {
  if (!view) return ["please_wait", "wait"];
  const { cue, exercise, live, recording, step } = view;
  if (live && live.instruction[0] !== "cue") return live.instruction;
  if (recording?.passive === "moving")
    return [recording.passive_measured ? "passive" : "passive_unsure", "loose"];
  if (step === "range") return ["range", "loose"];
  const asked = movementOf(exercise, cue) ?? among(exercise.ignored, cue);
  if (asked) return [`cue:${asked.say}`, asked.motions];
  if (cue?.label === CATCH) return ["stay_relaxed", "loose"];
  if (cue?.label === "rest") return [exercise.lights_hz.length ? "relax_and_look" : "relax", "loose"];
  if (cue) return ["get_ready", "wait"];
  return recording?.begun === false ? ["sit_comfortably", "loose"] : ["paused", "still"];
}
