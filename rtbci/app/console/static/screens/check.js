// Step 2: are the electrodes good?

import { KINDS, bar, capital, card, h, icon, minutes, notice, refill, say } from "../dom.js";
import { act } from "../link.js";
import { button } from "../parts/controls.js";
import { electrodeMap } from "../parts/head.js";
import { localVoice } from "../parts/sound.js";
import { prescribed } from "../parts/prescribed.js";
import { traces } from "../parts/traces.js";

const MOST_MISSING = 4;
const UNFITTED = "The last recording lacks only its fit. ";
const LOUDEST_UV = 1000;
export const MUCH_LOSS = 0.02; // from here on, single windows begin to lack too much to be decoded
export const lostShare = (share) => `${Math.max(0.1, 100 * share).toFixed(1)}%`;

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

/** What the course has to start from. The wizard decides, and this only puts it into words. */
function offerCard(
  { calibrated, may_use: mayUse, may_refresh: mayRefresh, why, advised, unfinished },
  refreshS,
) {
  const length = refreshS < 120 ? `${Math.round(refreshS)} seconds` : `about ${minutes(refreshS)}`;
  let advice = "Record a full calibration.";
  if (unfinished) advice = "";
  else if (mayUse) advice = `A refresh of ${length} fits it to today.`;
  else if (advised === "refresh") advice = "Check the leads and refresh, or record a full calibration.";
  else if (mayRefresh) advice = "Record a full calibration, or test the earlier one with a refresh.";
  const since = why ? "The last calibration that passed is from" : "Last calibrated on";
  const rows = [
    unfinished && [
      h(
        "p",
        h("b", unfinished.complete ? UNFITTED : "A calibration was interrupted. "),
        `${unfinished.kept} of ${unfinished.planned} trials are kept.`,
      ),
      button("Resume it", () => act("record", { unfinished: true }), ".primary"),
    ],
    (calibrated || (why && !unfinished)) && [
      h("p", calibrated && h("b", `${since} ${calibrated}. `), why && `${why} `, advice),
      mayUse && button("Use that calibration", "reuse", ".quiet"),
    ],
  ].filter(Boolean);
  return (
    rows.length > 0 &&
    h(
      "section.card.offers",
      rows.map((row) => h(".offer", row)),
    )
  );
}

function courseRemark({ new_course: isNew, limits_lost: lost }) {
  const cure = " The file is kept, and the robot gets the gentlest limits until you set them in the session.";
  if (lost) return notice("warn", h("b", lost), cure);
  return isNew && h("p.hint", "This course has no limits of its own yet, and starts with gentle ones.");
}

function lossRemark(losses) {
  const said = losses.map(([kind, share]) => `${KINDS[kind]}: ${lostShare(share)}`).join(", ");
  const advice = "Move the receiver closer, with nothing in between, and away from Wi-Fi and USB 3 plugs.";
  if (losses.some(([, share]) => share > MUCH_LOSS))
    return notice("warn", h("b", `Samples lost. ${said}. `), advice);
  return losses.length > 0 && notice("info", h("b", `Samples lost. ${said}. `), "Short gaps are bridged.");
}

function brain({ electrodes, flowing }) {
  const placed = electrodes.filter(({ at }) => at);
  const chip = ({ name, bad }) => h("span.chip", icon(bad ? "bad" : flowing ? "good" : "wait"), name);
  return [
    placed.length > 0 && electrodeMap(placed, flowing),
    h(".chips", electrodes.filter(({ at }) => !at).map(chip)),
  ];
}

/** What the patient will not see or hear in their own language. */
function languageRemark({ name, tag, missing, mistake, speaks, lines }) {
  const element = h("div");
  const unrecorded = Object.entries(lines).some(([key, { sound }]) => key.startsWith("cue:") && !sound);
  const quoted = missing.slice(0, MOST_MISSING).map((text) => `“${text}”`);
  const more = missing.length > MOST_MISSING ? ` and ${missing.length - MOST_MISSING} more` : "";
  function show() {
    const remarks = [
      mistake && `The patient’s screen is in English. ${mistake}`,
      missing.length > 0 &&
        `${capital(name)} lacks these lines, which are shown in English: ${quoted.join(", ")}${more}.`,
      speaks &&
        unrecorded &&
        !localVoice(tag) &&
        "This computer has no voice for this language, so a cue with no recording is not spoken.",
    ].filter(Boolean);
    refill(
      element,
      remarks,
      () =>
        remarks.length > 0 &&
        notice(
          "warn",
          remarks.map((text) => h("p", text)),
        ),
    );
    element.hidden = !remarks.length;
  }
  if (speaks) window.speechSynthesis?.addEventListener("voiceschanged", show, { once: true });
  show();
  return element;
}

export function check(first) {
  const { eeg, emg } = first.signal.modalities;
  const [status, map] = [h("div", { role: "status" }), h("div")];
  const muscles = emg?.electrodes.map(({ name }) => bar(name));
  const { unfinished, advised, may_refresh: mayRefresh, calibrated } = first.offer;
  const refreshing = advised === "refresh" && !unfinished;
  const [next, loss] = [button("", refreshing ? "refresh" : "record", ".primary"), h("div")];
  const other = refreshing ? button("Full calibration", "record") : button("Refresh", "refresh");
  const content = [
    h(
      eeg ? ".columns" : "div",
      eeg && card(KINDS.eeg, map),
      h(
        ".stack",
        status,
        courseRemark(first),
        languageRemark(first.screen),
        offerCard(first.offer, first.refresh_s),
        loss,
        emg &&
          card(
            KINDS.emg,
            h("p.hint", "Ask for a short contraction: the muscle’s bar should rise."),
            h(
              ".muscles",
              muscles.map((m) => m.element),
            ),
          ),
        prescribed(first),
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
    const losses = Object.entries(modalities).map(([kind, { loss }]) => [
      kind,
      Math.ceil(1000 * loss) / 1000,
    ]);
    refill(
      loss,
      losses.filter(([, share]) => share),
      lossRemark,
    );
    const full = unfinished ? "Start afresh" : calibrated ? "Full calibration" : "Continue";
    const anew = refreshing ? "Refresh" : full;
    say(next, bad.length ? `${anew} anyway` : anew);
    next.disabled = other.disabled = waiting.length > 0;
    next.classList.toggle("primary", !bad.length && !unfinished);
  }
  const actions = [button("Back", "restart", ".back"), mayRefresh && other, next];
  return { title: "Check the signal", content, actions, update };
}
