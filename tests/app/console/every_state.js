// The text of the patient's screen in each state, from views that are made up around a real one.
async (view) => {
  const { stage } = await import("./parts/stage.js");
  const status = view.live.status,
    dose = { ...status.dose, sets: 2, effort_asked: 0.2 };
  const cue = (label, effort = null) => ({ label, effort, duration: 4, left_s: 3 });
  const live = (instruction, feedback = null, more = {}) => ({
    ...view,
    cue: null,
    live: { ...view.live, instruction, feedback, status: { ...status, dose, state: "armed", ...more } },
  });
  const keys = Object.keys(view.screen.lines).filter((key) => !view.screen.lines[key].text.includes("{"));
  const recording = (more, shown = null) => ({
    ...view,
    step: "record",
    live: undefined,
    cue: shown,
    recording: more,
  });
  const views = [
    null,
    { ...view, live: { ...view.live, status: null } },
    { ...view, step: "range", live: undefined },
    ...keys.map((key) => live([key, "loose"], ["good", key], { dose: { ...dose, break_left_s: 65 } })),
    ...[true, false].map((measured) => recording({ passive: "moving", passive_measured: measured })),
    recording({ begun: false }),
    recording({}),
    ...[
      cue(""),
      cue("rest"),
      cue("rest:catch-trial"),
      cue("flexion", 0.3),
      cue("flexion", 0.6),
      cue("extension", 1),
    ].map((shown) => recording({}, shown)),
  ];
  return [[], [8]].flatMap((lights_hz) => {
    const exercise = { ...view.exercise, lights_hz },
      own = stage({ ...view, exercise }, true);
    return views.map((next) => (own.update(next && { ...next, exercise }), own.element.textContent));
  });
}
