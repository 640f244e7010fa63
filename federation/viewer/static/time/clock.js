// The time that the map shows. It is null while the map is live, and otherwise in milliseconds since 1970.
import { address } from "../base/address.js";
import { channel, debounced } from "../base/events.js";
import { register } from "../base/register.js";

const REST_MS = 250;
/** While the time keeps moving, it still counts as resting this often. */
const RESTLESS_MS = 2000;
const EARLIEST_MS = Date.parse("0100-01-01T00:00:00Z");

const [moved, rested, switched] = [channel(), channel(), channel()];
const restSoon = debounced(rest, REST_MS);
let restedAt = 0;

export const isoOf = (timeMs) => new Date(Math.max(timeMs, EARLIEST_MS)).toISOString().replace(".000", "");

const allowed = (timeMs) => (Number.isFinite(timeMs) && timeMs < Date.now() ? Math.max(timeMs, EARLIEST_MS) : null);
/** As in AWQL, a time without a zone is in UTC. */
const parsed = (text) => Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text?.replace(/ (?=\d\d:\d\d$)/, "+"));

export const clock = {
  timeMs: allowed(parsed(address.get("time"))),
  onMove: moved.on,
  onRest: rested.on,
  /** When the map goes from live to the past, or back. */
  onSwitch: switched.on,

  isLive: () => clock.timeMs === null,

  /** A time that has not come yet means live. */
  set(timeMs) {
    const wasLive = this.isLive();
    this.timeMs = allowed(timeMs);
    if (wasLive !== this.isLive()) switched.emit();
    moved.emit();
    if (this.isLive() || performance.now() - restedAt > RESTLESS_MS) rest();
    else restSoon();
  },

  /** Which time of the static objects follows the clock: "valid", "known", or "today" for neither. */
  mapTime() {
    const chosen = address.get("map");
    return ["today", "valid", "known"].includes(chosen) ? chosen : hasValidTime() ? "valid" : "today";
  },

  /** The `validAt` or `knownAt` for static objects, if any. */
  asOf() {
    const name = { valid: "validAt", known: "knownAt" }[this.mapTime()];
    return name && !this.isLive() ? { [name]: isoOf(Math.round(this.timeMs)) } : {};
  },

  /** The same for one object. A mobile one always follows the clock. */
  asOfFor(locator) {
    const isMobile = register.areas().some((area) => area.live && locator.startsWith(prefixOf(area)));
    return isMobile && !this.isLive() ? { validAt: isoOf(Math.round(this.timeMs)) } : this.asOf();
  },
};

const prefixOf = ({ server, name }) => `nexus:${server}/${name}/`;

function hasValidTime() {
  const summaries = register
    .areas()
    .flatMap((area) => (area.history ? [area.classes, area.history.classes] : []))
    .flatMap((classes) => Object.values(classes ?? {}));
  return summaries.some(({ attributes = {} }) => "validFrom" in attributes || "validTo" in attributes);
}

function rest() {
  restSoon.cancel();
  restedAt = performance.now();
  address.set({ time: clock.isLive() ? null : isoOf(Math.round(clock.timeMs)) });
  rested.emit();
}
