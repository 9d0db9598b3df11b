// What the patient sees: the cue in words and as a sign, the limb, a countdown, the lights, and feedback.

import { attributes, h, icon, refill, say, svg } from "../dom.js";
import { stop } from "../link.js";
import { comparison } from "./comparison.js";
import { button, stopButton } from "./controls.js";
import { patientDose } from "./dose.js";
import { evidenceGauge } from "./evidence.js";
import { CATCH, instruction, movementOf as movementIn } from "./instruction.js";
import { limb } from "./limb.js";
import { lights } from "./lights.js";
import { wording } from "./words.js";

const DIRECTIONS = { bend: 1, pump: 1, right: 1, straighten: -1, left: -1, none: 0 };
const TRAVEL_PER_S = 0.8;
const EASE_S = { cue: 0.35, pump: 0.06, joint: 0.12 };
// Drawing the limb at every frame takes half a core from the decoder, on a computer with no graphics card.
const POSE_MS = matchMedia("(prefers-reduced-motion: reduce)").matches ? 125 : 30;

/**
 * `own` says that this is the patient's own window. Call `update` with each view, or null when they stop.
 * The `caption` is for the clinician, who may not read the patient's language.
 */
export function stage(first, own) {
  const { limbs, lights_hz: ratesHz } = first.exercise;
  const [{ tag, direction, attends }, spelt] = [first.screen, wording(first.screen)];
  const { line } = spelt;
  const joints = limbs
    .filter((name) => name !== "none" || (first.live && limbs.length === 1))
    .map((name) => ({
      name,
      ...limb(name === "none" ? "elbow" : name, first.choices.side, line("limb")),
      at: 0,
      imagined: 0,
    }));
  const [dose, evidence] = [patientDose(spelt), evidenceGauge(spelt)];
  const compared = h(".comparison");
  const lamps = ratesHz.length ? lights(ratesHz, spelt) : null;
  const [words, effort, feedback] = [h("p.words", { "aria-live": "polite" }), h(".effort"), h(".feedback")];
  const caption = h("p.hint.caption");
  const sign = h(".sign", { "aria-hidden": "true" });
  const [ring, seconds] = [svg("circle.left", { r: 42, pathLength: 1 }), svg("text", { y: 14 })];
  const countdown = svg(
    "svg.countdown",
    { viewBox: "-50 -50 100 100" },
    svg("circle", { r: 42 }),
    ring,
    seconds,
  );
  const leave = button(
    line("leave_full_screen"),
    () => ((leaving = true), document.exitFullscreen()),
    ".leave",
  );
  const element = h(
    `.stage${lamps ? ".with-lights" : ""}`,
    { lang: tag, dir: direction, "data-attends": attends },
    h(".cue", sign, h(".said", words, effort), countdown),
    lamps?.element,
    joints.length > 0 &&
      h(
        ".middle",
        dose.gauge,
        evidence.element,
        joints.map((joint) => joint.element),
        dose.tally,
      ),
    compared,
    h(".foot", leave, feedback, stopButton(line("stop"), null)),
  );
  let [view, heardMs, drawnMs] = [first, performance.now(), null];
  let [lastAsked] = Object.keys(first.exercise.movements);
  let [leaving, stoppedAt, tooSlow] = [false, null, false];

  // In full screen a browser keeps Escape to itself. All that the page sees of it is the way out.
  element.onfullscreenchange = () => {
    if (!document.fullscreenElement && !leaving && element.isConnected) stop();
    leaving = false;
  };
  const onStop = () => (stoppedAt = view?.stops); // the lights go out before the server has answered
  addEventListener("stopping", onStop);

  const movementOf = (cue) => movementIn(first.exercise, cue);
  const motionOf = (cue, joint) => movementOf(cue)?.motions[joint.name];

  /** An icon, or each drawing at the end of the movement that is asked for. */
  function drawSign(shown) {
    if (typeof shown === "string") return icon(shown);
    const moved = Object.entries(shown).filter(([name, show]) => name !== "none" && DIRECTIONS[show]);
    if (!moved.length) return icon("armed");
    return moved.map(([name, show]) => {
      const { element: drawing, pose } = limb(name, first.choices.side, line("limb"));
      pose(DIRECTIONS[show], DIRECTIONS[show]);
      drawing.classList.replace("limb", "posed");
      return drawing;
    });
  }

  /** In a trial with a sham arm the effort would betray the arm, so every movement has the evidence gauge. */
  function showProgress(cue, status) {
    const hasEvidence = (label) =>
      Boolean(status?.trial) ||
      status?.watches_muscles === false ||
      view.live.brain_triggered.includes(label);
    if (movementOf(cue)) lastAsked = cue.label;
    const byBrain = Boolean(status) && hasEvidence(lastAsked);
    dose.update(view?.step === "session" ? status : null, byBrain);
    evidence.element.hidden = !byBrain;
    evidence.update(movementOf(cue) && !status?.alarm ? (status?.gauge ?? 0) : null);
    element.classList.toggle("compared", Boolean(view?.comparison));
    refill(compared, view?.comparison ?? null, (visits) => visits && comparison(visits, spelt));
  }

  function update(next) {
    [view, heardMs] = [next, performance.now()];
    const [cue, status, [key, shown]] = [view?.cue, view?.live?.status, instruction(view)];
    element.classList.toggle("moving", Boolean(movementOf(cue) || cue?.label === CATCH) && !status?.alarm);
    showProgress(cue, status);
    const { text, english } = first.screen.lines[key];
    say(caption, text === english ? "" : `The patient reads: ${english}`);
    say(
      words,
      key === "take_a_break"
        ? `${line(key)}: ${spelt.clock(Math.ceil(status.dose.break_left_s))}`
        : line(key),
    );
    refill(sign, shown, drawSign);
    refill(effort, cue?.effort ?? null, (share) => share && effortScale(share, line));
    const said = tooSlow ? ["warn", "slow_display"] : (view?.live?.feedback ?? null);
    refill(feedback, said, () => said && h(`span.${said[0]}`, icon(said[0]), line(said[1])));
  }

  /** Where the limb is heading and how quickly: after the cue, the robot's joint, or else the command. */
  function target(joint, cue, leftS, stepS) {
    const status = view?.live?.status;
    if (!view?.live) {
      const show = motionOf(cue, joint) ?? "none";
      if (show === "pump") return [Math.sin(4 * Math.PI * leftS), EASE_S.pump];
      return [view ? DIRECTIONS[show] : joint.at, EASE_S.cue];
    }
    if (!status) return [joint.at, EASE_S.joint];
    const own = (byLabel) =>
      Object.keys(byLabel).find((label) => joints.length === 1 || motionOf({ label }, joint));
    const reported = joints.length > 1 ? status.positions[own(status.positions)] : null;
    const position = reported ?? (joint === joints[0] ? status.position : null);
    if (view.step === "session" && position !== null) return [position, EASE_S.joint];
    if (view.step === "session" && status.assist) return [joint.at, EASE_S.joint]; // its position is lost
    const moves = view.step === "tryout" ? status.would_moves : status.moves;
    const label = own(moves);
    const direction = DIRECTIONS[motionOf({ label }, joint)] || 1;
    const next = label
      ? joint.imagined + direction * moves[label] * TRAVEL_PER_S * stepS
      : joint.imagined * Math.exp(-2 * stepS);
    return [(joint.imagined = Math.max(-1, Math.min(1, next))), EASE_S.joint];
  }

  function drawCueAndLimb() {
    if (!element.isConnected) return removeEventListener("stopping", onStop);
    const timeMs = performance.now();
    const stepS = Math.min(0.25, (timeMs - (drawnMs ?? timeMs)) / 1000);
    const cue = view?.cue;
    const leftS = cue ? Math.max(0, cue.left_s - (timeMs - heardMs) / 1000) : 0;
    drawnMs = timeMs;
    countdown.classList.toggle("idle", !cue || Boolean(view.live?.status?.busy && !movementOf(cue)));
    if (cue) attributes(ring, { "stroke-dasharray": `${(leftS / cue.duration).toFixed(2)} 1` });
    say(seconds, spelt.number(Math.max(1, Math.min(Math.ceil(leftS), Math.ceil(cue?.duration ?? 0)))));
    for (const joint of joints) {
      const [goal, easeS] = target(joint, cue, leftS, stepS);
      joint.at += (goal - joint.at) * (1 - Math.exp(-stepS / easeS));
      joint.pose(joint.at, view?.live?.status?.alarm ? 0 : DIRECTIONS[motionOf(cue, joint)]);
    }
    setTimeout(drawCueAndLimb, POSE_MS);
  }

  function drawLights(timeMs) {
    if (!element.isConnected) return;
    const forPatient = own || document.fullscreenElement === element || !view?.patient_screen;
    tooSlow = lamps.draw(
      timeMs,
      view?.flicker && view.stops !== stoppedAt && forPatient,
      movementOf(view?.cue)?.hz,
    );
    requestAnimationFrame(drawLights);
  }

  requestAnimationFrame(drawCueAndLimb);
  if (lamps) requestAnimationFrame(drawLights);
  update(first);
  return { element, caption, update };
}

function effortScale(share, line) {
  const level = share < 0.45 ? 0 : share < 0.8 ? 1 : 2;
  const steps = [0, 1, 2].map((step) => h(step <= level ? "i.on" : "i"));
  return [h("span.steps", steps), line(["gently", "firmly", "strongly"][level], { percent: share })];
}

/** The two ways to put the stage before the patient. */
export function screenButtons(stageElement, ...more) {
  const second = () => {
    const opened = open("patient.html", "patient", "popup,width=960,height=640");
    if (!opened) throw new Error("The browser blocked the patient’s window. Allow pop-ups for this page.");
  };
  return h(
    ".screen-buttons",
    button([icon("expand"), "Full screen"], () => stageElement.requestFullscreen(), ".quiet"),
    button([icon("screen"), "Second screen"], second, ".quiet"),
    more,
  );
}
