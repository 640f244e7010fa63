// Takes the user to the data: at first, when it arrives, and when they have lost it. There is no other map to go by.
import { button, h } from "../base/dom.js";
import { boundsOf, clamp, northing } from "../base/geo.js";
import { pointXml, select, xml } from "../base/node.js";
import { notices } from "../base/notices.js";
import { countsOf, isWorldwide, register } from "../base/register.js";
import { token } from "../base/token.js";
import { clock } from "../time/clock.js";
import { appearance } from "./appearance.js";
import { camera, pixelsPerDegree, zoomOf } from "./camera.js";
import { onDrawn } from "./pictures.js";

const SAMPLE = 300;
const NEAREST = 5;
const HIGHEST_ZOOM = 17;

const hasData = () => register.areas().some((area) => area.box);
const sizeOf = (area) => [...countsOf([area]).values()].reduce((sum, count) => sum + count, 0);

/** The box of the area with the most objects. Where no area names a place, some objects have to tell. */
async function homeBox() {
  const [area] = register
    .areas()
    .filter((one) => one.box && !isWorldwide(one))
    .sort((a, b) => sizeOf(b) - sizeOf(a));
  if (area) return boundsOf([area.shape]);
  if (!register.areas().length) return null;
  const some = await select(`<select limit="${SAMPLE}"><include>geometry</include></select>`).catch(() => []);
  return boundsOf(some.map(({ geometry }) => geometry));
}

/** Shows all of the data. Given a point to look at, the data fills the window instead. */
export async function goHome(point) {
  const box = await homeBox();
  if (!box) return camera.jump(camera.view);
  if (!point) return camera.jump(camera.fitting(box, HIGHEST_ZOOM));
  const [west, east, low, high] = [box[0], box[2], northing(box[1]), northing(box[3])];
  const zooms = [camera.width / (east - west), camera.height / (high - low)].map(zoomOf);
  const filling = Math.ceil(Math.min(Math.max(...zooms), Math.min(...zooms) + 1.5) * 4) / 4;
  const view = { x: (west + east) / 2, y: (low + high) / 2, zoom: Math.min(filling, HIGHEST_ZOOM) };
  const near = camera.viewWith(point, camera.middle(), view.zoom);
  const spare = (pixels, span) => Math.max((span - pixels / pixelsPerDegree(view.zoom)) / 2, 0);
  const [across, up] = [spare(camera.width, east - west), spare(2 * camera.middle()[1], high - low)];
  camera.jump({
    ...view,
    x: clamp(near.x, view.x - across, view.x + across),
    y: clamp(near.y, view.y - up, view.y + up),
  });
}

/** Says how to begin while the node is empty, and goes to the first data that arrives. */
function awaitData() {
  const node = new URL(".", location.href).href.replace(/\/$/, "");
  const command = h("code", `nexus serve FILE --register ${node}`);
  notices.show("empty", "This node has no data yet. To publish a file, run:", { detail: command });
  const stop = register.onChange(() => {
    if (!hasData()) return;
    stop();
    notices.hide("empty");
    goHome();
  });
}

async function goToNearest() {
  const nearest = xml`<nearest k="${NEAREST}">${pointXml(camera.centre())}</nearest>`;
  const features = await select(xml`<select>${nearest}<include>geometry</include></select>`);
  camera.fit(boundsOf(features.map(({ geometry }) => geometry)), HIGHEST_ZOOM);
}

/** A map that has another reason to be blank is left alone. */
function isLost(map) {
  const isBlank = !map.querySelector("[data-id], .sea") && !document.querySelector("#markers .mobile");
  const isWhole = map.dataset.complete === "true" && clock.isLive() && !appearance.hidden().length;
  return isBlank && isWhole && register.areas().some((area) => area.box && !area.live);
}

export function startGuiding() {
  if (!hasData()) awaitData();
  // A node that has nothing but private positions has no place to show until now.
  token.onChange(() => token.get() && register.areas().every((area) => area.live) && goHome());
  const action = button("Go to the nearest", () => goToNearest().catch(notices.failure), { kind: "small" });
  onDrawn((map) =>
    isLost(map) ? notices.show("lost", "There are no objects here.", { action }) : notices.hide("lost"),
  );
}
