// The sliders and switches of a try-out and a session. They show what the daemon holds, not what was asked.

import { attributes, card, h, percent, say } from "../dom.js";
import { act } from "../link.js";
import { attempt, segments } from "./controls.js";

const SETTLE_MS = 700;
const seconds = (value) => `${value} s`;

/** Sends changes in order, and tells when the control may follow the daemon again. */
function sender() {
  let [queue, busyUntil] = [Promise.resolve(), 0];
  return {
    hold: () => (busyUntil = Infinity),
    send(fields) {
      busyUntil = Infinity;
      const sent = queue.then(() => attempt(() => act("adjust", fields)));
      queue = sent;
      sent.then(() => queue === sent && (busyUntil = performance.now() + SETTLE_MS));
    },
    settled: () => performance.now() > busyUntil,
  };
}

function slider(label, range, spell, read, fields) {
  const [input, figure, link] = [h("input", { type: "range", "aria-label": label }, range), h("b"), sender()];
  const show = (value) => say(figure, (input.ariaValueText = spell(value)));
  input.oninput = () => (link.hold(), show(Number(input.value)));
  input.onchange = () => link.send(fields(Number(input.value)));
  const note = h("small");
  return {
    element: h("label.slider", h("span", label, note), figure, input),
    input,
    note,
    update: ({ status }) => link.settled() && show((input.value = read(status))),
  };
}

/** The slider ends at the site's ceiling. `loose` names its looser end. */
function limit(label, name, range, spell, loose = "max") {
  const control = slider(
    label,
    range,
    spell,
    (status) => status.limits[name],
    (value) => ({ limits: { [name]: value } }),
  );
  function update(live) {
    const ceiling = live.status.ceilings[name];
    const binds = loose === "max" ? ceiling < range.max : ceiling > range.min;
    const ends =
      loose === "max" ? { min: Math.min(range.min, ceiling) } : { max: Math.max(range.max, ceiling) };
    if (binds) attributes(control.input, { ...ends, [loose]: ceiling });
    say(
      control.note,
      binds ? `This site allows ${spell(ceiling)} at ${loose === "max" ? "most" : "least"}` : "",
    );
    control.update(live);
  }
  return { element: control.element, update };
}

function sensitivity() {
  const spell = (value) =>
    value === 0.5 ? "As calibrated" : `${value < 0.5 ? "Lower" : "Higher"}, ${percent(value)}`;
  const range = { min: 0, max: 1, step: 0.05 };
  return slider(
    "Sensitivity",
    range,
    spell,
    (status) => status.sensitivity,
    (value) => ({ sensitivity: value }),
  );
}

function training() {
  const link = sender();
  const modes = segments(
    "Training",
    "training",
    { free: "Free", cued: "With cues", gated: "Cued only" },
    () => link.send({ cues: modes.value !== "free", limits: { cue_gated: modes.value === "gated" } }),
  );
  const hint = h("p.hint");
  function update({ mode }) {
    if (link.settled()) modes.value = mode.name;
    for (const input of modes.inputs) input.disabled = mode.forced && input.value !== "gated";
    say(hint, mode.text);
  }
  return { element: h("div", modes.element, hint), update };
}

function panel(title, controls, ...more) {
  const element = card(
    title,
    controls.map((control) => control.element),
    more,
  );
  return { element, update: (live) => controls.forEach((control) => control.update(live)) };
}

export const tryoutSettings = () =>
  panel(
    "Adjust",
    [sensitivity()],
    h("p.hint", "Raise it if the patient’s attempts are missed."),
    h("p.hint", "Lower it if movements are noticed while the patient rests."),
  );

/** A guest's cues come from the program that runs the daemon. A sham arm's lots have no sensitivity. */
export const sessionSettings = ({ guest, new_course: newCourse, has_sham_arm: hasShamArm }) =>
  panel(newCourse ? ["Settings", h("small", " gentle for a new course")] : "Settings", [
    ...(guest ? [] : [training()]),
    limit("Top speed", "top_speed", { min: 0.05, max: 1, step: 0.05 }, percent),
    limit(
      "Acceleration",
      "acceleration_per_s",
      { min: 0.25, max: 4, step: 0.25 },
      (value) => `full in ${Number((1 / value).toFixed(2))} s`,
    ),
    limit("Longest movement", "longest_movement_s", { min: 1, max: 30, step: 1 }, seconds),
    limit("Pause before reversing", "reversal_pause_s", { min: 0, max: 5, step: 0.25 }, seconds, "min"),
    ...(hasShamArm ? [] : [sensitivity()]),
  ]);
