// Steps 3 and 4: the cued recording, and the wait for the fit.

import { card, h, minutes, notice, refill, say } from "../dom.js";
import { act } from "../link.js";
import { button, tick } from "../parts/controls.js";
import { rangeInForce } from "../parts/range.js";
import { screenButtons, stage } from "../parts/stage.js";

const BRIEFING =
  "Put the screen where the patient can see it. Ask them to follow each cue until the countdown ends, " +
  "even if nothing moves, and not to talk.";

export const droppedFrames = ([shown, dropped]) =>
  `${dropped} of ${shown + dropped} frames dropped or too slow`;

/** Only a robot that reports its joint is known to move. */
function passiveState(passive, measured) {
  if (passive === "moving")
    return measured
      ? ["warn", "The robot is moving the limb. Keep Stop at hand."]
      : [
          "warn",
          "Commands are being sent. No robot reports its joint, so watch the limb. Keep Stop at hand.",
        ];
  if (measured) return ["good", "The passive movement is recorded."];
  return [
    "info",
    "The step is recorded. rtbci cannot tell whether the limb moved: if it did not, do it again.",
  ];
}

/** The optional step in which the robot moves the relaxed limb. It must be confirmed each time. */
function passiveCard(first) {
  const [sure, state] = [h("input", { type: "checkbox" }), h("div", { role: "status" })];
  let stops = 0;
  const move = button("Move the limb", () => {
    const confirmed = sure.checked;
    sure.checked = false;
    return act("move_passively", { stops, confirmed });
  });
  const about = h(
    "p.hint",
    "The robot slowly moves the relaxed limb, so that its noise and reflexes are not taken for effort.",
  );
  const asking = h(
    ".stack",
    about,
    tick(sure, "The limb is strapped in, and the robot’s range is safe"),
    move,
  );
  const range = rangeInForce(first.assist, first.travel_deg, first.range_is_foreign);
  const element = card("Optional: passive movement", state, range, asking);

  function update(view) {
    const { passive, passive_measured: measured, paused } = view.recording;
    stops = view.stops;
    element.hidden = !paused && passive !== "moving";
    [asking.hidden, move.disabled, about.hidden] = [passive === "moving", !sure.checked, Boolean(passive)];
    say(move, passive ? "Move the limb again" : "Move the limb");
    refill(state, [passive, measured], () => passive && notice(...passiveState(passive, measured)));
  }
  return { element, update };
}

export function record(first) {
  const patient = stage(first, false);
  const [count, progress] = [h("p.count"), h("progress", { "aria-label": "Trials done", value: 0 })];
  const [time, flicker, briefing, remark] = [
    h("p.hint"),
    h("p.hint"),
    h("p.hint"),
    h("div", { role: "status" }),
  ];
  let paused = false;
  const pause = button("Pause", () => act(paused ? "resume" : "pause"));
  const redo = button("Redo the last trial", "redo");
  const passive = !first.refreshing && !first.exercise.lights_hz.length && passiveCard(first);
  const content = h(
    ".stage-and-side",
    h(".stack.grow", patient.element, patient.caption, screenButtons(patient.element, briefing)),
    h(
      ".stack",
      card("Trials", count, progress, time, flicker, h(".buttons", pause, redo)),
      remark,
      passive.element,
    ),
  );

  function update(view) {
    patient.update(view);
    if (!view.recording) return;
    const { kept, planned, repeated, left_s: leftS, begun, notice: said } = view.recording;
    paused = view.recording.paused;
    if (passive) passive.update(view);
    say(count, `${kept} of ${planned} done`);
    progress.value = kept / planned;
    say(
      time,
      `About ${leftS < 50 ? `${5 * Math.ceil(leftS / 5)} s` : minutes(leftS)} left${repeated ? ` · ${repeated} repeated` : ""}`,
    );
    say(flicker, view.exercise.lights_hz.length ? `Flicker: ${droppedFrames(view.frames)}` : "");
    say(pause, paused ? (begun ? "Resume" : "Start the cues") : "Pause");
    pause.classList.toggle("primary", paused);
    redo.hidden = !begun;
    redo.disabled = paused && !kept;
    refill(remark, [begun, said], () => said && notice("warn", said));
    say(briefing, begun ? "" : BRIEFING);
  }
  const actions = [button("Back to the signal check", "recheck", ".back")];
  return {
    title: first.refreshing ? "Refresh: follow the cues" : "Follow the cues",
    content,
    actions,
    update,
    lost: () => patient.update(null),
  };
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
