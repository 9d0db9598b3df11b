// A tensor component's three faces: where on the body, at which frequencies, and when in the window.

import { bar, h, svg } from "../dom.js";
import { head, onHead } from "./head.js";

function scalp({ channels, places, pattern }) {
  const peak = Math.max(...pattern.map(Math.abs)) || 1;
  if (!places.some(Boolean))
    return h(
      "div",
      channels.map((name, i) => bar(name).set(Math.abs(pattern[i]) / peak)),
    );
  const spots = places.map((place, i) => {
    if (!place) return null;
    const [cx, cy] = onHead(place);
    const r = 2.5 + 17 * (Math.abs(pattern[i]) / peak);
    return svg(
      pattern[i] < 0 ? "circle.weight.negative" : "circle.weight",
      { cx, cy, r },
      svg("title", channels[i]),
    );
  });
  return head("Scalp map: a larger circle is a greater weight", spots);
}

function curve(xs, ys, unit) {
  const [first, last] = [xs[0], xs.at(-1)];
  const [low, high] = [Math.min(0, ...ys), Math.max(0, ...ys)];
  const x = (value) => 24 + (212 * (value - first)) / (last - first || 1);
  const y = (value) => 112 - (104 * (value - low)) / (high - low || 1);
  const ticks = [first, (first + last) / 2, last].map((value) =>
    svg("text", { x: x(value), y: 132 }, `${Number(value.toFixed(unit === "s" ? 1 : 0))} ${unit}`),
  );
  return svg(
    "svg.curve",
    { viewBox: "-4 0 270 140" },
    svg("path.axis", { d: `M24,${y(0)}h212` }),
    svg("polyline", { points: xs.map((value, i) => `${x(value)},${y(ys[i])}`).join(" ") }),
    ticks,
  );
}

export function component(fields, number) {
  const peakHz = fields.frequencies_hz[fields.spectrum.indexOf(Math.max(...fields.spectrum))];
  const face = (caption, picture) => h("figure", picture, h("figcaption", caption));
  const where = fields.channels.includes(fields.source)
    ? h("p", `The lead ${fields.source}`)
    : face(`${fields.source ?? "Where"} (larger is stronger)`, scalp(fields));
  const factors = fields.fixed_bands
    ? h("p", `A fixed band near ${Math.round(peakHz)} Hz`)
    : [
        face(
          `Frequency factor, peak at ${Math.round(peakHz)} Hz`,
          curve(fields.frequencies_hz, fields.spectrum, "Hz"),
        ),
        face("Time factor", curve(fields.times_s, fields.course, "s")),
      ];
  return h(".component", h("h3", `Component ${number + 1}`), where, factors);
}
