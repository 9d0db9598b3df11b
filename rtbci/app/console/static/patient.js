// The patient's own window, for a second screen. It can stop the robot, and never keeps it armed.

import { h, icon, refill } from "./dom.js";
import { canStop, connect, stop } from "./link.js";
import { button } from "./parts/controls.js";
import { stage } from "./parts/stage.js";

const holder = h("main");
const fill = button(
  [icon("expand"), "Full screen"],
  () => document.documentElement.requestFullscreen(),
  ".primary",
);
document.body.append(h(".placing", h("p", "Drag this window to the patient’s screen, then:"), fill), holder);
let patient = null;

// In full screen a browser keeps Escape to itself. All that the page sees of it is the way out.
document.onfullscreenchange = () => !document.fullscreenElement && canStop() && stop();

connect("patient", (view) => {
  if (view) {
    refill(holder, canStop() ? [view.step, view.exercise] : null, (active) => {
      patient = active && stage(view, true);
      return patient?.element ?? h(".stage.resting", h("p.words", "Please relax"));
    });
  }
  patient?.update(view);
});
