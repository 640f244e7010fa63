// The first view of a node, when the address names none.
import { boundsOf, clamp, northing } from "../base/geo.js";
import { select } from "../base/node.js";
import { countsOf, isWorldwide, register } from "../base/register.js";
import { camera, pixelsPerDegree, zoomOf } from "./camera.js";

const SAMPLE = 300;
const HIGHEST_ZOOM = 17;

const sizeOf = (area) => [...countsOf([area]).values()].reduce((sum, count) => sum + count, 0);

/** The box of the area with the most objects. Where no area names a place, some objects have to tell. */
async function homeBox() {
  const [area] = register
    .areas()
    .filter((one) => one.box && !isWorldwide(one))
    .sort((a, b) => sizeOf(b) - sizeOf(a));
  if (area) return boundsOf(area.shape);
  if (!register.areas().length) return null;
  const some = await select(`<select limit="${SAMPLE}"><include>geometry</include></select>`).catch(() => []);
  return boundsOf(...some.map(({ geometry }) => geometry));
}

/** Shows all of the data. Given a point to look at, the data fills the window instead. */
export async function goHome(point) {
  const box = await homeBox();
  if (!box) return camera.jump(camera.view);
  const [west, east, low, high] = [box[0], box[2], northing(box[1]), northing(box[3])];
  const zooms = [camera.width / (east - west), camera.height / (high - low)].map(zoomOf);
  const fitting = Math.min(...zooms);
  const zoom = point ? Math.ceil(Math.min(Math.max(...zooms), fitting + 1.5) * 4) / 4 : Math.floor(fitting * 4) / 4;
  const view = { x: (west + east) / 2, y: (low + high) / 2, zoom: Math.min(zoom, HIGHEST_ZOOM) };
  if (!point) return camera.jump(view);
  const near = camera.viewWith(point, camera.middle(), view.zoom);
  const spare = (pixels, span) => Math.max((span - pixels / pixelsPerDegree(view.zoom)) / 2, 0);
  const [across, up] = [spare(camera.width, east - west), spare(2 * camera.middle()[1], high - low)];
  camera.jump({
    ...view,
    x: clamp(near.x, view.x - across, view.x + across),
    y: clamp(near.y, view.y - up, view.y + up),
  });
}
