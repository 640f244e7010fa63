// The map's style, its colours, and which classes it shows.
import { address } from "../base/address.js";
import { choice, fill, h, section, toggle } from "../base/dom.js";
import { ask } from "../base/node.js";
import { notices } from "../base/notices.js";
import { countsOf, register } from "../base/register.js";
import { count, spelled } from "../base/words.js";
import { appearance, nameOf } from "../map/appearance.js";

const body = h("div.stack");

function classSwitches() {
  const counts = new Map();
  for (const [path, number] of countsOf(register.areas())) counts.set(nameOf(path), (counts.get(nameOf(path)) ?? 0) + number);
  counts.delete("TourStop");
  return [...counts].sort((a, b) => b[1] - a[1]).map(([name, number]) => {
    const change = (on) => address.set({ hide: [...appearance.hidden().filter((one) => one !== name), ...(on ? [] : [name])].join() });
    return toggle(spelled(name), !appearance.hidden().includes(name), change, number > 0 && h("span.hint", count(number)));
  });
}

async function open() {
  const styles = h("div");
  const byProvider = (on) => address.set({ colour: on ? "provider" : null });
  fill(
    body,
    section("Style", styles, toggle("Colour by provider", address.get("colour") === "provider", byProvider)),
    section("Classes", classSwitches()),
  );
  try {
    const { styles: names } = await ask("map/styles");
    const options = { "": "Auto", ...Object.fromEntries(names.map((name) => [name, spelled(name)])) };
    fill(styles, choice("Style", options, address.get("style") ?? "", (style) => address.set({ style })));
  } catch (error) {
    notices.failure(error);
  }
}

export const layersView = { title: "Layers", body, open };
