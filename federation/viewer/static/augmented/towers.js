// Virtual Information Towers. One appears when the user enters its visibility area, and goes when they leave it.
import { address } from "../base/address.js";
import { button, byId, fill, h, icon } from "../base/dom.js";
import { channel, latest } from "../base/events.js";
import { anchorOf, distanceM, distanceToM } from "../base/geo.js";
import { pointXml, select, xml } from "../base/node.js";
import { notices } from "../base/notices.js";
import { register } from "../base/register.js";
import { titleOf } from "../base/words.js";
import { appearance } from "../map/appearance.js";
import { marker } from "../map/overlay.js";
import { position } from "./position.js";

const DEFAULT_VISIBILITY_M = 100;
/** The towers within this distance are fetched at once, so that a step needs no request. */
const AHEAD_M = 1000;
const STRIDE_M = 400;
const MOST_CHIPS = 3;

const changed = channel();
const nextFetch = latest();
const markers = new Map();
let [around, fetchedAt] = [[], null];
let [open, fetching] = [null, null];

export const towers = {
  /** The nearest first. */
  inSight: [],
  onChange: changed.on,
  /** Resolves when `inSight` is true of the present position. */
  settled: () => fetching,
};

async function fetchAround(point) {
  fetchedAt = point;
  // A tower that is seen from far away counts wherever it stands.
  const where = xml`<or><withinDistance metres="${AHEAD_M}">${pointXml(point)}</withinDistance>
    <greater attribute="visibility_m">${AHEAD_M - STRIDE_M}</greater></or>`;
  const nearest = xml`<nearest k="500">${pointXml(point)}</nearest>`;
  try {
    around = await select(
      xml`<select type="VirtualInformationTower"><where>${where}</where>${nearest}</select>`,
      nextFetch(),
    );
    look();
  } catch (error) {
    notices.failure(error);
  }
}

/** Of towers that say the same, the nearest is enough. */
const isAlike = (a, b) => ["name", "url", "description"].every((name) => a.properties[name] === b.properties[name]);

function look() {
  const seen = around
    .filter((tower) => !appearance.hidden().includes(tower.featureType))
    .map((tower) => ({ tower, metres: distanceToM(tower.geometry, position.point) }))
    .filter(({ tower, metres }) => metres <= (tower.properties.visibility_m ?? DEFAULT_VISIBILITY_M))
    .sort((a, b) => a.metres - b.metres)
    .map(({ tower }) => tower)
    .filter((tower, index, all) => all.findIndex((other) => isAlike(tower, other)) === index);
  if (seen.length === towers.inSight.length && seen.every((tower, index) => tower === towers.inSight[index])) return;
  towers.inSight = seen;
  for (const [id, { pin }] of markers) {
    if (seen.some((tower) => tower.id === id)) continue;
    pin.remove();
    markers.delete(id);
  }
  for (const tower of seen) if (!markers.has(tower.id)) markers.set(tower.id, raise(tower));
  showChips(seen.slice(0, MOST_CHIPS).map(({ id }) => markers.get(id).chip));
  changed.emit();
}

/** Chips that stay are left in place, so that they do not jump about under the user's finger. */
function showChips(chips) {
  for (const chip of [...byId("towers").children]) if (!chips.includes(chip)) chip.remove();
  byId("towers").append(...chips.filter((chip) => !chip.isConnected));
}

function raise(tower) {
  const show = () => open(tower.id);
  const pin = marker(
    fill(h("div.tower"), button(null, show, { symbol: "tower", kind: "bare", title: `Tower: ${titleOf(tower)}` })),
  );
  pin.moveTo(anchorOf(tower.geometry));
  return { pin, chip: button([icon("tower"), h("span", titleOf(tower))], show, { kind: "chip.card" }) };
}

/** `onOpen` gets the locator of a tower that the user opens. */
export function startTowers(onOpen) {
  open = onOpen;
  position.onChange(() => {
    if (!fetchedAt || distanceM(fetchedAt, position.point) > STRIDE_M) fetching = fetchAround(position.point);
    look();
  });
  register.onChange(() => position.point && (fetching = fetchAround(position.point)));
  address.watch(["hide"], look);
}
