// Where the map looks: a centre in Mercator degrees, and a zoom level as web maps count it.
import { byId, prefersStillness } from "../base/dom.js";
import { animate, channel, debounced, latest } from "../base/events.js";
import { METRES_PER_DEGREE, clamp, latitude, northing, wrap } from "../base/geo.js";

const HIGHEST_ZOOM = 22;
/** The window stays between these northings, which are at 87.5°. */
const FARTHEST_NORTHING = 220;
/** Mercator swells the poles so much that data of the whole world is framed without them. */
const INHABITED = { south: -60, north: 78 };
const REST_MS = 90;
const FLIGHT_MS = 450;

const element = byId("map");
const moved = channel();
const rested = channel();
const restSoon = debounced(rested.emit, REST_MS);
const nextMotion = latest();
const easeOut = (share) => 1 - (1 - share) ** 3;

export const pixelsPerDegree = (zoom) => (256 * 2 ** zoom) / 360;
export const zoomOf = (pixels) => Math.log2((pixels * 360) / 256);

export const camera = {
  view: { x: 0, y: 20, zoom: 3 },
  /** Where the current flight ends; the view itself when there is none. */
  goal: { x: 0, y: 20, zoom: 3 },
  width: element.clientWidth,
  height: element.clientHeight,
  onMove: moved.on,
  onRest: rested.on,

  toPixel([lon, lat], view = this.view) {
    const scale = pixelsPerDegree(view.zoom);
    return [this.width / 2 + wrap(lon - view.x) * scale, this.height / 2 - (northing(lat) - view.y) * scale];
  },

  toPoint([left, top]) {
    const { x, y, zoom } = this.view;
    const scale = pixelsPerDegree(zoom);
    return [wrap(x + (left - this.width / 2) / scale), latitude(y - (top - this.height / 2) / scale)];
  },

  /** The middle of the part of the map that no panel covers. */
  middle() {
    const { left, top, right, bottom } = freeRectangle();
    return [(left + right) / 2, (top + bottom) / 2];
  },

  centre() {
    return this.toPoint(this.middle());
  },

  /** West, south, east, north of the window with a margin. Across the antimeridian, west is more than east. */
  box(marginPx = 0) {
    const [west, south] = this.toPoint([-marginPx, this.height + marginPx]);
    const [east, north] = this.toPoint([this.width + marginPx, -marginPx]);
    const all = this.width + 2 * marginPx >= 360 * pixelsPerDegree(this.view.zoom);
    return [all ? -180 : west, south, all ? 180 : east, north];
  },

  metresPerPixel() {
    return (METRES_PER_DEGREE * Math.cos((latitude(this.view.y) * Math.PI) / 180)) / pixelsPerDegree(this.view.zoom);
  },

  /** The view at a zoom that has a point at a pixel. */
  viewWith([lon, lat], [left, top], zoom) {
    const allowedZoom = allowed({ ...this.view, zoom }).zoom;
    const scale = pixelsPerDegree(allowedZoom);
    return {
      x: lon - (left - this.width / 2) / scale,
      y: northing(lat) + (top - this.height / 2) / scale,
      zoom: allowedZoom,
    };
  },

  jump(view) {
    nextMotion();
    this.goal = allowed(view);
    show(this.goal);
  },

  fly(view, durationMs = FLIGHT_MS) {
    const [from, to] = [this.view, (this.goal = allowed(view))];
    return animate(prefersStillness() ? 0 : durationMs, nextMotion(), (time) => {
      const zoom = from.zoom + (to.zoom - from.zoom) * easeOut(time);
      // The centre keeps pace with the scale, so the point that a zoom turns on stays still.
      const [start, now, end] = [from.zoom, zoom, to.zoom].map((level) => 2 ** -level);
      const share = Math.abs(from.zoom - to.zoom) < 1e-6 ? easeOut(time) : (now - start) / (end - start);
      show(time === 1 ? to : { x: from.x + wrap(to.x - from.x) * share, y: from.y + (to.y - from.y) * share, zoom });
    });
  },

  panned(right, down, view = this.goal) {
    const scale = pixelsPerDegree(view.zoom);
    return { x: view.x + right / scale, y: view.y - down / scale, zoom: view.zoom };
  },

  zoomBy(levels, pixel = this.middle()) {
    this.fly(this.viewWith(this.toPoint(pixel), pixel, this.goal.zoom + levels), 250);
  },

  /** The view that shows all of a box beside the panels. */
  fitting([west, south, east, north], highestZoom = 18) {
    const { left, top, right, bottom } = freeRectangle();
    const isGlobal = south < 0 && north > 0;
    const low = northing(isGlobal ? Math.max(south, INHABITED.south) : south);
    const high = northing(isGlobal ? Math.min(north, INHABITED.north) : north);
    const scale = 0.78 * Math.min((right - left) / (east - west), (bottom - top) / (high - low));
    const centre = [(west + east) / 2, latitude((low + high) / 2)];
    return this.viewWith(centre, this.middle(), Math.min(Math.floor(zoomOf(scale) * 4) / 4, highestZoom));
  },

  fit(box, highestZoom) {
    return box && this.fly(this.fitting(box, highestZoom));
  },

  /** Pans to a point only if it is out of sight, or within a share of the map's size from an edge. */
  reveal(point, share = 0.04) {
    const [[x, y], { left, top, right, bottom }] = [this.toPixel(point, this.goal), freeRectangle()];
    const isWithin = (value, low, high) => Math.abs((value - low) / (high - low) - 0.5) < 0.5 - share;
    if (!isWithin(x, left, right) || !isWithin(y, top, bottom))
      this.fly(this.viewWith(point, this.middle(), this.goal.zoom), 700);
  },
};

/** The window must be less than once round the world, and stay between the poles. */
function allowed({ x, y, zoom }) {
  const lowest = zoomOf(Math.max(camera.width / 359, camera.height / 2 / FARTHEST_NORTHING));
  const level = clamp(zoom, lowest, HIGHEST_ZOOM);
  const reach = FARTHEST_NORTHING - camera.height / 2 / pixelsPerDegree(level);
  return { x: wrap(x), y: clamp(y, -reach, reach), zoom: level };
}

function show(view) {
  camera.view = view;
  moved.emit();
  restSoon();
}

function freeRectangle() {
  const free = { left: 0, top: 0, right: camera.width, bottom: camera.height };
  const covers = ["top", "tabs", "panel", "tour", "time"].map((id) => byId(id).getBoundingClientRect());
  const [messages, tabs, panel, tour, slider] = covers;
  if (tabs.top > camera.height / 2)
    Object.assign(free, { top: Math.min(messages.bottom, camera.height / 5), bottom: tabs.top });
  if (slider.top > camera.height / 2) free.bottom = slider.top;
  for (const cover of [panel, tour].filter(({ width }) => width > 0)) {
    if (cover.width > camera.width * 0.8) free.bottom = Math.max(Math.min(free.bottom, cover.top), free.top + 120);
    else if (cover.left < 40) free.left = Math.max(free.left, cover.right);
  }
  return free;
}

new ResizeObserver(() => {
  if (camera.width === element.clientWidth && camera.height === element.clientHeight) return;
  Object.assign(camera, { width: element.clientWidth, height: element.clientHeight });
  camera.jump(camera.goal);
}).observe(element);
