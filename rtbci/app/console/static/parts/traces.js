// The last seconds of every channel, fetched only while they are open.

import { attributes, h, svg } from "../dom.js";
import { get } from "../link.js";

const REFRESH_MS = 250;
const POINTS = 512;
const ROW_UV = { eeg: 150, emg: 600 };

export function traces(modalities) {
  const lines = {};
  const rows = Object.entries(modalities).flatMap(([kind, { electrodes }]) => {
    lines[kind] = electrodes.map(() => svg("polyline"));
    const plot = (line) => svg("svg", { viewBox: `0 -1 ${POINTS} 2`, preserveAspectRatio: "none" }, line);
    return electrodes.map(({ name }, i) => h(".trace", h("span", name), plot(lines[kind][i])));
  });
  const scale = `The last 4 seconds, filtered. A row is ${ROW_UV.eeg} µV high for EEG, and ${ROW_UV.emg} µV for sEMG.`;
  const element = h("details.card", h("summary", "Show the traces"), h("p.hint", scale), h(".traces", rows));
  let running = false;

  element.ontoggle = async () => {
    if (running) return;
    for (running = true; element.open && element.isConnected;) {
      for (const [kind, channels] of Object.entries(await get("traces").catch(() => ({})))) {
        channels.forEach((values, i) => {
          const y = (uv) => Math.max(-1, Math.min(1, (-2 * uv) / ROW_UV[kind])).toFixed(2);
          attributes(lines[kind][i], { points: values.map((uv, x) => `${x},${y(uv)}`).join(" ") });
        });
      }
      await new Promise((done) => setTimeout(done, REFRESH_MS));
    }
    running = false;
  };
  return element;
}
