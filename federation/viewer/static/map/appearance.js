// The user's choices of how the map looks. They live in the address.
import { address } from "../base/address.js";
import { channel } from "../base/events.js";
import { ask } from "../base/node.js";
import { register } from "../base/register.js";

/** Towers show only to those who come near, and the tour draws its own stops. */
const DRAWN_APART = ["VirtualInformationTower", "TourStop"];

const { styles } = await ask("map/styles");
const darkness = matchMedia("(prefers-color-scheme: dark)");
const changed = channel();

export const appearance = {
  onChange: changed.on,
  styles,
  style: () => (styles.includes(address.get("style")) ? address.get("style") : darkness.matches ? "dark" : "light"),
  isByProvider: () => address.get("colour") === "provider",
  /** The classes that are switched off. A subclass has its own switch. */
  hidden: () => address.get("hide")?.split(",").filter(Boolean) ?? [],

  parameters() {
    // The node refuses a class that it does not know.
    const hide = [...this.hidden(), ...DRAWN_APART].filter((name) => register.holds(name)).join();
    return {
      style: this.style(),
      level: address.number("level"),
      colour: this.isByProvider() ? "provider" : null,
      hide,
    };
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
