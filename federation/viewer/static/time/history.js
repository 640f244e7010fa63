// Reads where mobile objects have been.
import { DEVICE } from "../augmented/reminders.js";
import { bearingOf, between, northing } from "../base/geo.js";
import { awql, missingFrom, xml } from "../base/node.js";
import { isoOf } from "./clock.js";

const inside = (box) => (box ? xml`<during><intersects><box>${box.join(" ")}</box></intersects></during>` : "");

/** Up to `most` objects' motion in a box, or anywhere. Each has `parts`, between which it is nowhere known. */
export async function fetchTracks({ fromMs, toMs, box }, most, signal) {
  const answer = await awql(
    xml`<trajectories type="MobileObject" from="${isoOf(fromMs)}" to="${isoOf(toMs)}" limit="${most}">${inside(box)}</trajectories>`,
    { signal },
  );
  const tracks = answer.trajectories
    .filter(({ id }) => id !== DEVICE)
    .map(({ id, locator, type, attributes, parts }) => ({
      id,
      locator,
      type,
      name: attributes.name,
      parts: parts.map(({ times, coordinates }) => ({
        timesMs: times.map(Date.parse),
        points: coordinates,
        northings: coordinates.map(([, lat]) => northing(lat)),
      })),
    }));
  return {
    tracks,
    speedMs: usualSpeedMs(answer.trajectories),
    isCut: Boolean(answer.next),
    missing: missingFrom(answer),
  };
}

/** The speed of the faster ones, in metres a second: many may be moored or parked. */
function usualSpeedMs(rows) {
  const speeds = rows.map((row) => (row.length_m * 1000) / (Date.parse(row.to) - Date.parse(row.from)) || 0);
  return speeds.sort((a, b) => a - b)[Math.floor(speeds.length * 0.9)] ?? 0;
}

/** One object's stay in a box, or anywhere, that lies nearest to a time. Null if there never was one. */
export async function nearestStay(timeMs, box, signal) {
  const { periods } = await awql(
    xml`<periods type="MobileObject">${inside(box)}<nearestInTime time="${isoOf(timeMs)}" k="1"/></periods>`,
    { signal },
  );
  const stays = periods.map((row) => ({ fromMs: Date.parse(row.from), toMs: Date.parse(row.to) }));
  const away = ({ fromMs, toMs }) => Math.max(fromMs - timeMs, timeMs - toMs);
  return stays.reduce((best, stay) => (best && away(best) <= away(stay) ? best : stay), null);
}

/** The number of a part's fixes up to a time. */
export function fixesUntil({ timesMs }, timeMs) {
  let [low, high] = [0, timesMs.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (timesMs[middle] <= timeMs) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Where a part is at a time within it, and its heading, which is null at rest. */
export function stateIn(part, timeMs) {
  const end = Math.min(fixesUntil(part, timeMs), part.points.length - 1);
  const start = Math.max(end - 1, 0);
  const [from, to] = [part.points[start], part.points[end]];
  const share = (timeMs - part.timesMs[start]) / (part.timesMs[end] - part.timesMs[start] || 1);
  return {
    point: between(from, to, share),
    heading: from[0] === to[0] && from[1] === to[1] ? null : bearingOf(from, to),
  };
}

export const partAt = ({ parts }, timeMs) =>
  parts.find(({ timesMs }) => timesMs[0] <= timeMs && timeMs <= timesMs.at(-1));
