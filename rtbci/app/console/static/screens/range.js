// Setting a course's range: jog the limb, mark its ends and its start, and choose how the robot helps.

import { capital, card, h, notice, refill, say } from "../dom.js";
import { act, hold } from "../link.js";
import { attempt, button, segments, tick } from "../parts/controls.js";
import { ask } from "../parts/question.js";
import { rangeInForce, rangeTrack, spellPosition } from "../parts/range.js";

const SECOND_CLICK_MS = 800;
const HINTS = {
  follow: "The robot moves for as long as the patient tries, and stops at the end of the range.",
  complete:
    "One attempt within a cue makes the whole movement, also after the patient has let go. " +
    "It suits a flicker of activity, or EEG alone.",
};

/** Moves the limb for as long as it is held, by the pointer or by Enter. The space bar is Stop. */
function jogButton(movement, stops) {
  const element = h("button.jog", { type: "button" }, `Hold for ${movement}`);
  const press = () => hold({ movement, press: performance.now(), stops: stops() });
  element.addEventListener("pointerdown", (event) => event.button === 0 && !element.disabled && press());
  element.addEventListener("keydown", (event) => event.key === "Enter" && !event.repeat && press());
  element.addEventListener("pointerleave", () => hold(null));
  element.addEventListener("blur", () => hold(null, movement));
  return element;
}

function jointCard(pair, stops) {
  const [track, where] = [rangeTrack(), h("p.hint")];
  const jogs = pair.map((movement) => jogButton(movement, stops));
  const mark = (label, movement, start) => button(label, () => act("mark_range", { movement, start }));
  const marks = [
    mark(`Mark the end of ${pair[0]}`, pair[0], false),
    mark("Mark the start", pair[0], true),
    mark(`Mark the end of ${pair[1]}`, pair[1], false),
  ];
  const element = card(
    capital(pair.join(" and ")),
    track.element,
    where,
    h(".pair", jogs.toReversed()),
    h(".triple", marks.toReversed()),
  );

  function update({ position, ends, start, travel_deg: degrees }, usable) {
    track.update(position, ends, start);
    const named = [...Object.entries(ends), ["start", start], ["now", position]];
    const spell = ([name, at]) => `${capital(name)}: ${at === null ? "–" : spellPosition(at, degrees)}`;
    say(where, named.map(spell).join(" · "));
    for (const control of [...jogs, ...marks]) control.disabled = !usable;
  }
  return { element, update };
}

/** The banner's [tone, text]. */
function situation({ status, other_robot: otherRobot, was_simulated: wasSimulated }) {
  if (!status) return ["wait", "Connecting to the robot."];
  if (status.cannot_arm) return [status.state === "starting" ? "wait" : "bad", status.cannot_arm];
  if (status.command !== "rest") return ["warn", "The robot is moving the limb. Let go to stop it."];
  if (status.cause) return ["warn", `${status.cause} Hold a button to go on.`];
  if (wasSimulated)
    return ["warn", "The marks of the simulated robot mean nothing on this one. Mark the range anew."];
  if (otherRobot)
    return ["warn", "These marks were made on another robot. Check each one before you keep them."];
  return [
    "info",
    "Strap the limb in. Hold a button to move it slowly, and mark where it is still comfortable.",
  ];
}

const noRoom = (movements) =>
  notice(
    "warn",
    h("b", `There is no room for ${movements.join(" or ")}. `),
    "The start is at that end or beside it. Mark the start further from it.",
  );

/** The button that removes the range. It asks in `place`, where no second click can land on the answer. */
function removeButton(place) {
  const cancel = () => (place.replaceChildren(), element.focus());
  const element = button("Remove the range", () =>
    ask(place, "Remove this patient’s range? Its marks are lost.", "Remove", "remove_range", cancel),
  );
  return element;
}

export function range(first) {
  let view = first;
  const usableAt = performance.now() + SECOND_CLICK_MS;
  const joints = first.range.joints.map(({ ends }) => jointCard(Object.keys(ends), () => view.stops));
  const [state, hint] = [h("div", { role: "status" }), h("p.hint")];
  const [cramped, question] = [h("div", { role: "status" }), h("div")];
  const chosen = () => ({ mode: modes.value, returns: returns.checked });
  let told = Promise.resolve(); // in order, so that the last choice is the one that a reload finds
  const tell = () => (told = told.then(() => attempt(() => act("choose_assistance", chosen()))));
  const modes = segments("Assistance", "assistance", { follow: "Follow", complete: "Complete" }, tell);
  const returns = h("input", { type: "checkbox", onchange: tell });
  [modes.value, returns.checked] = [first.range.mode, first.range.returns];
  for (const input of modes.inputs) input.disabled = first.range.mode_is_prescribed && !input.checked;
  const help = card(
    "How the robot helps",
    modes.element,
    hint,
    tick(returns, "Bring the joint back to the start"),
    h(
      "p.hint",
      "It does so slowly, whenever the robot is armed and the patient has relaxed. " +
        "Completing and bringing back move the limb while the patient is not asking.",
    ),
  );
  const keep = () => told.then(() => act("keep_range", chosen()));
  const actions = [
    button("Cancel", "leave_range", ".back"),
    first.has_range && removeButton(question),
    button("Keep this range", keep, ".primary"),
  ];

  function update(next) {
    view = next;
    if (!view.range) return;
    const { status } = view.range;
    const usable = Boolean(status) && !status.cannot_arm && performance.now() > usableAt;
    view.range.joints.forEach((joint, i) => joints[i].update(joint, usable));
    refill(state, situation(view.range), (said) => notice(...said));
    refill(cramped, view.range.cramped, (movements) => movements.length > 0 && noRoom(movements));
    say(hint, HINTS[modes.value] + (view.range.mode_is_prescribed ? " The protocol prescribes this." : ""));
  }
  const cards = h(
    ".stack",
    rangeInForce(first.assist, first.travel_deg, first.range_is_foreign),
    joints.map((joint) => joint.element),
    first.assist && h("p.hint", "The buttons that you hold can move the limb beyond the range."),
  );
  return {
    title: "Set the patient’s range",
    content: [state, question, h(".range-setting", cards, h(".stack", help, cramped))],
    actions,
    update,
    lost: () => hold(null),
  };
}
