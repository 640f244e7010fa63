// Builds elements. Strings only ever become text nodes, so no data can turn into markup.
import { ICONS } from "./icons.js";

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);
export const prefersStillness = () => matchMedia("(prefers-reduced-motion: reduce)").matches;

/** `h("p.hint", {title: "…", onclick}, "text", child)`. The properties are optional; false and null are left out. */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  if (content[0]?.constructor === Object) assign(element, content.shift());
  return fill(element, content);
}

export function svg(tag, properties = {}, ...children) {
  return fill(assign(document.createElementNS(SVG, tag), properties), children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

function assign(element, properties) {
  for (const [name, value] of Object.entries(properties)) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  return element;
}

export function icon(name) {
  return svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
}

/** A button that takes no second click while its action is under way. */
export function button(label, action, { symbol, kind = "plain", title } = {}) {
  const element = h(`button.${kind}`, { type: "button", title, "aria-label": title }, symbol && icon(symbol), label);
  element.addEventListener("click", async () => {
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    try {
      await action();
    } finally {
      element.ariaBusy = null;
    }
  });
  return element;
}

export const iconButton = (symbol, title, action) => button(null, action, { symbol, title, kind: "bare" });

export function form(selector, submit, ...children) {
  const onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    try {
      await submit();
    } finally {
      element.ariaBusy = null;
    }
  };
  const element = h(selector, { onsubmit }, children);
  return element;
}

/** Radio buttons drawn side by side. `options` maps each value to its label. */
export function choice(name, options, chosen, choose) {
  const radios = Object.entries(options).map(([value, label]) =>
    h(
      "label",
      h("input", { type: "radio", name, value, checked: value === chosen, onchange: () => choose(value) }),
      label,
    ),
  );
  return h("div.choice", { role: "radiogroup", "aria-label": name }, radios);
}

export function toggle(label, checked, change, extra) {
  const input = h("input", { type: "checkbox", checked, onchange: () => change(input.checked) });
  return h("label.item", input, h("span.grow", label), extra);
}

export const section = (title, ...children) => h("section", h("h3", title), children);
export const problem = (error) => h("p.problem", { role: "alert" }, sentence(error.message));
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");

export const isWebAddress = (value) => typeof value === "string" && /^https?:\/\/[^\s/]\S*$/i.test(value);

/** A value from a provider. Only a web address becomes a link. */
export function shown(value) {
  if (isWebAddress(value)) return h("a", { href: value, target: "_blank", rel: "noopener noreferrer" }, value);
  if (Array.isArray(value)) return value.map((one, index) => [index > 0 && ", ", shown(one)]);
  return typeof value === "string" ? value : JSON.stringify(value);
}
