// One object: its attributes with the source of each, and each provider's own representation outlined.
import { notesOn } from "../augmented/notes.js";
import { position } from "../augmented/position.js";
import { reminders } from "../augmented/reminders.js";
import { address } from "../base/address.js";
import { button, h, icon, isWebAddress, section, shown } from "../base/dom.js";
import { latest } from "../base/events.js";
import { anchorOf, boundsOf } from "../base/geo.js";
import { awql, missingFrom, select, valuesXml, xml } from "../base/node.js";
import { notices } from "../base/notices.js";
import { isA } from "../base/register.js";
import { serverOf, subtitleOf, titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";
import { shapeLayer } from "../map/overlay.js";
import { colourOf, dot, serverTag } from "../map/providers.js";
import { clock } from "../time/clock.js";
import { panel } from "./panel.js";
import { routeTo } from "./route.js";

const FIRST = [
  "name",
  "kind",
  "street",
  "houseNumber",
  "openingHours",
  "cuisine",
  "phone",
  "url",
  "level",
  "levels",
  "height",
];
const UNFOLDED_ROWS = 7;

const outlines = shapeLayer("outlines");
const nextObject = latest();

const timeOf = (locator) => Object.entries(clock.asOfFor(locator)).map(([name, time]) => xml` ${name}="${time}"`);

/** The object that a locator names, fused and with the values that lost. Throws if it cannot be had. */
export async function fetchObject(locator, signal) {
  const request = xml`<select conflicts="true"${timeOf(locator)}><where><id>${locator}</id></where></select>`;
  const answer = await awql(request, { signal });
  if (answer.features.length) return answer.features[0];
  const missing = missingFrom(answer);
  throw new Error(missing.length ? `no answer from ${missing.join(", ")}` : "that object is no longer there");
}

/** Opens the details of the object that a locator names. */
export async function inspect(locator, how) {
  const signal = nextObject();
  try {
    const feature = await fetchObject(locator, signal);
    showDetails(feature, how);
    if (feature.representations.length > 1) await outlineRepresentations(feature, nextObject());
  } catch (error) {
    notices.failure(error);
  }
}

/**
 * Opens the details of a feature, or of a bare place, which has no id.
 * The camera keeps it in sight; with `approach` it goes there, and with `still` it stays.
 */
export function showDetails(feature, { approach = false, still = false, point: clicked } = {}) {
  const point = clicked ?? anchorOf(feature.geometry);
  const { url, description, level } = feature.properties;
  const body = h(
    "div.stack",
    description && h("p.prose", String(description)),
    webLink(url),
    point && h("div.actions", actions(feature, point)),
    feature.id && [sources(feature), attributes(feature), point && notesOn(feature, point)],
  );
  const close = () => {
    nextObject();
    outlines.clear();
    address.set({ object: null });
  };
  panel.cover({ title: titleOf(feature), subtitle: subtitleOf(feature), body, close });
  address.set({ object: feature.id });
  // What moves is marked by its own marker.
  if (!isA(feature.classPath ?? feature.featureType, "MobileObject"))
    outlines.show([{ geometry: feature.geometry, kind: "selected" }]);
  const isIndoors = approach && Number.isFinite(level) && !/^(Building|Street|Railway)$/.test(feature.featureType);
  if (isIndoors) address.set({ level });
  if (approach) camera.fit(boundsOf([feature.geometry]), isIndoors ? 19 : 18);
  else if (point && !still) camera.reveal(point);
}

/** Data often names a page by its host alone. */
function webLink(given) {
  const url = /^([\w-]+\.)+[a-z]{2,}(\/\S*)?$/i.test(given) ? `https://${given}` : given;
  if (!isWebAddress(url)) return null;
  return h(
    "a.button.primary",
    { href: url, target: "_blank", rel: "noopener noreferrer", title: url },
    icon("open"),
    h("span", `Open ${url.split("/")[2].split("@").pop()}`),
  );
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
  const [originOf, losersOf] = [origins, conflicts].map((table) => new Map(Object.entries(table)));
  // What a second provider adds or disputes is what no other map shows, so it is never folded away.
  const isShared = (name) => originOf.has(name) || losersOf.has(name);
  const rank = (name) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length + Number(name.includes(":")));
  const rows = Object.keys(properties)
    .sort((a, b) => rank(a) - rank(b))
    .map((name, index, all) => {
      const others = (losersOf.get(name) ?? []).map((lost) =>
        h("p.lost", serverOf(lost.locator), " says ", shown(lost.value)),
      );
      const origin = serverOf(originOf.get(name) ?? representations[0].locator);
      const hidden = index >= UNFOLDED_ROWS && all.length > UNFOLDED_ROWS + 2 && !isShared(name);
      return h(
        "tr",
        { hidden },
        h("th", { scope: "row" }, name),
        h("td", shown(properties[name]), others),
        representations.length > 1 && h("td.origin", serverTag(origin)),
      );
    });
  const folded = rows.filter((row) => row.hidden);
  const fold = () => {
    for (const row of folded) row.hidden = !row.hidden;
    more.textContent = folded[0].hidden ? `Show all ${rows.length}` : "Show fewer";
  };
  const more = button(`Show all ${rows.length}`, fold, { kind: "link" });
  return rows.length > 0 && section("Attributes", h("table.attributes", h("tbody", rows)), folded.length > 0 && more);
}

function sources({ representations }) {
  const items = representations.map(({ server, locator }) =>
    h("li.item", dot(server), h("div.grow", h("strong", server), h("p.hint.locator", locator))),
  );
  const title = items.length > 1 ? `Fused from ${items.length} representations` : "Source";
  return section(title, h("ul.representations", items));
}

async function outlineRepresentations(feature, signal) {
  const locators = feature.representations.map(({ locator }) => locator);
  const where = xml`<where><id>${valuesXml(locators)}</id></where>`;
  const own = await select(xml`<select fuse="false"${timeOf(feature.id)}>${where}</select>`, signal);
  const shapes = own.map(({ id, geometry }) => ({ geometry, kind: "representation", colour: colourOf(serverOf(id)) }));
  outlines.show([{ geometry: feature.geometry, kind: "selected quiet" }, ...shapes]);
}
