// Turns the mouse, fingers, the wheel and keys into camera moves and picks.
import { byId } from "../base/dom.js";
import { channel } from "../base/events.js";
import { clamp } from "../base/geo.js";
import { camera } from "./camera.js";

const SLOP_PX = 5;
const DOUBLE_TAP_MS = 260;
const COAST_MS = 600;
const KEY_STEP_PX = 100;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOM_KEYS = { "+": 1, "=": 1, "-": -1, _: -1 };

const element = byId("map");
const picked = channel();
const pointers = new Map();
let grip = null;
let dragged = false;
let trail = [];
let tap = null;
let pen = null;
/** The pen's stroke, while one finger or the mouse is down. A second finger ends it, and moves the map. */
let stroke = null;

/** A click, a tap, or Enter on the map: listeners get the pixel. */
export const onPick = picked.on;

/** Makes dragging draw, until null is given. A pen has `move(from, to)` and `end(from, to)` on points, and `cancel()`. */
export function drawWith(given) {
  [pen, stroke] = [given, null];
  element.classList.toggle("drawing", Boolean(given));
}

const pixelOf = (event) => [event.clientX, event.clientY];
const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

/** The middle of the fingers, and how far they are spread. */
function hand() {
  const [a, b = a] = pointers.values();
  return { pixel: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], spread: Math.max(apart(a, b), 1) };
}

function takeHold() {
  grip = pointers.size ? { ...hand(), point: camera.toPoint(hand().pixel), zoom: camera.view.zoom } : null;
  trail = [];
}

function press(event) {
  if (event.button !== 0 || event.target.closest("button")) return;
  element.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, pixelOf(event));
  dragged = pointers.size > 1;
  if (camera.view !== camera.goal) camera.jump(camera.view);
  takeHold();
  if (stroke) pen.cancel();
  stroke = pen && pointers.size === 1 ? { from: grip.point } : null;
}

function drag(event) {
  if (!pointers.has(event.pointerId)) return;
  pointers.set(event.pointerId, pixelOf(event));
  const { pixel, spread } = hand();
  dragged ||= apart(pixel, grip.pixel) > SLOP_PX;
  if (!dragged) return;
  if (stroke) return pen.move(stroke.from, camera.toPoint(pixel));
  element.classList.add("dragging");
  trail = [...trail.filter(({ time }) => event.timeStamp - time < 100), { pixel, time: event.timeStamp }];
  camera.jump(camera.viewWith(grip.point, pixel, grip.zoom + Math.log2(spread / grip.spread)));
}

function release(event) {
  if (!pointers.delete(event.pointerId)) return;
  if (!pointers.size) element.classList.remove("dragging");
  if (stroke && event.type !== "pointerup") pen.cancel();
  else if (stroke && (dragged || apart(pixelOf(event), grip.pixel) > SLOP_PX))
    pen.end(stroke.from, camera.toPoint(pixelOf(event)));
  else if (!pointers.size && event.type === "pointerup") (dragged ? coast : tapped)(event);
  stroke = null;
  takeHold();
}

function coast({ timeStamp }) {
  const [first, last] = [trail[0], trail.at(-1)];
  if (trail.length < 3 || timeStamp - last.time > 60 || last.time - first.time < 20) return;
  // The flight starts three times as fast as it goes on average, which matches the hand's speed.
  const throwPx = (axis) =>
    clamp((first.pixel[axis] - last.pixel[axis]) / (last.time - first.time), -3, 3) * (COAST_MS / 3);
  camera.fly(camera.panned(throwPx(0), throwPx(1)), COAST_MS);
}

function tapped(event) {
  const pixel = pixelOf(event);
  clearTimeout(tap?.timer);
  if (tap && apart(tap.pixel, pixel) < 30) {
    tap = null;
    return camera.zoomBy(event.shiftKey ? -1 : 1, pixel);
  }
  const pick = () => {
    tap = null;
    picked.emit(pixel);
  };
  tap = { pixel, timer: setTimeout(pick, DOUBLE_TAP_MS) };
}

function wheel(event) {
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 33 : 1);
  // A pinch on a touchpad comes as small wheel steps with the control key.
  camera.zoomBy(clamp(-pixels / (event.ctrlKey ? 60 : 200), -1, 1), pixelOf(event));
}

function key(event) {
  if (event.target !== element || event.ctrlKey || event.metaKey || event.altKey) return;
  const cross = [camera.width / 2, camera.height / 2];
  const stepPx = event.shiftKey ? KEY_STEP_PX / 10 : KEY_STEP_PX;
  if (event.key in ARROWS) camera.fly(camera.panned(...ARROWS[event.key].map((sign) => sign * stepPx)), 200);
  else if (event.key in ZOOM_KEYS) camera.zoomBy(ZOOM_KEYS[event.key], cross);
  else if (event.key === "Enter") picked.emit(cross);
  else return;
  event.preventDefault();
}

element.addEventListener("pointerdown", press);
element.addEventListener("pointermove", drag);
element.addEventListener("pointerup", release);
element.addEventListener("pointercancel", release);
element.addEventListener("wheel", wheel, { passive: false });
element.addEventListener("keydown", key);
