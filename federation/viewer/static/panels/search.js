// Search by name or address, across all servers.
import { byId, fill, h, icon, sentence } from "../base/dom.js";
import { debounced, latest, wasAborted } from "../base/events.js";
import { anchorOf, distanceToM, parsePoint, pointText } from "../base/geo.js";
import { awql, missingFrom, pointXml, xml } from "../base/node.js";
import { register } from "../base/register.js";
import { addressOf, isOwnClass, lengthText, subtitleOf, symbolOf, titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";

const ASKED = 60;
const SHOWN = 8;
const TYPING_MS = 220;
const MOST_OWN_ATTRIBUTES = 8;
/** A street comes in many pieces and a stop has two sides, so within this distance their name is listed once. */
const SAME_PLACE_M = 2000;
const IN_PIECES = ["Street", "Railway", "Waterway", "Station"];

const like = (attribute, pattern) => xml`<like attribute="${attribute}" matchAccents="false">${pattern}</like>`;
const literal = (text) => text.replace(/[\\%_]/g, "\\$&");
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** The text attributes of providers' own classes that have no `name`, since any of them may hold one. */
function ownAttributes() {
  const names = register
    .areas()
    .flatMap((area) => Object.entries(area.classes ?? {}))
    .filter(([path, { attributes = {} }]) => isOwnClass(path) && !("name" in attributes))
    .flatMap(([, { attributes = {} }]) => Object.keys(attributes).filter((name) => attributes[name] === "string"));
  return [...new Set(names)].slice(0, MOST_OWN_ATTRIBUTES);
}

/** Every word must be in the name or the address. */
function everyWord(text) {
  const searched = ["name", "street", "address", ...ownAttributes()];
  return text
    .split(/[\s,]+/)
    .filter(Boolean)
    .map(literal)
    .map((word) => {
      const within = searched.map((attribute) => like(attribute, `%${word}%`));
      const whole = ["houseNumber", "postcode", "city"].map((attribute) => like(attribute, word));
      return xml`<or>${within}${whole}</or>`;
    });
}

/** The lower, the better a feature answers the text. */
function rankOf(feature, text) {
  const [wanted, name, address] = [text, titleOf(feature), addressOf(feature)].map(plain);
  const isNamed = name !== address;
  const ofName = [name === wanted, name.startsWith(wanted), name.includes(wanted)].map((is) => is && isNamed);
  const isLesser =
    feature.featureType === "VirtualInformationTower" || (address === wanted && feature.featureType !== "Building");
  return [ofName[0], address === wanted, ofName[1], ofName[2], true].indexOf(true) + (isLesser ? 0.5 : 0);
}

function isSamePlace(a, b) {
  if (a.id === b.id) return true;
  const isAlike = a.featureType === b.featureType && IN_PIECES.includes(a.featureType) && titleOf(a) === titleOf(b);
  const point = isAlike && anchorOf(b.geometry);
  return Boolean(point) && distanceToM(a.geometry, point) < SAME_PLACE_M;
}

/** Returns the best features, and the servers that did not answer. */
async function find(text, signal) {
  const centre = camera.centre();
  const nearest = (where, k) =>
    awql(xml`<select><where>${where}</where><nearest k="${k}">${pointXml(centre)}</nearest></select>`, { signal });
  const answer = await nearest(text.startsWith("nexus:") ? xml`<id>${text}</id>` : everyWord(text), ASKED);
  // The very name may lie beyond the nearest of a common word's matches.
  const exact = answer.features.length === ASKED ? (await nearest(like("name", literal(text)), SHOWN)).features : [];
  const ranked = [...answer.features, ...exact].sort((a, b) => rankOf(a, text) - rankOf(b, text));
  const features = ranked.filter((one, index) => !ranked.slice(0, index).some((other) => isSamePlace(other, one)));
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
    // These keys also choose among an input method's candidates, as for Japanese.
    if (event.isComposing) return;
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
