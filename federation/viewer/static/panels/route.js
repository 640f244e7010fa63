// Directions between two places, and the area that can be reached from one.
import { position } from "../augmented/position.js";
import { address } from "../base/address.js";
import { button, choice, fill, h, icon, iconButton, problem, section, toggle } from "../base/dom.js";
import { latest, wasAborted } from "../base/events.js";
import { anchorOf, boundsOf, parsePoint, pointText } from "../base/geo.js";
import { ask, missingFrom } from "../base/node.js";
import { durationText, lengthText, titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";
import { marker, shapeLayer } from "../map/overlay.js";
import { findRoute, routeLayer } from "../map/way.js";
import { panel } from "./panel.js";
import { finder, placeAt } from "./search.js";

const MODES = { walk: [icon("walk"), "Walk"], bike: [icon("bike"), "Bike"], car: [icon("car"), "Car"] };
const MINUTES = { "": "Off", 2: "2", 5: "5", 10: "10", 15: "15", 30: "30" };

const reach = shapeLayer("reach");
const drawRoute = routeLayer();
const turn = shapeLayer("turn");
const [nextRoute, nextReach] = [latest(), latest()];
const [modes, minuteChoice, directions, reachNote] = [
  h("div.modes"),
  h("div"),
  h("div.directions", { "aria-live": "polite" }),
  h("div"),
];
const ends = { from: endpoint("from", "Start", "A"), to: endpoint("to", "Destination", "B") };
let [mode, minutes] = ["walk", ""];

const manner = () => ({ mode, step_free: address.get("step_free") === "true" || null });
const placed = (point) => ({ point, level: address.number("level") });

/** One end of the route: a field, and a pin that can be dragged. `place` is `{point, level, name}` or null. */
function endpoint(key, label, letter) {
  const chosen = (feature) => {
    const { level } = feature.properties;
    const point = anchorOf(feature.geometry);
    self.set(point && { point, level: Number.isFinite(level) ? level : null, name: titleOf(feature) });
    update({ fit: true });
  };
  const dropped = (point) => {
    self.set(placed(point));
    update();
  };
  const { input, list } = finder(key, label, chosen);
  const pin = marker(h(`div.end.${key}`, letter), { onDrop: dropped });
  const self = {
    place: null,
    element: h("div", h("div.row", h(`span.end.${key}`, letter), input), list),
    set(place) {
      self.place = place;
      input.value = place ? (place.name ?? titleOf(placeAt(place.point))) : "";
      if (place) pin.moveTo(place.point);
      else pin.remove();
      address.set({ [key]: place && pointText(place.point), [`${key}_level`]: place?.level });
    },
    /** The place that the address holds. */
    recalled() {
      const point = parsePoint(address.get(key));
      return point && { point, level: address.number(`${key}_level`) };
    },
  };
  return self;
}

function update({ fit = false } = {}) {
  address.set({ mode: mode === "walk" ? null : mode, minutes });
  showRoute(fit);
  showReach();
}

async function showRoute(fit) {
  const [from, to, signal] = [ends.from.place, ends.to.place, nextRoute()];
  turn.clear();
  if (!from || !to) {
    drawRoute(null);
    return fill(directions, h("p.hint", `Search for the ${from ? "destination" : "start"}, or click it on the map.`));
  }
  directions.ariaBusy = "true";
  try {
    const route = await findRoute(from, to, manner(), signal);
    const { length_m, duration_s, steps } = route.properties;
    drawRoute(route, from.point, to.point);
    const total = h("p.total", h("strong", durationText(duration_s)), ` ${lengthText(length_m)}`);
    fill(directions, total, partial(route), h("ol.steps", steps.map(stepItem)));
    if (fit) camera.fit(boundsOf([route.geometry]));
  } catch (error) {
    if (wasAborted(error)) return;
    drawRoute(null);
    fill(directions, problem(error));
  }
  directions.ariaBusy = null;
}

function partial(answer) {
  const missing = missingFrom(answer);
  return missing.length > 0 && h("p.caution", `This lacks the ways of ${missing.join(", ")}, which gave no answer.`);
}

function stepItem({ instruction, length_m, at, level }, _, steps) {
  const indoors = steps.some((step) => step.level);
  const visit = () => {
    if (indoors) address.set({ level });
    turn.show([{ geometry: { type: "Point", coordinates: at } }]);
    camera.fit([...at, ...at], Math.max(camera.goal.zoom, indoors ? 19 : 18));
  };
  const label = [
    h("span.grow", instruction),
    indoors && level != null && h("span.badge", `Level ${level}`),
    length_m > 0 && h("span.hint", lengthText(length_m)),
  ];
  return h("li", button(label, visit, { kind: "item" }));
}

async function showReach() {
  const [from, signal] = [ends.from.place, nextReach()];
  fill(reachNote, minutes && !from ? h("p.hint", "Choose the start first.") : null);
  if (!minutes || !from) return reach.clear();
  try {
    const query = { from: pointText(from.point), from_level: from.level, minutes, ...manner(), f: "geojson" };
    const area = await ask("reachable", { query, signal });
    const { geometry } = area;
    fill(reachNote, partial(area));
    reach.show([{ geometry }]);
    if (!ends.to.place) camera.fit(boundsOf([geometry]));
  } catch (error) {
    if (wasAborted(error)) return;
    reach.clear();
    fill(reachNote, problem(error));
  }
}

function setMode(chosen) {
  mode = chosen;
  update();
}

function setMinutes(chosen) {
  minutes = chosen;
  update();
}

function setStepFree(on) {
  address.set({ step_free: on || null });
  update();
}

function swap() {
  const [from, to] = [ends.from.place, ends.to.place];
  ends.from.set(to);
  ends.to.set(from);
  update();
}

/** Opens the directions to a place, from the user's position if that is known. */
export function routeTo(place) {
  panel.open("route");
  ends.to.set(place);
  update({ fit: true });
}

export const routeView = {
  title: "Route",
  body: h(
    "div.stack",
    modes,
    h(
      "div.row.ends",
      h("div.grow.stack.tight", ends.from.element, ends.to.element),
      iconButton("swap", "Swap start and destination", swap),
    ),
    directions,
    section("Minutes from the start", minuteChoice, reachNote),
  ),
  open({ recalled }) {
    mode = Object.hasOwn(MODES, address.get("mode")) ? address.get("mode") : "walk";
    minutes = String(address.number("minutes") ?? "");
    fill(
      modes,
      choice("Mode", MODES, mode, setMode),
      toggle("Avoid stairs", address.get("step_free") === "true", setStepFree),
    );
    fill(minuteChoice, choice("Minutes", MINUTES, minutes, setMinutes));
    ends.from.set(
      ends.from.recalled() ?? (position.point && { point: position.point, level: position.level, name: "My position" }),
    );
    ends.to.set(ends.to.recalled());
    update({ fit: !recalled });
  },
  pick(point) {
    (ends.from.place ? ends.to : ends.from).set(placed(point));
    update();
  },
  close() {
    ends.from.set(null);
    ends.to.set(null);
    [mode, minutes] = ["walk", ""];
    directions.ariaBusy = null;
    address.set({ step_free: null });
    update();
  },
};
