// The clinician's page: a header with the steps and Stop, and the screen of the present step.

import { capital, h, notice, refill, say } from "./dom.js";
import { draft } from "./draft.js";
import { LOST, act, canStop, connect } from "./link.js";
import { button, complain, refusal, stopButton } from "./parts/controls.js";
import { sound } from "./parts/sound.js";
import { check } from "./screens/check.js";
import { device } from "./screens/device.js";
import { live } from "./screens/live.js";
import { range } from "./screens/range.js";
import { fit, record } from "./screens/record.js";
import { archive, done } from "./screens/reports.js";
import { forgetDraft, setup, takeDevices } from "./screens/setup.js";
import { verdict } from "./screens/verdict.js";

// A screen is made from a view and `visit`.
// It gives {title, content, actions, update(view), lost()}.
const SCREENS = { setup, range, check, record, fit, verdict, tryout: live, session: live, done };
// These are no steps of the wizard, and can be visited between patients.
const ASIDE = {
  archive: () => archive(() => visit(null)),
  device: () => device((result) => (result && takeDevices(result), visit(null))),
};
const STEPS = {
  setup: "Patient",
  check: "Signal",
  record: "Record",
  fit: "Fit",
  verdict: "Verdict",
  tryout: "Try-out",
  session: "Session",
};

const [who, steps, contact] = [h(".who"), h("ol.steps-list"), h(".contact", { role: "alert" })];
const [stop, main, footer] = [stopButton(), h("main"), h("footer")];
const room = h(".lack-of-room", { role: "alert" });
const keysLost = h(".keys-lost", { role: "alert" });
let [screen, shown, browsing, closed] = [null, null, draft.read("browsing"), false];

function visit(name) {
  browsing = name;
  draft.write("browsing", name); // so that a reload stays there
}
const between = h(
  ".buttons",
  { hidden: true },
  button("Reports", () => visit("archive"), ".quiet"),
  button("Close rtbci", () => act("leave").then(() => ((closed = true), show(null))), ".quiet"),
);
stop.hidden = true;
document.body.append(
  h(
    ".top",
    h(
      "header",
      h("img", { src: "icon.svg", alt: "" }),
      who,
      h(".middle-of-header", h("nav", { "aria-label": "Steps" }, steps), keysLost),
      between,
      stop,
    ),
    contact,
    room,
    refusal,
  ),
  main,
  footer,
);

function identity({ step, choices, exercise, guest }) {
  if (step === "setup" || !exercise) return ["rtbci", "Research software, not a medical device"];
  const simulated = !guest && [choices.eeg, choices.emg].includes("sim") ? "Simulated patient · " : "";
  return [
    guest ? "Demonstration" : `${choices.patient} · ${capital(choices.side)} side`,
    simulated + exercise.title,
  ];
}

function stepList([step, refreshing]) {
  const at = step === "done" ? Infinity : Object.keys(STEPS).indexOf(step);
  return Object.values(refreshing ? { ...STEPS, record: "Refresh" } : STEPS).map((name, i) =>
    h(
      i < at ? "li.past" : "li",
      { "aria-current": i === at && "step" },
      h("i", i < at ? "✓" : i + 1),
      h("span", name),
    ),
  );
}

function present(name, view) {
  if (name === "done") forgetDraft(); // likely another patient comes next
  screen = (ASIDE[name] ?? SCREENS[name])(view, visit);
  shown = name;
  complain(null);
  refill(main, name, () => [screen.title && h("h1", { tabindex: -1 }, screen.title), screen.content]);
  refill(footer, name, () => screen.actions);
  main.querySelector("h1").focus();
  scrollTo(0, 0);
}

/** Keys go to the window that has the focus. This takes the steps' place, so that nothing moves under a click. */
function showKeys(heard) {
  steps.hidden = !heard;
  refill(
    keysLost,
    heard,
    () => !heard && notice("warn", h("b", "Space and Esc do not stop the robot. "), "Click this page first."),
  );
  for (const hint of document.querySelectorAll("header .stop small"))
    say(hint, heard ? "Space or Esc" : "Click here");
}

function show(view) {
  if (closed)
    return document.body.replaceChildren(
      h("main", notice("good", "rtbci is closed. You can close this tab.")),
    );
  refill(contact, !view, (lost) => lost && notice("bad", h("b", LOST), " If this stays, start rtbci again."));
  if (!view) return screen?.lost?.();
  const idle = !view.guest && ["setup", "done"].includes(view.step);
  if (!idle && browsing) visit(null);
  const name = browsing ?? view.step;
  if (name !== shown) present(name, view);
  refill(who, identity(view), ([first, second]) => [h("b", first), h("small", second)]);
  refill(
    steps,
    view.guest || browsing || name === "range" ? null : [view.step, view.refreshing],
    (at) => at && stepList(at),
  );
  const risk = ["check", "verdict", "tryout"].includes(view.step) ? view.lack_of_room : view.store_warning;
  refill(room, risk, () => risk && notice("warn", risk));
  [stop.hidden, between.hidden] = [!canStop(), !idle || browsing === "device"];
  showKeys(!canStop() || document.hasFocus() || view.patient_screen_has_keyboard);
  screen.update(view);
  sound(view);
}

addEventListener("toggle", ({ target }) => target.open && target.scrollIntoView({ behavior: "smooth" }), {
  capture: true,
});
connect("clinician", show);
