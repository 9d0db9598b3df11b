// The patient's own window, for a second screen. It can stop the robot, and never keeps it armed.

import { attributes, h, icon, refill } from "./dom.js";
import { canStop, connect, stop } from "./link.js";
import { comparison } from "./parts/comparison.js";
import { button } from "./parts/controls.js";
import { stage } from "./parts/stage.js";
import { wording } from "./parts/words.js";

const [placing, holder] = [h(".placing"), h("main")];
document.body.append(placing, holder);
let patient = null;

function speakIn({ tag, direction, attends }, { line }) {
  attributes(document.documentElement, { lang: tag, dir: direction, "data-attends": attends });
  document.title = line("title");
  const fill = () => document.documentElement.requestFullscreen();
  return [h("p", line("place_window")), button([icon("expand"), line("full_screen")], fill, ".primary")];
}

/** Between exercises. After a session it has the `visits` to compare. */
function resting(screen, visits) {
  const spelt = wording(screen);
  return h(
    visits ? ".stage.compared" : ".stage.resting",
    { "data-attends": screen.attends },
    h(".cue", h(".sign", icon("loose")), h("p.words", spelt.line("please_relax"))),
    visits && h(".comparison", comparison(visits, spelt)),
  );
}

// In full screen a browser keeps Escape to itself. All that the page sees of it is the way out.
document.onfullscreenchange = () => !document.fullscreenElement && canStop() && stop();

connect("patient", (view) => {
  if (view) {
    refill(placing, view.screen, (screen) => speakIn(screen, wording(screen)));
    const ended = view.step === "done" && view.comparison;
    refill(holder, [view.screen, canStop() && [view.step, view.exercise], ended], ([screen, active]) => {
      patient = active ? stage(view, true) : null;
      return patient?.element ?? resting(screen, ended);
    });
  }
  patient?.update(view);
});
