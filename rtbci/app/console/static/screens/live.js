// Step 6 and the session: the try-out with the robot still, and training with it.

import {
  KINDS,
  attributes,
  bar,
  capital,
  card,
  clock,
  h,
  icon,
  notice,
  percent,
  refill,
  say,
} from "../dom.js";
import { act } from "../link.js";
import { button, dayConfirmation } from "../parts/controls.js";
import { doseCard, doseOf, otherContractions, summary } from "../parts/dose.js";
import { prescribed } from "../parts/prescribed.js";
import { rangeInForce, spellJoints, spellReach } from "../parts/range.js";
import { sessionSettings, tryoutSettings } from "../parts/settings.js";
import { screenButtons, stage } from "../parts/stage.js";
import { MUCH_LOSS, lostShare } from "./check.js";
import { droppedFrames } from "./record.js";

const MOST_BARS = 4;
const LINGER_MS = 1500;
const SECOND_CLICK_MS = 800;
const BLINDED =
  "The robot may move for the patient’s attempt or by lot. Their intent is recorded, and is not shown, " +
  "since it would tell which.";

/** Keeps the last value that was not null for a moment, so that one bad window is readable, not a flash. */
function lingering() {
  let [kept, until] = [null, 0];
  return (value) => {
    if (value !== null) [kept, until] = [value, performance.now() + LINGER_MS];
    return performance.now() < until ? kept : null;
  };
}

const electrodeAdvice = lingering();

function intent(trial, goal, blinded) {
  const [bars, list, speeds, effort] = [new Map(), h("div"), h(".speeds"), bar("Effort")];
  const element = h(
    ".stack",
    blinded
      ? card("Blinded course", h("p.hint", BLINDED))
      : card("The patient’s intent", list, effort.element),
    card(trial ? "The robot would do" : "Command to the robot", speeds),
    goal?.element,
  );

  function update(status) {
    const likeliest = Object.keys(status.p)
      .toSorted((a, b) => status.p[b] - status.p[a])
      .slice(0, MOST_BARS);
    for (const [name, p] of Object.entries(status.p)) {
      if (!bars.has(name)) list.append(bars.set(name, bar(capital(name))).get(name).element);
      const row = bars.get(name).set(p);
      row.classList.toggle("likeliest", name === status.intent);
      row.hidden = !likeliest.includes(name);
    }
    const moves = Object.entries(trial ? status.would_moves : status.moves);
    refill(speeds, moves, () =>
      moves.length ? moves.map(([name, speed]) => bar(capital(name)).set(speed)) : h("p", "Stay still"),
    );
    speeds.classList.toggle(
      "two",
      Object.keys(status.p).some((name) => /\+(?!.*hz$)/i.test(name)),
    );
    list.classList.toggle(
      "long-names",
      Object.keys(status.p).some((name) => name.length > 10),
    );
    goal?.update(status);
    effort.set(status.effort ?? 0, status.effort === null ? "–" : percent(status.effort));
  }
  effort.element.classList.add("apart");
  return { element, update };
}

function signalFact({ status, advice: newest }) {
  const blamed = Object.keys(newest).length && !status.alarm; // a spasm looks like a bad electrode
  const advice = electrodeAdvice(blamed ? newest : null) ?? {};
  const [lost, bad] = [Object.keys(status.lost), Object.keys(advice)];
  if (lost.length) return ["Signal", "bad", "Lost", lost.map((kind) => KINDS[kind]).join(", ")];
  if (!Object.keys(status.channels).length) return ["Signal", "wait", "Waiting"];
  const loss = Math.max(0, ...Object.values(status.loss).map(({ share }) => share));
  const all = `${Object.values(status.channels).flat().length} electrodes`;
  if (!bad.length && loss > MUCH_LOSS)
    return ["Signal", "warn", `${lostShare(loss)} lost`, "Move the amplifier’s receiver closer."];
  if (!bad.length)
    return ["Signal", "good", "Good", loss ? `${all} · ${lostShare(loss)} of samples lost` : all];
  return [
    "Signal",
    "warn",
    `Check ${bad.length > 2 ? `${bad.length} electrodes` : bad.join(", ")}`,
    advice[bad[0]],
  ];
}

function linkFact({ links }) {
  const down = links.find(({ ready }) => !ready);
  const answer = links.find(({ round_trip_ms: time }) => time !== null);
  if (down) return ["Robot link", "bad", "Not ready", down.trouble ?? down.name];
  if (!answer) return ["Robot link", "wait", "Sending", "it sends no answers"];
  return [
    "Robot link",
    "good",
    answer.name === "serial:sim" ? "Simulated" : "Connected",
    `answers in ${Math.ceil(answer.round_trip_ms)} ms`,
  ];
}

function reachFact({ reach, position, assist }) {
  if (position === null) return ["Range reached", null, "Not measured", "only commanded"];
  if (!reach) return ["Range reached", null, "–", assist ? "none yet" : "no range is set"];
  return ["Range reached", null, spellReach(reach), `last ${reach.label}`];
}

function facts(view) {
  const { status, armed_s: armedS } = view.live;
  const counts = Object.entries(status.repetitions).filter(([, count]) => count);
  const missed = `${status.missed_steps} missed ${status.missed_steps === 1 ? "step" : "steps"}`;
  const all = [
    signalFact(view.live),
    linkFact(status),
    ["Delay", null, status.latency_ms === null ? "–" : `${Math.round(status.latency_ms)} ms`, missed],
  ];
  if (view.exercise.lights_hz.length)
    all.push(["Flicker", null, view.flicker ? "On" : "Off", droppedFrames(view.frames)]);
  if (view.step === "tryout") return all;
  const each =
    counts.length > 3
      ? `of ${counts.length} movements`
      : counts.map(([name, count]) => `${count} ${name}`).join(", ");
  return [
    ...all,
    ["Repetitions", null, String(counts.reduce((sum, [, count]) => sum + count, 0)), each || "none yet"],
    reachFact(status),
    ["Spasms", null, String(status.totals.spasms), otherContractions(status.totals)],
    ["Time armed", null, clock(armedS), `${clock(status.elapsed_s)} in all`],
  ];
}

const fact = ([name, tone, figure, remark]) =>
  h(
    ".finding",
    h("span", name),
    h(tone ? `b.${tone}` : "b", tone && icon(tone), figure),
    h("small", { title: remark }, remark),
  );

const remark = (tone, text, action) => notice(tone, h(".offer", h("p", text), action));

/** What the clinician should know about the limits and the robot. */
function remarks({ lost, limits, notes }) {
  const keep = button("Keep these limits", () => act("adjust", { limits }), ".quiet");
  return [
    lost &&
      remark(
        "warn",
        [
          h("b", lost),
          " The gentlest limits apply until you set them under Settings. Any range is lost too.",
        ],
        keep,
      ),
    notes.map((note) => remark("warn", note)),
  ];
}

export function live(first) {
  const trial = first.step === "tryout";
  let [view, armableAt] = [first, performance.now() + SECOND_CLICK_MS];
  const [patient, decoding, day] = [
    stage(first, false),
    intent(trial, trial || first.guest ? null : doseCard(), !trial && first.blinded),
    dayConfirmation(),
  ];
  const settings = trial ? tryoutSettings() : sessionSettings(first);
  const [symbol, headline, why] = [h("span"), h("h1", { tabindex: -1 }), h("p")];
  const arm = button("Arm", () => act("arm", { stops: view.stops }), ".primary");
  const [disarm, resume] = [button("Disarm", "disarm"), button("Resume the cues", "resume")];
  const start = button("Start the session", "start_session", ".primary");
  const leave = button(
    trial ? "Back to the signal check" : "End session",
    trial ? "recheck" : "finish",
    ".quiet.end",
  );
  const more = button("Another dose", () => act("set_dose", { dose: doseOf(view.live.status.dose) }));
  const finish = button("End session", "finish", ".primary");
  const [said, ending, range] = [h(".stack"), h("div"), h("div", { hidden: trial })];
  const buttons = trial ? [resume, start] : [arm, disarm, more, finish];
  more.hidden = finish.hidden = true;
  const banner = h(".banner", symbol, h("div", { role: "status" }, headline, why), h(".buttons", buttons));
  const strip = h("section.card.findings.strip");
  const how = h("span");
  const adapted = remark(
    "info",
    [h("b", "The decoder has adapted. "), how],
    button("Undo", "undo_adaptation", ".quiet"),
  );
  const reported = h("b");
  const doubt = remark(
    "warn",
    ["The robot reports ", reported, ". If the limb is elsewhere, end the session and set the range again."],
    button("The joint is there: confirm the range", "confirm_range", ".quiet"),
  );
  const missed = h("span", { role: "status" });
  const refresh = button(
    `End the ${trial ? "try-out" : "session"} and refresh`,
    "finish_and_refresh",
    ".quiet",
  );
  const unanswered = h(".stack", remark("warn", missed, !first.guest && refresh));
  adapted.hidden = doubt.hidden = unanswered.hidden = true;
  const panels = h(
    ".live",
    h(
      ".stack.grow",
      patient.element,
      patient.caption,
      range,
      adapted,
      screenButtons(patient.element, !first.guest && leave),
      prescribed(first, { folded: true }),
    ),
    decoding.element,
    settings.element,
  );

  /** Arm waits a moment after it appears and after any other press, so that no press meant for another arms. */
  function delayArm() {
    armableAt = performance.now() + SECOND_CLICK_MS;
    arm.disabled = true;
  }
  function onPress({ target }) {
    if (!banner.isConnected) removeEventListener("click", onPress, true);
    else if (target !== arm && target.closest("button")) delayArm();
  }
  addEventListener("click", onPress, true);

  function show({ tone, icon: name, headline: title, explanation }, status) {
    attributes(banner, { class: `banner ${tone}` });
    refill(symbol, name, icon);
    say(headline, title);
    say(why, explanation);
    arm.disabled =
      performance.now() < armableAt ||
      !status ||
      status.state === "armed" ||
      Boolean(status.cannot_arm || view.earlier_day);
    disarm.disabled = status?.state !== "armed";
    start.disabled = !status;
    decoding.element.inert = settings.element.inert = strip.inert = !status; // stale figures must not look live
  }

  function update(next) {
    view = next;
    const { status, trying } = view.live;
    show(view.live.banner, status);
    patient.update(view);
    day.update(view);
    resume.hidden = trying || !status;
    const done =
      Boolean(status?.dose?.done && !status.owes_return) &&
      status.state !== "armed" &&
      !view.guest &&
      !document.fullscreenElement;
    if (arm.hidden) delayArm();
    for (const element of [arm, disarm, panels, strip, said]) element.hidden = done;
    more.hidden = finish.hidden = !done;
    refill(ending, done, () => done && summary(status.totals));
    unanswered.hidden = done || !view.live.unanswered;
    say(missed, view.live.unanswered ?? "");
    if (!status) return;
    const lost = !trial && view.limits_lost;
    const doubted = !trial && !done && Boolean(status.range_doubt);
    refill(said, { lost, limits: lost && status.limits, notes: view.live.remarks }, remarks);
    doubt.hidden = !doubted;
    if (doubted) say(reported, spellJoints(status, view.travel_deg));
    refill(range, status.assist, (assist) => rangeInForce(assist, view.travel_deg));
    say(how, status.adaptation.join(" "));
    adapted.hidden = !status.adaptation.length;
    decoding.update(status);
    settings.update(view.live);
    refill(strip, facts(view), (all) => all.map(fact));
  }

  function lost() {
    const [headline, explanation] = ["The robot’s state is unknown", "If it moves, use its own stop button."];
    show({ tone: "bad", icon: "bad", headline, explanation }, null);
    patient.update(null);
  }
  return { content: [banner, doubt, unanswered, day.element, said, ending, panels, strip], update, lost };
}
