// The node's maps. A picture moves with the camera, and stays until a newer one has faded in over it.
import { address } from "../base/address.js";
import { byId, h } from "../base/dom.js";
import { channel, latest, wasAborted } from "../base/events.js";
import { latitude, pointText, wrap } from "../base/geo.js";
import { send } from "../base/node.js";
import { notices } from "../base/notices.js";
import { register } from "../base/register.js";
import { clock } from "../time/clock.js";
import { camera, pixelsPerDegree } from "./camera.js";
import { appearance } from "./appearance.js";

/** A picture is this much larger than the window on each side, so that a short pan shows no edge. */
const MARGIN_PX = 128;
/** The node draws the world once, and as far as 89°. */
const [WIDEST_DEGREES, FARTHEST_NORTHING] = [359.9, 270];
const TOO_MANY_REQUESTS = 429;
/** Centres are snapped to this grid, so that a view seen before is answered from the browser's cache. */
const GRID_PX = 64;
/** The wait before asking again for a failed or partial map doubles from the first to the second. */
const RETRY_MS = [1000, 30_000];

const drawn = channel();
const nextRequest = latest();
/** The oldest first. Only the last is the map; the others fill the edges while it moves. */
let pictures = [];
let pending = null;
let edition = 0;
/** The `validAt` or `knownAt` of this edition. */
let asOf = {};
let [retry, failures] = [null, 0];

/** Listeners get the root element of each new map. */
export const onDrawn = drawn.on;

function frameFor(view) {
  const scale = pixelsPerDegree(view.zoom);
  const snapped = (value) => (Math.round((value * scale) / GRID_PX) * GRID_PX) / scale;
  const width = Math.min(camera.width + 2 * MARGIN_PX, Math.floor(WIDEST_DEGREES * scale));
  const [x, y] = [width - camera.width < GRID_PX ? view.x : snapped(view.x), snapped(view.y)];
  const height = Math.min(camera.height + 2 * MARGIN_PX, Math.floor(2 * (FARTHEST_NORTHING - Math.abs(y)) * scale));
  return { x, y, zoom: view.zoom, width, height, edition };
}

function bboxOf({ x, y, zoom, width, height }) {
  const [across, up] = [width, height].map((pixels) => pixels / 2 / pixelsPerDegree(zoom));
  const edges = [wrap(x - across), latitude(y - up), wrap(x + across), latitude(y + up)];
  return edges.map((edge) => edge.toFixed(10)).join();
}

/** Where a frame lies in the window. */
function placeOf(frame, view = camera.view) {
  const [scale, ratio] = [pixelsPerDegree(view.zoom), 2 ** (view.zoom - frame.zoom)];
  const left = camera.width / 2 + wrap(frame.x - view.x) * scale - (frame.width / 2) * ratio;
  const top = camera.height / 2 - (frame.y - view.y) * scale - (frame.height / 2) * ratio;
  const covers =
    left <= 0 && top <= 0 && left + frame.width * ratio >= camera.width && top + frame.height * ratio >= camera.height;
  return { left, top, ratio, covers };
}

const serves = (frame, view) => frame?.edition === edition && frame.zoom === view.zoom && placeOf(frame, view).covers;

function arrange() {
  let covered = false;
  for (const picture of [...pictures].reverse()) {
    const { left, top, ratio, covers } = placeOf(picture);
    const snapped = (pixels) => (ratio === 1 ? Math.round(pixels * devicePixelRatio) / devicePixelRatio : pixels);
    picture.element.style.transform = `translate(${snapped(left)}px, ${snapped(top)}px) scale(${ratio})`;
    picture.element.style.visibility = covered || ratio > 64 ? "hidden" : "";
    covered ||= covers && picture.opaque;
  }
}

function setPending(frame) {
  pending = frame;
  byId("map").ariaBusy = String(frame !== null);
}

async function draw() {
  if (serves(pending, camera.goal)) return;
  const signal = nextRequest();
  if (serves(pictures.at(-1), camera.goal)) return setPending(null);
  const frame = frameFor(camera.goal);
  setPending(frame);
  clearTimeout(retry);
  try {
    const { width, height } = frame;
    const query = { bbox: bboxOf(frame), width, height, bare: true, ...appearance.parameters() };
    const text = await (await send("map.svg", { query: { ...query, ...asOf }, signal })).text();
    signal.throwIfAborted();
    add(frame, new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
  } catch (error) {
    if (wasAborted(error)) return;
    if (error.status !== 0) notices.show("map", `The map cannot be drawn: ${error.message}.`, { kind: "warning" });
    const isOurFault = error.status >= 400 && error.status < 500 && error.status !== TOO_MANY_REQUESTS;
    if (!isOurFault) tryAgain();
  }
  setPending(null);
  followClock();
}

function add(frame, map) {
  // In a shadow root, the styles and ids of one map cannot reach another map or the page.
  const element = h("div.picture.current");
  element
    .attachShadow({ mode: "open" })
    .append(h("style", "svg { display: block } [data-id] { cursor: pointer }"), map);
  const picture = { ...frame, element, opaque: false };
  const last = pictures.at(-1);
  last?.element.classList.remove("current");
  // The widest picture is kept as a backdrop for zooming out.
  const fresh = pictures.filter((one) => one.edition === edition && placeOf(one).covers);
  const widest = fresh.reduce((best, one) => (one.zoom <= best.zoom ? one : best), fresh[0]);
  for (const old of pictures) if (old !== last && old !== widest) old.element.remove();
  pictures = [...pictures.filter((one) => one.element.isConnected), picture];
  byId("pictures").append(element);
  arrange();
  element.animate({ opacity: [0, 1] }, 180).finished.then(() => {
    picture.opaque = true;
    arrange();
  });
  report(map.dataset);
  drawn.emit(map);
}

function report({ complete, missing }) {
  const names = missing.replaceAll(" ", ", ");
  // A server that keeps no history would never answer, so it is not asked again.
  if (names && Object.keys(asOf).length)
    return notices.show("map", `The map is partial: no answer about this time from ${names}.`, { kind: "warning" });
  if (names) tryAgain();
  else failures = 0;
  if (complete === "true") return notices.hide("map");
  const text = names
    ? `The map is partial: no answer from ${names}.`
    : "The map is partial: zoom in to see everything.";
  notices.show("map", text, { kind: "warning" });
}

function tryAgain() {
  retry = setTimeout(redraw, Math.min(RETRY_MS[0] * 2 ** failures++, RETRY_MS[1]));
}

/** While time plays, a picture that is on its way is waited for, or else a slow one would never show. */
function followClock() {
  if (pending || JSON.stringify(clock.asOf()) === JSON.stringify(asOf)) return;
  redraw();
}

export function redraw() {
  asOf = clock.asOf();
  edition += 1;
  draw();
}

/** The element of the object at a pixel. A symbol close by wins over the area under it, since fingers are blunt. */
export function objectAt([left, top]) {
  const root = pictures.at(-1)?.element.shadowRoot;
  const at = (x, y) =>
    root
      ?.elementsFromPoint(x, y)
      .find((one) => root.contains(one))
      ?.closest("[data-id]");
  const ring = (radius) =>
    Array.from({ length: 8 }, (_, n) =>
      at(left + radius * Math.cos((n * Math.PI) / 4), top + radius * Math.sin((n * Math.PI) / 4)),
    );
  const hits = [at(left, top), ...ring(3), ...ring(6)].filter(Boolean);
  return hits.find((one) => one.closest(".symbol")) ?? hits.find((one) => one.closest(".point")) ?? hits[0];
}

export function startPictures() {
  camera.onMove(() => {
    arrange();
    if (!pending && pictures.length && !placeOf(pictures.at(-1), camera.goal).covers) draw();
  });
  camera.onRest(() => {
    draw();
    const { zoom } = camera.view;
    const centre = camera
      .toPoint([camera.width / 2, camera.height / 2])
      .map((value) => +value.toFixed(zoom > 18 ? 7 : 6));
    address.set({ at: pointText(centre), zoom: +zoom.toFixed(2) });
  });
  appearance.onChange(redraw);
  register.onChange(redraw);
  clock.onRest(followClock);
  address.watch(["map"], followClock);
  redraw();
}
