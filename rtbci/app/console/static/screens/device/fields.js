// The small parts that the device screens share.

import { h } from "../../dom.js";

export const options = (pairs) => pairs.map(([value, label]) => h("option", { value }, label));
export const text = (more) => h("input", { type: "text", autocomplete: "off", spellcheck: "false" }, more);

export const addressOf = (source) => source.replace(/^\w+:/, "");
export const boardName = (source) => addressOf(source).replaceAll("_", " ");
export const sourceName = (source) =>
  source.startsWith("lsl:") ? `stream “${addressOf(source)}”` : `board “${boardName(source)}”`;
