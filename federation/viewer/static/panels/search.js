// Search by name or address, across all servers.
import { byId, fill, h, icon, sentence } from "../base/dom.js";
import { debounced, latest, wasAborted } from "../base/events.js";
import { distanceToM, parsePoint, pointText } from "../base/geo.js";
import { awql, missingFrom, pointXml, xml } from "../base/node.js";
import { addressOf, lengthText, subtitleOf, symbolOf, titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";

const ASKED = 60;
const SHOWN = 8;
const TYPING_MS = 220;

const like = (attribute, pattern) => xml`<like attribute="${attribute}">${pattern}</like>`;
const literal = (text) => text.replace(/[\\%_]/g, "\\$&");

/** Every word must be in the name or the address. */
function everyWord(text) {
  return text
    .split(/[\s,]+/)
    .filter(Boolean)
    .map(literal)
    .map((word) => {
      const whole = ["houseNumber", "postcode", "city"].map((attribute) => like(attribute, word));
      return xml`<or>${like("name", `%${word}%`)}${like("street", `%${word}%`)}${whole}</or>`;
    });
}

/** Returns the best features, and the servers that did not answer. */
async function find(text, signal) {
  const centre = camera.centre();
  const nearest = (where, k) =>
    awql(xml`<select><where>${where}</where><nearest k="${k}">${pointXml(centre)}</nearest></select>`, { signal });
  const answer = await nearest(text.startsWith("nexus:") ? xml`<id>${text}</id>` : everyWord(text), ASKED);
  // The very name may lie beyond the nearest of a common word's matches.
  const exact = answer.features.length === ASKED ? (await nearest(like("name", literal(text)), SHOWN)).features : [];
  const wanted = text.toLowerCase();
  const rank = (feature) => {
    const [name, address] = [String(feature.properties.name ?? ""), addressOf(feature)].map((one) => one.toLowerCase());
    const tests = [name === wanted, address === wanted, name.startsWith(wanted), name.includes(wanted), true];
    const isLesser =
      feature.featureType === "VirtualInformationTower" || (address === wanted && feature.featureType !== "Building");
    return tests.indexOf(true) + (isLesser ? 0.5 : 0);
  };
  // A street comes in many pieces, and is listed once.
  const keyOf = (feature) =>
    /^(Street|Railway|Waterway)$/.test(feature.featureType) ? feature.featureType + titleOf(feature) : feature.id;
  const ranked = [...answer.features, ...exact].sort((a, b) => rank(a) - rank(b));
  const features = ranked.filter((one, index) => ranked.findIndex((other) => keyOf(other) === keyOf(one)) === index);
  return { features: features.slice(0, SHOWN), missing: missingFrom(answer) };
}

/** A place that is no object, in the shape of one. */
export function placeAt(point) {
  return {
    featureType: "Place",
    geometry: { type: "Point", coordinates: point },
    properties: {
      name: pointText(
        point.map((one) => +one.toFixed(5)),
        ", ",
      ),
    },
  };
}

function optionFor(feature, id, choose) {
  const metres = distanceToM(feature.geometry, camera.centre());
  return h(
    "li.item",
    { role: "option", id, onclick: choose },
    icon(symbolOf(feature)),
    h("div.grow", h("strong", titleOf(feature)), h("p.hint", subtitleOf(feature))),
    metres < Infinity && h("span.hint", lengthText(metres)),
  );
}

/** A text field that offers objects as the user types. Returns the field and its list. */
export function finder(name, placeholder, onChoose) {
  const list = h("ul.found", { id: `${name}-found`, role: "listbox", "aria-label": "Results", hidden: true });
  const input = h("input", {
    type: "search",
    name,
    placeholder,
    role: "combobox",
    autocomplete: "off",
    spellcheck: "false",
  });
  Object.assign(input, { ariaLabel: placeholder, ariaAutoComplete: "list", ariaExpanded: "false" });
  input.setAttribute("aria-controls", list.id);
  const nextSearch = latest();
  let [features, active, searched] = [[], -1, null];

  function show(found, note) {
    features = found;
    const options = found.map((one, index) => optionFor(one, `${name}-${index}`, () => choose(one)));
    fill(list, options, note && h("li.item.hint", { role: "status" }, note)).hidden = !found.length && !note;
    input.ariaExpanded = String(!list.hidden);
    activate(-1);
  }

  function activate(index) {
    active = index;
    features.forEach((_, own) => (list.children[own].ariaSelected = String(own === index)));
    input.setAttribute("aria-activedescendant", index < 0 ? "" : `${name}-${index}`);
  }

  function shut() {
    nextSearch();
    searched = null;
    show([]);
  }

  function choose(feature) {
    shut();
    input.value = titleOf(feature);
    input.blur();
    onChoose(feature);
  }

  async function search() {
    const [text, signal] = [input.value.trim(), nextSearch()];
    if (!text || document.activeElement !== input) return shut();
    try {
      const found = parsePoint(text)
        ? { features: [placeAt(parsePoint(text))], missing: [] }
        : await find(text, signal);
      const lack = found.missing.length ? `No answer from ${found.missing.join(", ")}.` : "";
      show(found.features, found.features.length ? lack : `Nothing is called “${text}”. ${lack}`);
      searched = text;
    } catch (error) {
      if (!wasAborted(error)) show([], sentence(error.message));
    }
  }

  async function key(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step && event.key !== "Enter" && (event.key !== "Escape" || list.hidden)) return;
    event.preventDefault();
    if (event.key === "Escape") return shut();
    if (step) return features.length && activate((Math.max(active, -step) + step + features.length) % features.length);
    searchSoon.cancel();
    if (searched !== input.value.trim()) await search();
    if (searched === input.value.trim() && features.length) choose(features[Math.max(active, 0)]);
  }

  const searchSoon = debounced(search, TYPING_MS);
  input.addEventListener("input", searchSoon);
  input.addEventListener("keydown", key);
  input.addEventListener("focus", () => input.select());
  input.addEventListener("blur", shut);
  list.addEventListener("mousedown", (event) => event.preventDefault());
  return { input, list };
}

export function startSearch(onChoose) {
  const { input, list } = finder("search", "Search by name or address", onChoose);
  byId("search").append(input);
  byId("bar").append(list);
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target.matches("input, textarea")) return;
    event.preventDefault();
    input.focus();
  });
}
