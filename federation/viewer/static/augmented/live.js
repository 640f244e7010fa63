// Mobile objects, fed by a continuous query on the part of the world that is in view.
import { address } from "../base/address.js";
import { button, prefersStillness } from "../base/dom.js";
import { bearingOf, between, clamp, distanceM } from "../base/geo.js";
import { subscribe, xml } from "../base/node.js";
import { notices } from "../base/notices.js";
import { register } from "../base/register.js";
import { token } from "../base/token.js";
import { camera } from "../map/camera.js";
import { clock } from "../time/clock.js";
import { MARGIN_PX, MOST_SHOWN, dress, fitCrowd, mobileMarker, stillCovers, turn } from "./mobiles.js";
import { DEVICE } from "./reminders.js";

const RETRY_MS = 5000;
const NOT_ALLOWED = [401, 403];
/** How long an object that the last query knew may wait for the next query to confirm it. */
const HANDOVER_MS = 4000;

const objects = new Map();
let watching = null;
let isGliding = false;
/** The node shows no mobile object without a token, or none with this one. */
let isRefused = false;
const unlock = button("Enter the token", () => token.ask("Seeing positions").catch(notices.failure), { kind: "small" });

function seen(event) {
  const [key, to, now] = [event.locator, [event.lon, event.lat], performance.now()];
  notices.hide("private");
  if (event.id === DEVICE || (!objects.has(key) && objects.size >= MOST_SHOWN)) return;
  if (!objects.has(key)) objects.set(key, { ...mobileMarker(event), heardAt: 0 });
  fitCrowd(objects.size);
  const object = objects.get(key);
  const from = object.pin.point ?? to;
  // The glide lasts a little longer than the last wait, so that the next fix arrives before it ends.
  const durationMs = prefersStillness() ? 0 : clamp((now - object.heardAt) * 1.15, 200, 5000);
  Object.assign(object, { from, to, durationMs, heardAt: now });
  turn(object, event.heading ?? (distanceM(from, to) > 1 ? bearingOf(from, to) : null));
  dress(object);
  object.pin.moveTo(from);
  if (!isGliding) glide();
}

function glide() {
  const now = performance.now();
  isGliding = false;
  for (const { pin, from, to, heardAt, durationMs } of objects.values()) {
    if (pin.point === to) continue;
    const share = durationMs && from !== to ? (now - heardAt) / durationMs : 1;
    pin.moveTo(share < 1 ? between(from, to, share) : to);
    isGliding ||= share < 1;
  }
  if (isGliding) requestAnimationFrame(glide);
}

function forget(isGone) {
  for (const [key, object] of objects) {
    if (!isGone(key, object)) continue;
    object.pin.remove();
    objects.delete(key);
    fitCrowd(objects.size);
  }
}

function status({ missing }) {
  const names = missing.join(", ");
  if (names) notices.show("live", `Live positions are missing: no answer from ${names}.`, { kind: "warning" });
  else notices.hide("live");
}

function stop() {
  notices.hide("live");
  watching?.ending.then((end) => end?.());
  watching = null;
}

function update() {
  // A hidden tab gives its connection back: a browser has only six to a host, for all its tabs.
  if (document.hidden || isRefused || !clock.isLive() || !register.holds("MobileObject")) {
    stop();
    return forget(() => true);
  }
  if (watching && stillCovers(watching)) return;
  stop();
  const own = (watching = { view: camera.view, box: camera.box(MARGIN_PX) });
  const since = performance.now();
  const lost = (error) => {
    if (watching !== own) return;
    watching = null;
    forget(() => true);
    isRefused = NOT_ALLOWED.includes(error?.status);
    if (isRefused) notices.show("private", "Live positions are private.", { action: unlock });
    else setTimeout(update, RETRY_MS);
  };
  const leave = (event) => forget((key) => key === event.locator);
  const query = xml`<subscribe type="MobileObject"><where><intersects><box>${own.box.join(" ")}</box></intersects></where></subscribe>`;
  own.ending = subscribe(
    query,
    { enter: seen, move: seen, leave, reset: () => forget(() => true), status },
    lost,
  ).catch(lost);
  own.ending.then(() => setTimeout(() => watching === own && forget((_, { heardAt }) => heardAt < since), HANDOVER_MS));
}

/** Another token or another server may allow more. */
function askAgain() {
  isRefused = false;
  update();
}

export function startLive() {
  camera.onRest(update);
  register.onChange(askAgain);
  clock.onSwitch(update);
  document.addEventListener("visibilitychange", update);
  token.onChange(() => {
    notices.hide("private");
    stop();
    askAgain();
  });
  address.watch(["hide", "object"], () => objects.forEach(dress));
  update();
}
