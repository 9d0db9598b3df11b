// The flickering lights of SSVEP, timed by the display's own frames.

import { h } from "../dom.js";
import { countFrames } from "../link.js";

const MEASURED_FRAMES = 60;

/** Numbers the display's frames from their timestamps. A dropped one is counted, so the phase holds. */
export class FrameClock {
  #steps = [];
  #last = null;
  #since = { frame: 0, seconds: 0 }; // when the period was last measured
  frame = 0;
  periodMs = null;

  /** Returns how many frames were dropped since the last call. */
  tick(timeMs) {
    const step = timeMs - (this.#last ?? timeMs);
    this.#last = timeMs;
    if (step <= 0) return 0;
    const frames = this.periodMs ? Math.max(1, Math.round(step / this.periodMs)) : 1;
    this.frame += frames;
    if (this.#steps.push(step) === MEASURED_FRAMES) this.#measure();
    return frames - 1;
  }

  /** From 0 to 1: a sine sampled at each frame, so the rate need not divide the display's. */
  brightness(rateHz) {
    return 0.5 + 0.5 * Math.sin(2 * Math.PI * this.#cycles(rateHz));
  }

  #cycles(rateHz) {
    return rateHz * (this.#since.seconds + ((this.frame - this.#since.frame) * this.periodMs) / 1000);
  }

  // Measured again and again, since a window may move to another display. Timestamps are coarse,
  // so the period is the mean of the steps near the quick end, which have dropped nothing.
  #measure() {
    const quick = this.#steps.toSorted((a, b) => a - b)[MEASURED_FRAMES / 4];
    const whole = this.#steps.filter((step) => Math.abs(step / quick - 1) < 0.35);
    this.#since = { frame: this.frame, seconds: this.#cycles(1) };
    this.periodMs = whole.reduce((sum, step) => sum + step) / whole.length;
    this.#steps = [];
  }
}

/**
 * Call `draw(timeMs, on, markedHz)` at every frame. It returns whether the display is too slow: it gives the
 * fastest light no more than two frames a cycle. Its frames then all count as dropped.
 */
export function lights(ratesHz, { line, number }) {
  const glows = ratesHz.map(() => h(".glow"));
  const boxes = glows.map((glow, i) =>
    h(".light", h(".mark", line("look_here"), " ▼"), h(".lamp", glow), number(ratesHz[i])),
  );
  const clock = new FrameClock();
  let wasOn = false;

  function draw(timeMs, wanted, markedHz) {
    const dropped = clock.tick(timeMs);
    const on = wanted && clock.periodMs !== null;
    const tooSlow = on && 1000 / clock.periodMs <= 2 * Math.max(...ratesHz);
    if (on && wasOn) countFrames(tooSlow ? 0 : 1, dropped + (tooSlow ? 1 : 0));
    wasOn = on;
    ratesHz.forEach((rateHz, i) => {
      glows[i].style.opacity = on ? clock.brightness(rateHz) : 0.2;
      boxes[i].classList.toggle("marked", rateHz === markedHz);
    });
    return tooSlow;
  }
  return { element: h(".lights", boxes), draw };
}
