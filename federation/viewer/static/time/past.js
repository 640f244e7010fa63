// Keeps the motion around the clock's time and the view loaded, so that dragging and playing seldom wait for the node.
import { MARGIN_PX, MOST_SHOWN, stillCovers } from "../augmented/mobiles.js";
import { address } from "../base/address.js";
import { channel, latest, wasAborted } from "../base/events.js";
import { notices } from "../base/notices.js";
import { register } from "../base/register.js";
import { token } from "../base/token.js";
import { appearance } from "../map/appearance.js";
import { camera } from "../map/camera.js";
import { clock } from "./clock.js";
import { fetchTracks } from "./history.js";
import { drawPast } from "./trails.js";

/** The most time that one request asks for, at first and after the node has refused larger ones. */
const PIECE_MS = { longest: 24 * 3_600_000, shortest: 60_000 };
const TRAILS_IN_A_PIECE = 6;
/** Longer trails would run into each other, and show the streets rather than who went where. */
const TRAIL_PX = 170;
const TOO_LARGE = 413;
const RETRY_MS = 5000;
const WARNING = { kind: "warning" };

const drawn = channel();
const nextRequest = latest();
let range = null;
let pieceMs = PIECE_MS.longest;
let [loaded, pending, frame, retry] = [null, null, null, null];

export const past = {
  /** Listeners get the number of objects in view, or null while that is not known. */
  onDrawn: drawn.on,
  /** `{fromMs, toMs, tracks}`, or null. */
  loaded: () => loaded,
  redraw: drawSoon,
  /** Whether the motion at the clock's time is still on its way. */
  isBehind: () => pending !== null && !hasTime(loaded),

  /** Says which times the slider offers. */
  offer(fromMs, toMs) {
    range = { fromMs, toMs };
  },
};

const lengthMs = () => Math.min(pieceMs, range.toMs - range.fromMs);
const trailMs = () => lengthMs() / TRAILS_IN_A_PIECE;
const hasTime = (piece) => piece && piece.fromMs <= clock.timeMs - trailMs() + 1 && clock.timeMs <= piece.toMs;
const serves = (piece) => hasTime(piece) && !piece.isStale && stillCovers(piece) && !mayShowMore(piece);
const mayShowMore = ({ isCut, view }) => isCut && camera.view.zoom > view.zoom + 0.4;

/** One request at a time: while the thumb is dragged, the next one starts when the last has been answered. */
async function load() {
  if (clock.isLive() || pending || retry || serves(loaded) || !register.holds("MobileObject")) return;
  const startMs = Math.max(Math.min(clock.timeMs - lengthMs() / 4, range.toMs - lengthMs()), range.fromMs);
  const [fromMs, toMs] = [Math.min(startMs, clock.timeMs) - trailMs(), Math.max(startMs + lengthMs(), clock.timeMs)];
  // Where there are too many, none of the limit goes to objects out of sight.
  const box = camera.box(loaded?.isCut ? 1 : MARGIN_PX);
  const piece = (pending = { fromMs: Math.floor(fromMs), toMs: Math.ceil(toMs), box, view: camera.view });
  try {
    loaded = { ...piece, ...(await fetchTracks(piece, MOST_SHOWN, nextRequest())) };
    report(loaded);
  } catch (error) {
    if (wasAborted(error)) return;
    if (error.status === TOO_LARGE && lengthMs() > PIECE_MS.shortest) pieceMs = lengthMs() / 4;
    else fail(`The past cannot be shown: ${error.message}.`);
  }
  pending = null;
  drawSoon();
}

function report({ isCut, missing }) {
  if (missing.length) fail(`The past is partial: no answer from ${missing.join(", ")}.`);
  else if (!isCut) notices.hide("past");
  else notices.show("past", `Only ${MOST_SHOWN} of the objects are shown. Zoom in, or choose a shorter span.`, WARNING);
}

function fail(text) {
  notices.show("past", text, WARNING);
  retry = setTimeout(reload, RETRY_MS);
}

function reload() {
  clearTimeout(retry);
  nextRequest();
  [pending, retry] = [null, null];
  if (loaded) loaded.isStale = true;
  drawSoon();
}

function drawSoon() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    if (camera.view === camera.goal || !loaded) load();
    const tracks = clock.isLive() || !loaded ? [] : loaded.tracks;
    const fittingMs = (1000 * TRAIL_PX * camera.metresPerPixel()) / (loaded?.speedMs ?? 0);
    const count = drawPast(tracks, clock.timeMs, Math.min(trailMs(), fittingMs));
    drawn.emit(!clock.isLive() && serves(loaded) ? count : null);
  });
}

export function startPast() {
  const whilePast = () => clock.isLive() || drawSoon();
  clock.onMove(drawSoon);
  clock.onSwitch(() => {
    [loaded, pieceMs] = [null, PIECE_MS.longest];
    notices.hide("past");
    reload();
  });
  camera.onMove(whilePast);
  camera.onRest(whilePast);
  appearance.onChange(whilePast);
  address.watch(["object"], whilePast);
  address.watch(["span"], reload);
  register.onChange(reload);
  token.onChange(reload);
  whilePast();
}
