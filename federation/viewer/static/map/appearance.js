// The user's choices of how the map looks. They live in the address.
import { address } from "../base/address.js";
import { channel } from "../base/events.js";

/** Towers show only to those who come near, and the tour draws its own stops. */
const DRAWN_APART = ["VirtualInformationTower", "TourStop"];

const darkness = matchMedia("(prefers-color-scheme: dark)");
const changed = channel();

export const appearance = {
  onChange: changed.on,
  style: () => address.get("style") ?? (darkness.matches ? "dark" : "light"),
  /** The classes that are switched off. A subclass has its own switch. */
  hidden: () => address.get("hide")?.split(",").filter(Boolean) ?? [],

  parameters() {
    return { style: this.style(), level: address.get("level"), colour: address.get("colour") };
  },

  /**
   * Takes what is switched off out of a map. Asking the node for the other classes would not do: a class includes
   * its subclasses, and naming one draws all of it, at any scale.
   */
  removeHidden(map) {
    const off = [...this.hidden(), ...DRAWN_APART].flatMap((name) => [...map.querySelectorAll(`.${CSS.escape(name)}[data-id]`)]);
    const locators = new Set(off.map((element) => element.dataset.id));
    for (const element of map.querySelectorAll("[data-id]")) if (locators.has(element.dataset.id)) element.remove();
    // One path is the casing of a whole group of lines.
    for (const casing of map.querySelectorAll(".casing")) {
      const lines = casing.parentNode.querySelector(`.line.${CSS.escape(casing.classList[1])}`);
      if (lines?.childElementCount === 0) casing.remove();
    }
  },
};

export const nameOf = (path) => path.split("/").pop();

function apply() {
  const style = appearance.style();
  document.documentElement.dataset.theme = style === "dark" ? "dark" : "light";
  changed.emit();
}

address.watch(["style", "hide", "level", "colour"], apply);
darkness.addEventListener("change", apply);
apply();
