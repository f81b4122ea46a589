// Small parts that several views share.

import { h } from "./dom.js";
import { capital, size } from "./format.js";
import { href } from "./route.js";

export const link = (fields, text, attributes = {}) =>
  h("a", { href: href(fields), ...attributes }, text);

export const appLink = (app) => link({ app }, app, { class: "id" });

export const shuffleLink = (app, shuffle, text = `shuffle ${shuffle}`) =>
  link({ app, shuffle }, text);

/** A tenant has no view of servers to go to. */
export const serverLink = ({ id }, status) =>
  status.tenant_only ? h("span", { class: "hex" }, id) : link({ server: id }, id, { class: "hex" });

/** The head of a table's row. */
export const serverName = (server, status) => [serverLink(server, status), note(server.address)];

export const quiet = (...content) => h("p", { class: "quiet" }, content);

/** A second line, in a cell or under a figure. */
export const note = (content) => content && h("small", {}, content);

/** @param {"problem" | "warning" | "good" | "plain"} tone */
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

export const commas = (items) => items.map((item, at) => [at > 0 && ", ", item]);

/** Sets what is between backticks as code. Only for Faro's own words, never for a user's. */
export const prose = (text) =>
  text.split("`").map((part, at) => at % 2 ? h("code", {}, part) : part);

export const section = (title, ...content) =>
  h("section", { "aria-label": title }, h("h2", {}, title), content);

export const heading = (parents, ...title) => [
  h("nav", { class: "crumbs", "aria-label": "Parents" }, parents.map((parent) => [parent, " / "])),
  h("h1", {}, title),
];

export const deadEnd = (title, reason, advice) => [
  h("h1", {}, title),
  h("p", {}, capital(reason)),
  advice && h("p", {}, advice),
  h(
    "p",
    {},
    link({ view: "apps" }, "Search the apps"),
    ", or go to the ",
    link({}, "overview"),
    ".",
  ),
];

/**
 * Named values. Those that have no value are left out.
 * @param {"tiles" | "facts"} style
 * @param {any[][]} entries Each is a name and a value, and perhaps a remark and a CSS class.
 */
export function figures(style, entries) {
  const entry = ([name, value, remark, classes]) =>
    h("div", { key: name, class: classes }, h("dt", {}, name), h("dd", {}, value, note(remark)));
  return h("dl", { class: style }, entries.filter(([, value]) => value || value === 0).map(entry));
}

function bar(value, most) {
  const width = `${Math.min(100, (100 * value) / (most || 1))}%`;
  return h("svg", { class: "bar", "aria-hidden": "true" }, h("rect", { width, height: "100%" }));
}

export const gauge = (value, most) => [`${size(value)} of ${size(most)}`, bar(value, most)];
