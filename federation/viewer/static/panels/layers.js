// The map's style, its colours, and which classes it shows.
import { address } from "../base/address.js";
import { choice, fill, h, section, toggle } from "../base/dom.js";
import { countsOf, register } from "../base/register.js";
import { count, spelled } from "../base/words.js";
import { appearance, nameOf } from "../map/appearance.js";

const body = h("div.stack");

function classSwitches() {
  const counts = new Map();
  for (const [path, number] of countsOf(register.areas()))
    counts.set(nameOf(path), (counts.get(nameOf(path)) ?? 0) + number);
  counts.delete("TourStop");
  return [...counts]
    .sort((a, b) => b[1] - a[1])
    .map(([name, number]) => {
      const change = (on) =>
        address.set({ hide: [...appearance.hidden().filter((one) => one !== name), ...(on ? [] : [name])].join() });
      return toggle(
        spelled(name),
        !appearance.hidden().includes(name),
        change,
        number > 0 && h("span.hint", count(number)),
      );
    });
}

function open() {
  const styles = { "": "Auto", ...Object.fromEntries(appearance.styles.map((name) => [name, spelled(name)])) };
  const look = [
    choice("Style", styles, address.get("style") ?? "", (style) => address.set({ style })),
    toggle("Colour by provider", appearance.isByProvider(), (on) => address.set({ colour: on ? "provider" : null })),
  ];
  fill(body, section("Style", look), section("Classes", classSwitches()));
}

export const layersView = { title: "Layers", body, open };
