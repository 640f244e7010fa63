// Pointing: the first object along a bearing from the user's position.
import { latest } from "../base/events.js";
import { distanceToM, lineOf, moved, pointText } from "../base/geo.js";
import { ask } from "../base/node.js";
import { shapeLayer } from "../map/overlay.js";
import { position } from "./position.js";

const EMPTY_RAY_M = 200;

const layer = shapeLayer("pointing");
const nextAim = latest();

/** Draws the ray, and returns the feature that it hits, or null. */
export async function pointAlong(bearing) {
  const from = position.point;
  const ray = (metres) => ({ geometry: lineOf([from, moved(from, bearing, metres)]), kind: "ray" });
  const signal = nextAim();
  layer.show([ray(EMPTY_RAY_M)]);
  const query = { from: pointText(from), from_level: position.level, bearing: +bearing.toFixed(1) % 360, f: "geojson" };
  const [hit = null] = (await ask("pointing", { query, signal })).features;
  if (hit)
    layer.show([{ geometry: hit.geometry, kind: "selected" }, ray(hit.distance_m ?? distanceToM(hit.geometry, from))]);
  return hit;
}

/** Tells a listener the bearing in which the top of the device points, until the signal aborts. */
export async function followCompass(listener, signal) {
  if ((await DeviceOrientationEvent.requestPermission?.()) === "denied")
    throw new Error("this page may not read the compass");
  const turned = ({ absolute, alpha, webkitCompassHeading }) => {
    const bearing = webkitCompassHeading ?? (absolute && alpha !== null ? 360 - alpha : null);
    if (bearing !== null) listener(bearing % 360);
  };
  for (const name of ["deviceorientationabsolute", "deviceorientation"]) addEventListener(name, turned, { signal });
}

export function stopPointing() {
  nextAim();
  layer.clear();
}
