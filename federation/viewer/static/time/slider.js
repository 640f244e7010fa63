// The time slider: a span of the past to drag through or play.
import { MOST_SHOWN } from "../augmented/mobiles.js";
import { address } from "../base/address.js";
import { button, byId, fill, h, icon, iconButton, svg } from "../base/dom.js";
import { latest } from "../base/events.js";
import { boundsOf, clamp } from "../base/geo.js";
import { notices } from "../base/notices.js";
import { register } from "../base/register.js";
import { several } from "../base/words.js";
import { camera } from "../map/camera.js";
import { clock } from "./clock.js";
import { fetchTracks, nearestStay } from "./history.js";
import { past, startPast } from "./past.js";

const [MINUTE, HOUR, DAY, YEAR] = [60_000, 3_600_000, 86_400_000, 31_557_600_000];
/** By their names in the address. */
const SPANS = {
  "15m": { ms: 15 * MINUTE, label: "15 min" },
  "1h": { ms: HOUR, label: "1 hour" },
  "6h": { ms: 6 * HOUR, label: "6 hours" },
  "1d": { ms: DAY, label: "1 day" },
  "7d": { ms: 7 * DAY, label: "7 days" },
  "1y": { ms: YEAR, label: "1 year" },
  "100y": { ms: 100 * YEAR, label: "100 years" },
};
const SPEEDS = {
  1: "1×",
  10: "10×",
  60: "1 min/s",
  600: "10 min/s",
  3600: "1 h/s",
  86400: "1 day/s",
  31557600: "1 year/s",
};
const MAP_TIMES = { today: "Today's map", valid: "Map as it was", known: "Map as known then" };
const STEPS = 300;
const BARS = 75;
/** From farther out than this, history that is found in view is still too small to see. */
const OVERVIEW_ZOOM = 8;

const element = byId("time");
const nextSearch = latest();
const spanName = () => (Object.hasOwn(SPANS, address.get("span")) ? address.get("span") : "15m");
const spanMs = () => SPANS[spanName()].ms;
const stepMs = () => spanMs() / STEPS;
let endMs = Date.now();
let playing = null;
let charted = null;

function menu(label, options, onchange) {
  const choices = Object.entries(options).map(([value, text]) => h("option", { value }, text.label ?? text));
  return h(
    "select",
    { "aria-label": label, title: label, onchange: ({ target }) => onchange?.(target.value) },
    choices,
  );
}

const opener = iconButton("clock", "Go back in time", () => (element.hidden ? open() : close()));
const play = iconButton("play", "Play", togglePlay);
const live = button("Live", goLive, { kind: "small" });
const finder = button("Find history", () => find(), { kind: "link" });
const speed = menu("Speed", SPEEDS);
const span = menu("Span", SPANS, chooseSpan);
const mapTime = menu("Map", MAP_TIMES, (map) => address.set({ map }));
const field = h("input", { type: "datetime-local", step: 1, "aria-label": "Date and time", onchange: typed });
const thumb = h("input", { type: "range", max: STEPS, "aria-label": "Time", oninput: dragged, onkeydown: pressed });
const chart = svg("path");
const [status, startLabel, endLabel] = [h("span", ""), h("span", ""), h("span", "")];

/** Ends the slider at a time, or now if that is earlier. */
function endAt(timeMs) {
  endMs = Math.min(timeMs, Date.now());
  past.offer(endMs - spanMs(), endMs);
}

function goTo(timeMs) {
  if (timeMs > endMs || timeMs < endMs - spanMs()) endAt(timeMs + spanMs() / 2);
  clock.set(timeMs);
}

function dragged() {
  pause();
  const isAtNow = thumb.valueAsNumber === STEPS && Date.now() - endMs < Math.max(MINUTE, stepMs());
  if (isAtNow) goLive();
  else clock.set(Math.floor((endMs - (STEPS - thumb.valueAsNumber) * stepMs()) / 1000) * 1000);
}

function pressed(event) {
  if (event.key !== " ") return;
  event.preventDefault();
  togglePlay();
}

function typed() {
  pause();
  // A year is typed digit by digit, and the first three are not meant.
  if (field.value >= "1000") goTo(new Date(field.value).getTime());
}

function shift(direction) {
  const [timeMs, byMs] = [clock.timeMs ?? endMs, (direction * spanMs()) / 2];
  endAt(endMs + byMs);
  goTo(timeMs + byMs);
}

function chooseSpan(name) {
  address.set({ span: name });
  endAt((clock.timeMs ?? Infinity) + spanMs() / 2);
  // A speed that plays the span in a minute or two.
  speed.value = Object.keys(SPEEDS).find((one) => spanMs() / one <= 150_000) ?? Object.keys(SPEEDS).at(-1);
  show();
}

function goLive() {
  pause();
  nextSearch();
  endAt(Infinity);
  clock.set(null);
}

function togglePlay() {
  if (playing) return pause();
  if (clock.isLive()) clock.set(endMs - spanMs());
  let before = performance.now();
  const frame = () => {
    const now = performance.now();
    // Play waits for the node, unless it is too fast for motion to be seen. A tab that was hidden goes on where it was.
    const waits = past.isBehind() && speed.value * 1000 <= HOUR;
    const timeMs = clock.timeMs + (waits ? 0 : Math.min(now - before, 1000) * speed.value);
    before = now;
    playing = requestAnimationFrame(frame);
    if (timeMs >= Date.now()) return goLive();
    if (timeMs > endMs && !finder.hidden) return pause();
    goTo(timeMs);
  };
  playing = requestAnimationFrame(frame);
  showPlay();
}

function pause() {
  if (!playing) return;
  cancelAnimationFrame(playing);
  playing = null;
  showPlay();
}

function showPlay() {
  fill(play, icon(playing ? "pause" : "play"));
  play.title = play.ariaLabel = playing ? "Pause" : "Play";
}

/** Goes to the history that is nearest in time: in view if there is any, or else anywhere. */
async function find({ unlessRecent = false } = {}) {
  const [signal, asked] = [nextSearch(), clock.timeMs];
  const timeMs = asked ?? Date.now();
  write(status, "Looking…");
  finder.hidden = true;
  try {
    const here = await nearestStay(timeMs, camera.box(), signal);
    const stay = here ?? (await nearestStay(timeMs, null, signal));
    if (clock.timeMs !== asked || (unlessRecent && (!stay || stay.toMs > timeMs - spanMs()))) return;
    if (!stay) return notices.show("no-past", "No mobile object that you may see has a history.", { brief: true });
    const lengthMs = Math.min(stay.toMs - stay.fromMs, DAY);
    const fromMs = timeMs < stay.fromMs ? stay.fromMs : stay.toMs - lengthMs;
    const middleMs = fromMs + lengthMs / 2;
    if (!here || camera.view.zoom < OVERVIEW_ZOOM) await frameObjectsAt(middleMs, here && camera.box(), signal);
    chooseSpan(Object.keys(SPANS).find((name) => SPANS[name].ms >= lengthMs));
    endAt(middleMs + spanMs() / 2);
    clock.set(middleMs);
  } catch (error) {
    notices.failure(error);
  } finally {
    past.redraw();
  }
}

async function frameObjectsAt(timeMs, box, signal) {
  const { tracks } = await fetchTracks({ fromMs: timeMs - 5 * MINUTE, toMs: timeMs + MINUTE, box }, MOST_SHOWN, signal);
  const coordinates = tracks.flatMap(({ parts }) => parts.map(({ points }) => points));
  await camera.fit(boundsOf([{ type: "MultiLineString", coordinates }]), 15);
}

function timeText(timeMs) {
  const isToday = new Date(timeMs).toDateString() === new Date().toDateString();
  const [withDay, withHour] = [!isToday || spanMs() >= DAY, spanMs() < 7 * DAY];
  const parts = { ...(withDay && { day: "numeric", month: "short" }), ...(withHour ? HOURS : { year: "numeric" }) };
  return new Date(timeMs).toLocaleString(undefined, parts);
}

const HOURS = { hour: "numeric", minute: "2-digit" };

/** Replacing a node on each frame would have the browser match the page's `:has` rules again, for every marker. */
function write(label, text) {
  label.firstChild.data = text;
}

function show() {
  const date = new Date(clock.timeMs ?? endMs);
  thumb.value = STEPS - (endMs - date) / stepMs();
  thumb.ariaValueText = clock.isLive() ? "Live" : date.toLocaleString();
  if (document.activeElement !== field)
    field.value = new Date(date - date.getTimezoneOffset() * MINUTE).toISOString().slice(0, 19);
  write(startLabel, timeText(endMs - spanMs()));
  write(endLabel, timeText(endMs));
  live.ariaPressed = clock.isLive();
  span.value = spanName();
  mapTime.value = clock.mapTime();
  mapTime.toggleAttribute("hidden", !register.areas().some((area) => area.history && !area.live));
}

function showCount(count) {
  const isLoading = count === null && !clock.isLive() && register.holds("MobileObject");
  write(status, isLoading ? "Loading…" : count ? `${several(count, "object")} in view` : "");
  finder.toggleAttribute("hidden", count !== 0);
  const [loaded, key] = [past.loaded(), endMs + spanName()];
  if (charted?.loaded !== loaded || charted.key !== key) chart.setAttribute("d", bars(loaded));
  charted = { loaded, key };
}

/** How many objects are known at each time. There are no bars unless all of the span is loaded. */
function bars(loaded) {
  const startMs = endMs - spanMs();
  if (!loaded || loaded.fromMs > startMs + stepMs() || loaded.toMs < endMs - stepMs()) return "";
  const barOf = (timeMs) => clamp(((timeMs - startMs) / spanMs()) * BARS, -1, BARS);
  const counts = Array(BARS).fill(0);
  for (const { parts } of loaded.tracks) {
    const stays = parts.map(({ timesMs }) => [barOf(timesMs[0]), barOf(timesMs.at(-1))]);
    counts.forEach((_, bar) => (counts[bar] += stays.some(([from, to]) => from < bar + 1 && to >= bar)));
  }
  const most = Math.max(...counts);
  return counts
    .map((count, bar) => (count ? `M${bar + 0.15} 1h.7v${-0.15 - (0.85 * count) / most}h-.7z` : ""))
    .join("");
}

function setOpen(isOpen) {
  element.hidden = !isOpen;
  opener.ariaExpanded = isOpen;
}

function open() {
  setOpen(true);
  goLive();
  thumb.focus();
  if (register.holds("MobileObject")) find({ unlessRecent: true });
}

function close() {
  goLive();
  setOpen(false);
  address.set({ span: null, map: null });
  opener.focus();
}

export function startSlider() {
  byId("controls").append(h("div.card", opener));
  fill(
    element,
    h("div.when", play, field, live, iconButton("close", "Close the time slider", close)),
    h(
      "div.track",
      iconButton("back", "Earlier", () => shift(-1)),
      h("div.grow", svg("svg", { viewBox: `0 0 ${BARS} 1`, preserveAspectRatio: "none" }, chart), thumb),
      iconButton("forward", "Later", () => shift(1)),
    ),
    h("div.ends.hint", startLabel, h("span", status, finder), endLabel),
    h("div.settings", span, speed, mapTime),
  );
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    event.preventDefault();
    close();
  });
  finder.hidden = true;
  setOpen(!clock.isLive());
  chooseSpan(address.get("span") && spanName());
  clock.onMove(show);
  past.onDrawn(showCount);
  address.watch(["map"], show);
  setInterval(() => {
    if (element.hidden || !clock.isLive()) return;
    endAt(Infinity);
    show();
  }, 1000);
  startPast();
}
