// How a mobile object is marked on the map, live or in the past.
import { address } from "../base/address.js";
import { byId, h } from "../base/dom.js";
import { wrap } from "../base/geo.js";
import { spelled } from "../base/words.js";
import { appearance } from "../map/appearance.js";
import { camera } from "../map/camera.js";
import { marker } from "../map/overlay.js";

/** How far beyond the window objects are asked for. */
export const MARGIN_PX = 400;
export const MOST_SHOWN = 500;
/** More objects than this are drawn small. */
export const CROWD = 60;

export const fitCrowd = (count) => byId("markers").classList.toggle("crowded", count > CROWD);

export function mobileMarker({ id, locator, name, type }) {
  const label = String(name ?? id);
  const badge = label.match(/(?:^|\s)(\d\w{0,2})(?:\s|$)/)?.[1] ?? "";
  const element = h(
    "div.mobile",
    { title: `${label} (${spelled(type ?? "MobileObject")})`, "data-id": locator, "data-type": type },
    h("i"),
    badge,
  );
  return { pin: marker(element), type, heading: null };
}

export function dress({ pin: { element }, type }) {
  element.hidden = appearance.hidden().includes(type);
  element.classList.toggle("chosen", element.dataset.id === address.get("object"));
}

export function turn(object, heading) {
  if (heading === null) return;
  // From 350° to 10° is a turn of 20°, not one of 340° back.
  object.heading = object.heading === null ? heading : object.heading + wrap(heading - object.heading);
  object.pin.element.firstChild.style.cssText = `display: block; rotate: ${object.heading}deg`;
}

export function stillCovers({ view, box }) {
  const inside = (lon) => (lon - box[0] + 360) % 360 <= ((box[2] - box[0] + 360) % 360 || 360);
  const [west, south, east, north] = camera.box();
  return (
    Math.abs(view.zoom - camera.view.zoom) < 2 && inside(west) && inside(east) && south >= box[1] && north <= box[3]
  );
}
