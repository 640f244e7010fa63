// Draws mobile objects at a past time, each with a trail that fades with age.
import { CROWD, dress, fitCrowd, mobileMarker, turn } from "../augmented/mobiles.js";
import { address } from "../base/address.js";
import { byId, h } from "../base/dom.js";
import { northing, wrap } from "../base/geo.js";
import { appearance } from "../map/appearance.js";
import { camera, pixelsPerDegree } from "../map/camera.js";
import { fixesUntil, partAt, stateIn } from "./history.js";

/** All stretches of one age are one stroke, so a frame costs the same few strokes for any number of objects. */
const SHADES = 12;
const FINEST_PX = 3;

const canvas = h("canvas", { id: "trails", "aria-hidden": "true", hidden: true });
const objects = new Map();
byId("shapes").before(canvas);

/** Returns how many objects are in view. */
export function drawPast(tracks, timeMs, trailMs) {
  const hidden = appearance.hidden();
  const shown = tracks.filter(({ type }) => !hidden.includes(type));
  const inView = placeMarkers(shown, timeMs);
  if (tracks.length) fitCrowd(inView);
  canvas.hidden = !shown.length;
  if (canvas.hidden) return 0;
  const [pen, colours] = [cleared(), getComputedStyle(canvas)];
  const chosen = shown.filter(({ locator }) => locator === address.get("object"));
  stroke(pen, shown, timeMs, trailMs, colours.getPropertyValue("--live"), inView > CROWD ? 3 : 6);
  stroke(pen, chosen, timeMs, trailMs, colours.getPropertyValue("--accent"), 7);
  return inView;
}

function placeMarkers(tracks, timeMs) {
  const [placed, isCrowded] = [new Set(), objects.size > CROWD];
  for (const track of tracks) {
    const part = partAt(track, timeMs);
    if (!part) continue;
    const { point, heading } = stateIn(part, timeMs);
    const [left, top] = camera.toPixel(point);
    if (left < 0 || top < 0 || left > camera.width || top > camera.height) continue;
    if (!objects.has(track.locator)) objects.set(track.locator, mobileMarker(track));
    const object = objects.get(track.locator);
    object.pin.moveTo(point);
    object.pin.element.classList.toggle("past", true);
    object.pin.element.classList.toggle("resting", heading === null);
    if (!isCrowded) turn(object, heading);
    dress(object);
    placed.add(track.locator);
  }
  for (const [locator, { pin }] of objects) {
    if (placed.has(locator)) continue;
    pin.remove();
    objects.delete(locator);
  }
  return placed.size;
}

function cleared() {
  const [width, height] = [camera.width, camera.height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, camera.width, camera.height);
  return pen;
}

function stroke(pen, tracks, timeMs, trailMs, colour, widthPx) {
  const parts = tracks.flatMap((track) => track.parts);
  const shades = tracks.length > CROWD ? SHADES / 2 : SHADES;
  for (let shade = 0; shade < shades; shade++) {
    const [fromMs, toMs] = [shade, shade + 1].map((step) => timeMs - trailMs * (1 - step / shades));
    const freshness = (shade + 1) / shades;
    Object.assign(pen, {
      strokeStyle: colour,
      globalAlpha: 0.05 + 0.8 * freshness ** 1.5,
      lineWidth: widthPx * (0.4 + 0.6 * freshness),
      lineJoin: "round",
    });
    pen.beginPath();
    for (const part of parts) trace(pen, part, Math.max(fromMs, part.timesMs[0]), Math.min(toMs, part.timesMs.at(-1)));
    pen.stroke();
  }
}

function trace(pen, part, fromMs, toMs) {
  if (fromMs > toMs) return;
  const [{ x, y, zoom }, first, last] = [camera.view, stateIn(part, fromMs).point, stateIn(part, toMs).point];
  // No part crosses the antimeridian, so one shift brings all of it to the view's side of the world.
  const [scale, shift] = [pixelsPerDegree(zoom), wrap(first[0] - x) - first[0]];
  const pixel = (lon, north) => [camera.width / 2 + (lon + shift) * scale, camera.height / 2 - (north - y) * scale];
  const start = pixel(first[0], northing(first[1]));
  // A fix between two gaps is no line, but should still be seen.
  if (part.points.length === 1) return pen.rect(start[0] - 1, start[1] - 1, 2, 2);
  pen.moveTo(...start);
  for (let [at, before] = [fixesUntil(part, fromMs), start]; part.timesMs[at] < toMs; at++) {
    const next = pixel(part.points[at][0], part.northings[at]);
    if (Math.abs(next[0] - before[0]) + Math.abs(next[1] - before[1]) < FINEST_PX) continue;
    pen.lineTo(...(before = next));
  }
  pen.lineTo(...pixel(last[0], northing(last[1])));
}
