// A head from above, nose up, on which a radius of 1 is the ring through Fpz and T7.

import { svg } from "../dom.js";

export const onHead = ([x, y]) => [100 * x, -100 * y];

export function head(label, ...content) {
  return svg(
    "svg.head",
    { viewBox: "-140 -142 280 276", role: "img", "aria-label": label },
    svg("path.skull", {
      d: "M-15,-120L0,-139L15,-120M-121,-22q-15,-4 -14,22t14,22M121,-22q15,-4 14,22t-14,22",
    }),
    svg("circle.skull", { r: 123 }),
    svg("text.hand", { x: -124, y: -108 }, "L"),
    svg("text.hand", { x: 124, y: -108 }, "R"),
    content,
  );
}

/** Nudge places apart until each has `room`, so that no label hides another. */
function spread(places, room) {
  for (let round = 0; round < 20; round++) {
    for (const a of places) {
      for (const b of places) {
        const distance = Math.hypot(a[0] - b[0], a[1] - b[1]);
        if (distance === 0 || distance >= room) continue;
        for (const axis of [0, 1]) a[axis] += ((a[axis] - b[axis]) * (room / distance - 1)) / 4;
      }
    }
  }
  return places;
}

/** Good electrodes are circles. Bad ones are squares with an exclamation mark, not just another colour. */
export function electrodeMap(electrodes, flowing) {
  const r = Math.min(13, 76 / Math.sqrt(electrodes.length));
  const places = spread(
    electrodes.map(({ at }) => onHead(at)),
    2.15 * r,
  );
  const marks = electrodes.map(({ name, bad }, i) =>
    svg(
      `g.electrode.${bad ? "bad" : flowing ? "good" : "wait"}`,
      { transform: `translate(${places[i]}) scale(${r / 13})` },
      svg("title", `${name}: ${bad ? "needs attention" : flowing ? "good" : "waiting"}`),
      bad ? svg("rect", { x: -13, y: -13, width: 26, height: 26, rx: 3 }) : svg("circle", { r: 13 }),
      svg("text", { y: bad ? -2 : 3 }, name.replace(/^EEG[ _-]*|[ -]*REF$|\.+$/gi, "")),
      bad && svg("text.alarm", { y: 10 }, "!"),
    ),
  );
  return head("Map of the EEG electrodes", marks);
}
