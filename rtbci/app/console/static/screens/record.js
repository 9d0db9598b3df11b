// Steps 3 and 4: the cued recording, and the wait for the fit.

import { card, h, minutes, notice, refill, say } from "../dom.js";
import { act } from "../link.js";
import { button } from "../parts/controls.js";
import { screenButtons, stage } from "../parts/stage.js";

const BRIEFING =
  "Put the screen where the patient can see it. Ask them to follow each cue until the countdown ends, " +
  "even if nothing moves, and not to talk.";

export const droppedFrames = ([shown, dropped]) => `${dropped} of ${shown + dropped} frames dropped`;

export function record(first) {
  const patient = stage(first, false);
  const [count, progress] = [h("p.count"), h("progress", { "aria-label": "Trials done", value: 0 })];
  const [time, flicker, remark] = [h("p.hint"), h("p.hint"), h("div", { role: "status" })];
  let paused = false;
  const pause = button("Pause", () => act(paused ? "resume" : "pause"));
  const redo = button("Redo the last trial", "redo");
  const content = h(
    ".stage-and-side",
    h(".stack.grow", patient.element, screenButtons(patient.element)),
    h(".stack", card("Trials", count, progress, time, flicker, h(".buttons", pause, redo)), remark),
  );

  function update(view) {
    patient.update(view);
    if (!view.recording) return;
    const { kept, planned, repeated, left_s: leftS, begun, notice: said } = view.recording;
    paused = view.recording.paused;
    say(count, `${kept} of ${planned} done`);
    progress.value = kept / planned;
    say(time, `About ${minutes(leftS)} left${repeated ? ` · ${repeated} repeated` : ""}`);
    say(flicker, view.exercise.lights_hz.length ? `Flicker: ${droppedFrames(view.frames)}` : "");
    say(pause, paused ? (begun ? "Resume" : "Start the cues") : "Pause");
    pause.classList.toggle("primary", paused);
    redo.disabled = paused && !kept;
    refill(remark, [begun, said], () => (said ? notice("warn", said) : !begun && notice("info", BRIEFING)));
  }
  const actions = [button("Back to the signal check", "recheck", ".back")];
  return { title: "Follow the cues", content, actions, update, lost: () => patient.update(null) };
}

export function fit() {
  const [progress, doing, failure] = [
    h("progress", { "aria-label": "Fitting", value: 0 }),
    h("p.hint", { role: "status" }),
    h("div"),
  ];
  const working = h(
    "section.card.centred",
    h("h2", "The patient can relax now"),
    h("p", "Leave the electrodes on. This can take a minute."),
    progress,
    doing,
  );
  const retry = button("Try again", "resume", ".primary");

  function update({ fit: state }) {
    progress.value = state.share;
    say(doing, `${Math.round(100 * state.share)}% · ${state.doing}`);
    refill(failure, state.failure, (text) => text && notice("bad", h("b", "The fitting failed. "), text));
    working.hidden = Boolean(state.failure);
    retry.hidden = !state.failure;
  }
  const actions = [button("Back to the signal check", "recheck", ".back"), retry];
  return { title: "Learning this patient’s signals", content: [failure, working], actions, update };
}
