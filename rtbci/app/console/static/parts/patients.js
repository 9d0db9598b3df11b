// The returning patients, each with their courses and the last visit of each.

import { attributes, h } from "../dom.js";
import { get } from "../link.js";
import { button } from "./controls.js";

export const day = (iso) =>
  new Date(`${iso}T12:00`).toLocaleDateString("en-GB", { day: "numeric", month: "short", year: "numeric" });

/** `pick(course)` is called with the course that is pressed. */
export function patientList(pick) {
  const element = h(".patients", { role: "group", "aria-label": "Returning patients" });
  const none = h("p.hint", "Reading the patients’ folders…");
  let patients = [];

  function courseButton(course) {
    const about = course.choices ? `Last visit ${day(course.last_visit)}` : "Its protocol is gone or changed";
    const mark = course.practice && h("span.practice-mark", "Simulated");
    const element = button([course.title, h("small", about, mark)], () => pick(course), ".course.quiet");
    element.disabled = !course.choices;
    return element;
  }

  async function load() {
    patients = await get("patients");
    for (const patient of patients) {
      for (const course of patient.courses) course.element = courseButton(course);
      patient.elements = [h("h3", patient.code), ...patient.courses.map((course) => course.element)];
      element.append(h(".together", { role: "group", "aria-label": patient.code }, patient.elements));
    }
    none.textContent = patients.length
      ? "No returning patient has this code."
      : "Returning patients will be listed here.";
  }

  /** Show the patients whose code holds what is typed. Returns the course of this code and name, if any. */
  function show(typed, name) {
    const named = patients.find(({ code }) => code === typed)?.courses.find((course) => course.name === name);
    for (const { code, courses, elements } of patients) {
      for (const part of elements) part.hidden = !code.includes(typed);
      for (const course of courses) attributes(course.element, { "aria-pressed": String(course === named) });
    }
    none.hidden = patients.some(({ code }) => code.includes(typed));
    return named;
  }
  element.append(none);
  return { element, load, show };
}
