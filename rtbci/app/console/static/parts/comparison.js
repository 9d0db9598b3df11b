// On the patient's screen: this visit beside the last ones. A bar is the tries, and its filling those that worked.

import { h, icon } from "../dom.js";

export function comparison({ visits, line: [key, sign] }, { line, number }) {
  const most = Math.max(...visits.map(({ attempts }) => attempts));
  const column = ({ attempts, repetitions }, i) => {
    const [tries, worked, isToday] = [h(".tries"), h(".worked"), i === visits.length - 1];
    tries.style.height = `${(100 * attempts) / most}%`;
    worked.style.height = `${(100 * repetitions) / attempts}%`;
    tries.append(worked);
    return h(
      isToday ? "li.today" : "li",
      h("b", number(repetitions), h("small", " ", line("of_all", { all: attempts }))),
      h(".room", tries),
      h("span", isToday && line("today")),
    );
  };
  return [h("ol", visits.map(column)), h("p", icon(sign), h("span", line(key)))];
}
