// Moves the user along a route, with the camera and the level following.
import { position } from "../augmented/position.js";
import { address } from "../base/address.js";
import { prefersStillness } from "../base/dom.js";
import { animate } from "../base/events.js";
import { between, distanceM, distanceToM } from "../base/geo.js";
import { camera } from "../map/camera.js";

const STEP_M = 1;
const OUTDOORS = { zoom: 18, speedMs: 35 };
const INDOORS = { zoom: 19.5, speedMs: 14 };

/** A route as places `{point, level}`, at most a step apart. */
export function stepsOf({ geometry: { coordinates }, properties: { levels = [] } }) {
  return coordinates.flatMap((point, index) => {
    const before = coordinates[Math.max(index - 1, 0)];
    const length = Math.max(Math.ceil(distanceM(before, point) / STEP_M), 1);
    const levelAt = (share) => levels[share < 0.5 ? Math.max(index - 1, 0) : index] ?? 0;
    return Array.from({ length }, (_, n) => ({
      point: between(before, point, (n + 1) / length),
      level: levelAt((n + 1) / length),
    }));
  });
}

/** The steps up to the one nearest to a geometry, and those from there on. */
export function splitAt(steps, geometry) {
  const distances = steps.map(({ point }) => distanceToM(geometry, point));
  const nearest = distances.indexOf(Math.min(...distances));
  return [steps.slice(0, nearest + 1), steps.slice(nearest)];
}

/** Walks the steps. Within `house`, a geometry, the map shows the floor and the pace is slower. */
export async function walk(steps, house, signal) {
  const isIndoors = ({ point }) => Boolean(house) && distanceToM(house, point) === 0;
  let start = 0;
  while (start < steps.length) {
    const indoors = isIndoors(steps[start]);
    const turn = steps.findIndex((step, index) => index > start && isIndoors(step) !== indoors);
    await walkEvenly(steps.slice(start, turn < 0 ? undefined : turn), indoors, signal);
    start = turn < 0 ? steps.length : turn;
  }
}

async function walkEvenly(steps, indoors, signal) {
  const { zoom, speedMs } = indoors ? INDOORS : OUTDOORS;
  const stand = ({ point, level }) => {
    position.place(point, indoors ? level : null);
    address.set({ level: indoors ? level : null });
  };
  stand(steps[0]);
  if (camera.goal.zoom !== zoom) await camera.fly(camera.viewWith(steps[0].point, camera.middle(), zoom), 700);
  let next = 1;
  await animate(prefersStillness() ? 0 : (steps.length * STEP_M * 1000) / speedMs, signal, (share) => {
    // However slow the frames, no step is left out: a fence or a tower may lie on any of them.
    while (next <= share * (steps.length - 1)) stand(steps[next++]);
    camera.reveal(position.point, 0.22);
  });
  signal.throwIfAborted();
}
