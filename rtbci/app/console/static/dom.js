// Building elements. Every string becomes a text node, so nothing that a user typed is ever markup.

const SVG = "http://www.w3.org/2000/svg";

function build(element, classes, parts) {
  element.classList.add(...classes);
  for (const part of parts.flat(Infinity)) {
    if (part instanceof Node || typeof part === "string" || typeof part === "number") element.append(part);
    else if (part) attributes(element, part);
  }
  return element;
}

export function attributes(element, values) {
  for (const [name, value] of Object.entries(values)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === false || value == null) element.removeAttribute(name);
    else if (element.getAttribute(name) !== String(value))
      element.setAttribute(name, value === true ? "" : value);
  }
}

/** h("p.note", {id: "x"}, "text", child): the parts are attributes, text, nodes or lists of them. */
export function h(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag || "div"), classes, parts);
}

export function svg(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS(SVG, tag), classes, parts);
}

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const drawn = new WeakMap();

/** Refill `element` only when `data` has changed, which keeps the focus and spares screen readers. */
export function refill(element, data, make) {
  const key = JSON.stringify(data);
  if (drawn.get(element) === key) return;
  drawn.set(element, key);
  element.replaceChildren();
  build(element, [], [make(data)]);
}

const ICONS = {
  good: "M12 2a10 10 0 1 0 0 20 10 10 0 0 0 0-20M7.5 12.5l3 3 6-7",
  bad: "M12 2a10 10 0 1 0 0 20 10 10 0 0 0 0-20M8.5 8.5l7 7M15.5 8.5l-7 7",
  warn: "M12 3 1.5 21h21zM12 10v5M12 18v.1",
  wait: "M12 2a10 10 0 1 0 0 20 10 10 0 0 0 0-20M12 7v5l3 3",
  info: "M12 2a10 10 0 1 0 0 20 10 10 0 0 0 0-20M12 11v6M12 7.5v.1",
  still: "M12 2a10 10 0 1 0 0 20 10 10 0 0 0 0-20M9.5 8.5v7M14.5 8.5v7",
  armed: "M12 2a10 10 0 1 0 0 20 10 10 0 0 0 0-20M10 8l6 4-6 4z",
  stop: "M8 2h8l6 6v8l-6 6H8l-6-6V8zM9 9h6v6H9z",
  expand: "M3 9V3h6M21 9V3h-6M3 15v6h6M21 15v6h-6",
  screen: "M3 4h18v12H3zM8 20h8M12 16v4",
  loose: "M2 9q2.5-4 5 0t5 0 5 0 5 0M2 16q2.5-4 5 0t5 0 5 0 5 0",
  letGo: "M8 13V5.5M11.5 12V3M15 12V4.5M18.5 13V8M8 13l-3.5-2v2l4 7q1.5 2 5 2 5 0 5-6v-3",
  back: "M9 4 3 10l6 6M3 10h12a5.5 5.5 0 0 1 0 11h-3",
  cup: "M4 9h13v7a5 5 0 0 1-5 5H9a5 5 0 0 1-5-5zM17 11h1.5a3 3 0 0 1 0 6H17M8 3v3M13 3v3",
  star: "M12 2.5l2.9 6.2 6.6.8-4.9 4.6 1.3 6.7-5.9-3.3-5.9 3.3 1.3-6.7L2.5 9.5l6.6-.8z",
  heart: "M12 20.5S3 15 3 8.8A4.8 4.8 0 0 1 12 6.5 4.8 4.8 0 0 1 21 8.8C21 15 12 20.5 12 20.5z",
  carried: "M2 18q2.5-4 5 0t5 0 5 0 5 0M3 8h17M15.5 3.5 20 8l-4.5 4.5",
  report: "M6 2h9l4 4v16H6zM9.5 17v-3M12.5 17v-7M15.5 17v-5",
};

export function icon(name) {
  return svg("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
}

/** A message whose kind (good, warn, bad, wait or info) shows in its icon as well as its colour. */
export function notice(kind, ...content) {
  return h(`.notice.${kind}`, icon(kind), h("div", content));
}

export function card(title, ...content) {
  return h("section.card", h("h2", title), content);
}

/** A labelled bar. `set(share, text)` moves it. */
export function bar(name) {
  const fill = h(".fill");
  const figure = h("span.figure");
  const element = h(".bar", h("span.name", name), h(".track", fill), figure);
  const set = (share, text = percent(share)) => {
    fill.style.width = `${100 * Math.max(0, Math.min(1, share))}%`;
    say(figure, text);
    return element;
  };
  return { element, set };
}

export const percent = (share) => `${Math.round(100 * share)}%`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const minutes = (seconds) => `${Math.max(1, Math.round(seconds / 60))} min`;
export const clock = (s) => `${Math.floor(s / 60)}:${String(Math.floor(s % 60)).padStart(2, "0")}`;
export const KINDS = { eeg: "Brain (EEG)", emg: "Muscles (sEMG)" };
