// Puts the viewer together.
import { startLive } from "./augmented/live.js";
import { startPosition } from "./augmented/position.js";
import { startReminders } from "./augmented/reminders.js";
import { startTowers } from "./augmented/towers.js";
import { address } from "./base/address.js";
import { anchorOf, northing, parsePoint } from "./base/geo.js";
import { register } from "./base/register.js";
import { camera } from "./map/camera.js";
import { startFurniture } from "./map/furniture.js";
import { onPick } from "./map/gestures.js";
import { goHome, startGuiding } from "./map/home.js";
import { objectAt, startPictures } from "./map/pictures.js";
import { consoleView } from "./panels/console.js";
import { inspect, showDetails } from "./panels/details.js";
import { hereView } from "./panels/here.js";
import { layersView } from "./panels/layers.js";
import { panel } from "./panels/panel.js";
import { routeView } from "./panels/route.js";
import { startSearch } from "./panels/search.js";
import { serversView } from "./panels/servers.js";
import { sketchView } from "./panels/sketch.js";
import { startSlider } from "./time/slider.js";
import { offerTour } from "./tour/tour.js";

const AGGREGATES = ".Block, .BuiltUpArea, .Cluster";

function pick(pixel) {
  const point = camera.toPoint(pixel);
  if (panel.current()?.pick) return panel.current().pick(point);
  const drawnOver = document.elementsFromPoint(...pixel).find((element) => element.matches("#map [data-id]"));
  const element = drawnOver ?? objectAt(pixel);
  if (element?.matches(AGGREGATES)) camera.zoomBy(1.5, pixel);
  else if (element) inspect(element.dataset.id, { point });
  else if (address.get("object")) panel.back();
}

function followAddress() {
  const [centre, zoom, object] = [parsePoint(address.get("at")), address.number("zoom"), address.get("object")];
  if (centre) camera.jump({ x: centre[0], y: northing(centre[1]), zoom: zoom ?? 17 });
  panel.follow();
  if (object) inspect(object, { approach: !centre, still: true });
}

await register.start();

panel.addTab("here", "Here", "pin", hereView);
panel.addTab("route", "Route", "route", routeView);
panel.addTab("layers", "Layers", "layers", layersView);
panel.addTab("sketch", "Sketch", "sketch", sketchView);
panel.addTab("query", "Query", "code", consoleView);
panel.addTab("servers", "Servers", "servers", serversView);

const stops = await offerTour(!location.hash);
if (!parsePoint(address.get("at"))) await goHome(stops && anchorOf(stops.museum.geometry));
followAddress();

onPick(pick);
startPictures();
startGuiding();
startSlider();
startPosition();
startFurniture();
startSearch((feature) =>
  feature.id ? inspect(feature.id, { approach: true }) : showDetails(feature, { approach: true }),
);
startTowers(inspect);
startReminders(inspect);
startLive();
register.onChange(() => offerTour(false));
