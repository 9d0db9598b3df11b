// Step 2: are the electrodes good?

import { KINDS, bar, card, h, icon, notice, refill, say } from "../dom.js";
import { act } from "../link.js";
import { button } from "../parts/controls.js";
import { electrodeMap } from "../parts/head.js";
import { traces } from "../parts/traces.js";

const LOUDEST_UV = 1000;

function summary({ failure, waiting, bad, total }) {
  if (failure) return notice("bad", failure);
  if (waiting.length) return notice("wait", h("b", "Waiting for the signal: "), waiting.join(" and "));
  if (!bad.length)
    return notice("good", h("b", total > 1 ? `All ${total} electrodes are good.` : "The electrode is good."));
  const byAdvice = Map.groupBy(bad, ({ advice }) => advice);
  return notice(
    "bad",
    h("b", bad.length > 1 ? `${bad.length} electrodes need attention` : "1 electrode needs attention"),
    [...byAdvice].map(([advice, group]) =>
      h("p", h("b", `${group.map(({ name }) => name).join(", ")}: `), advice),
    ),
  );
}

function offer({ name, started, fitted, kept, planned }) {
  return fitted
    ? h(
        ".offer",
        h("p", `Last calibrated on ${started}.`),
        button("Use that calibration", () => act("reuse", { name })),
      )
    : h(
        ".offer",
        h("p", h("b", "A calibration was interrupted. "), `${kept} of ${planned} trials are kept.`),
        button("Resume it", () => act("record", { name }), ".primary"),
      );
}

function brain({ electrodes, flowing }) {
  const placed = electrodes.filter(({ at }) => at);
  const chip = ({ name, bad }) => h("span.chip", icon(bad ? "bad" : flowing ? "good" : "wait"), name);
  return [
    placed.length > 0 && electrodeMap(placed, flowing),
    h(".chips", electrodes.filter(({ at }) => !at).map(chip)),
  ];
}

export function check(first) {
  const { eeg, emg } = first.signal.modalities;
  const [status, map] = [h("div", { role: "status" }), h("div")];
  const muscles = emg?.electrodes.map(({ name }) => bar(name));
  const next = button("Continue", "record", ".primary");
  const content = [
    h(
      eeg ? ".columns" : "div",
      eeg && card(KINDS.eeg, map),
      h(
        ".stack",
        status,
        emg &&
          card(
            KINDS.emg,
            h("p.hint", "Ask for a short contraction: the muscle’s bar should rise."),
            h(
              ".muscles",
              muscles.map((m) => m.element),
            ),
          ),
        first.offered.length > 0 && h("section.card", first.offered.map(offer)),
      ),
    ),
    traces(first.signal.modalities),
  ];

  function update({ signal: { modalities, failure } }) {
    const all = Object.values(modalities).flatMap(({ electrodes }) => electrodes);
    const bad = all.filter(({ advice }) => advice).map(({ name, advice }) => ({ name, advice }));
    const waiting = Object.keys(modalities)
      .filter((kind) => !modalities[kind].flowing)
      .map((kind) => KINDS[kind]);
    refill(status, { failure, waiting, bad, total: all.length }, summary);
    if (eeg) {
      const electrodes = modalities.eeg.electrodes.map(({ name, at, advice }) => ({
        name,
        at,
        bad: Boolean(advice),
      }));
      refill(map, { electrodes, flowing: modalities.eeg.flowing }, brain);
    }
    modalities.emg?.electrodes.forEach(({ rms_uv: level, advice }, i) => {
      muscles[i].set(
        advice ? 0 : Math.log1p(level) / Math.log1p(LOUDEST_UV),
        advice ? "Check it" : `${Math.round(level)} µV`,
      );
    });
    const anew = first.offered.some(({ fitted }) => !fitted) ? "Start afresh" : "Continue";
    say(next, bad.length ? `${anew} anyway` : anew);
    next.disabled = waiting.length > 0;
    next.classList.toggle("primary", !bad.length && anew !== "Start afresh");
  }
  return { title: "Check the signal", content, actions: [button("Back", "restart", ".back"), next], update };
}
