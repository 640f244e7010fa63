// One object: its attributes with the source of each, and each provider's own representation outlined.
import { notesOn } from "../augmented/notes.js";
import { position } from "../augmented/position.js";
import { reminders } from "../augmented/reminders.js";
import { address } from "../base/address.js";
import { button, fill, h, icon, isWebAddress, section, shown } from "../base/dom.js";
import { latest } from "../base/events.js";
import { anchorOf, boundsOf } from "../base/geo.js";
import { awql, missingFrom, select, valuesXml, xml } from "../base/node.js";
import { notices } from "../base/notices.js";
import { serverOf, subtitleOf, titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";
import { shapeLayer } from "../map/overlay.js";
import { colourOf, dot, serverTag } from "../map/providers.js";
import { panel } from "./panel.js";
import { routeTo } from "./route.js";

const outlines = shapeLayer("outlines");
const nextObject = latest();

/** The object that a locator names, fused and with the values that lost. Throws if it cannot be had. */
export async function fetchObject(locator, signal) {
  const answer = await awql(xml`<select conflicts="true"><where><id>${locator}</id></where></select>`, { signal });
  if (answer.features.length) return answer.features[0];
  const missing = missingFrom(answer);
  throw new Error(missing.length ? `no answer from ${missing.join(", ")}` : "that object is no longer there");
}

/** Opens an object's details. With `approach` the camera goes to it; otherwise it only keeps `point` in sight. */
export async function inspect(locator, { approach = false, point } = {}) {
  const signal = nextObject();
  try {
    const feature = await fetchObject(locator, signal);
    showDetails(feature, { approach, point });
    if (feature.representations.length > 1) await outlineRepresentations(feature, nextObject());
  } catch (error) {
    notices.failure(error);
  }
}

/** Opens the details of a feature as it is: also of a bare place, which has no id. */
export function showDetails(feature, { approach = false, point = anchorOf(feature.geometry) } = {}) {
  const { url, description, level } = feature.properties;
  const body = h(
    "div.stack",
    description && h("p.prose", String(description)),
    h("div.row", isWebAddress(url) && webLink(url), point && actions(feature, point)),
    feature.id && [attributes(feature), sources(feature), point && notesOn(feature, point)],
  );
  const close = () => {
    nextObject();
    outlines.clear();
    address.set({ object: null });
  };
  panel.cover({ title: titleOf(feature), subtitle: subtitleOf(feature), body, close });
  address.set({ object: feature.id });
  outlines.show([{ geometry: feature.geometry, kind: "selected" }]);
  const isIndoors = approach && Number.isFinite(level) && !/^(Building|Street|Railway)$/.test(feature.featureType);
  if (isIndoors) address.set({ level });
  if (approach) camera.fit(boundsOf(feature.geometry), isIndoors ? 19 : 18);
  else if (point) camera.reveal(point);
}

export function webLink(url) {
  return h("a.button.primary", { href: url, target: "_blank", rel: "noopener noreferrer", title: url }, icon("open"), "Open page");
}

function actions(feature, point) {
  const level = Number.isFinite(feature.properties.level) ? feature.properties.level : null;
  return [
    button("Route", () => routeTo({ point, level, name: titleOf(feature) }), { symbol: "route" }),
    button("Stand here", () => position.place(point, level), { symbol: "walk" }),
    feature.id && button("Remind me", () => reminders.add(feature), { symbol: "bell" }),
  ];
}

function attributes({ properties, representations, origins = {}, conflicts = {} }) {
  const own = (table, name) => (Object.hasOwn(table, name) ? table[name] : null);
  const rows = Object.entries(properties).map(([name, value]) => {
    const others = (own(conflicts, name) ?? []).map((lost) => h("p.lost", serverOf(lost.locator), " says ", shown(lost.value)));
    const origin = serverOf(own(origins, name) ?? representations[0].locator);
    return h("tr", h("th", { scope: "row" }, name), h("td", shown(value), others), h("td.origin", serverTag(origin)));
  });
  return rows.length > 0 && section("Attributes", h("table.attributes", h("tbody", rows)));
}

function sources({ representations }) {
  const items = representations.map(({ server, locator }) =>
    h("li.item", dot(server), h("div.grow", h("strong", server), h("p.hint.locator", locator))),
  );
  const title = items.length > 1 ? `Fused from ${items.length} representations` : "Source";
  return section(title, fill(h("ul.representations"), items));
}

async function outlineRepresentations(feature, signal) {
  const locators = feature.representations.map(({ locator }) => locator);
  const own = await select(xml`<select fuse="false"><where><id>${valuesXml(locators)}</id></where></select>`, signal);
  const shapes = own.map(({ id, geometry }) => ({ geometry, kind: "representation", colour: colourOf(serverOf(id)) }));
  outlines.show([{ geometry: feature.geometry, kind: "selected quiet" }, ...shapes]);
}
