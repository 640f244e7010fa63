// The user's choices of how the map looks. They live in the address.
import { address } from "../base/address.js";
import { channel } from "../base/events.js";
import { countsOf, isA, register } from "../base/register.js";

const darkness = matchMedia("(prefers-color-scheme: dark)");
const changed = channel();

export const appearance = {
  onChange: changed.on,
  style: () => address.get("style") ?? (darkness.matches ? "dark" : "light"),
  /** The classes that are switched off. A subclass has its own switch. */
  hidden: () => address.get("hide")?.split(",") ?? [],

  parameters() {
    return { style: this.style(), level: address.get("level"), colour: address.get("colour"), types: wantedTypes() };
  },

  /** A class includes its subclasses, so the node may draw some that are off. */
  removeHidden(map) {
    const off = this.hidden().flatMap((name) => [...map.querySelectorAll(`.${CSS.escape(name)}[data-id]`)]);
    const locators = new Set(off.map((element) => element.dataset.id));
    for (const element of map.querySelectorAll("[data-id]")) if (locators.has(element.dataset.id)) element.remove();
  },
};

export const nameOf = (path) => path.split("/").pop();

function wantedTypes() {
  const hidden = appearance.hidden();
  if (!hidden.length) return null;
  const paths = [...countsOf(register.areas()).keys()].filter((path) => !isA(path, "MobileObject"));
  // No map shows a mobile object, so asking for those alone gives the bare land.
  return paths.map(nameOf).filter((name) => !hidden.includes(name)).join() || "MobileObject";
}

function apply() {
  const style = appearance.style();
  document.documentElement.dataset.theme = style === "dark" ? "dark" : "light";
  changed.emit();
}

address.watch(["style", "hide", "level", "colour"], apply);
darkness.addEventListener("change", apply);
apply();
