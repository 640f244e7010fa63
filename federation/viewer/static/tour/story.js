// The tour's chapters: the walk through a foreign city that the NEXUS paper opens with.
//
// The places are the node's TourStop objects, and every step asks the node what any application would.
// A chapter has a `title`, `words`, and the `action` that the button runs to reach the next one.
import { pointAlong, stopPointing } from "../augmented/pointing.js";
import { position } from "../augmented/position.js";
import { reminders } from "../augmented/reminders.js";
import { towers } from "../augmented/towers.js";
import { address } from "../base/address.js";
import { button, h } from "../base/dom.js";
import { anchorOf, bearingOf, boundsOf, distanceToM, nearestOn } from "../base/geo.js";
import { pointXml, select, xml } from "../base/node.js";
import { notices } from "../base/notices.js";
import { token } from "../base/token.js";
import { durationText, lengthText, titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";
import { findRoute, routeLayer } from "../map/way.js";
import { fetchObject } from "../panels/details.js";
import { objectItem } from "../panels/here.js";
import { splitAt, stepsOf, walk } from "./walking.js";

export const ROLES = ["station", "building", "museum", "exhibit", "shop"];

const drawRoute = routeLayer();
const placeOf = ({ geometry, properties }) => ({ point: anchorOf(geometry), level: properties.level });
const textOf = ({ properties }) => properties.text && h("p.prose", String(properties.text));
const aside = (...content) => h("p.hint", content);

/** `stops` has a TourStop for each role. When the signal aborts, the tour leaves the map as it found it. */
export function chaptersOf(stops, signal) {
  const trip = { stops, signal, ahead: [], route: null, house: null, seen: null, reminder: null, fired: false };
  const stopListening = reminders.onFired((reminder) => (trip.fired ||= reminder === trip.reminder));
  signal.addEventListener("abort", () => {
    stopListening();
    reminders.remove(trip.reminder);
    stopPointing();
    drawRoute(null);
    address.set({ level: null });
  });
  return [arrival, route, curiosity, answer, promise, entrance, exhibit, wayBack, offer].map(
    (chapter) => () => chapter(trip),
  );
}

/** The real object that a stop is about, or else the stop itself. */
function subjectOf({ stops, signal }, role) {
  return stops[role].properties.about ? fetchObject(stops[role].properties.about, signal) : stops[role];
}

async function plan(trip, to) {
  trip.route = await findRoute(
    { point: position.point, level: position.level },
    placeOf(to),
    { mode: "walk" },
    trip.signal,
  );
  trip.ahead = stepsOf(trip.route);
  drawRoute(trip.route);
}

async function go(trip, to) {
  await plan(trip, to);
  await walk(trip.ahead, trip.house, trip.signal);
}

function arrival(trip) {
  const { station, museum } = trip.stops;
  return {
    title: `You arrive at ${titleOf(station)}`,
    words: [textOf(station), aside("The blue dot is you.")],
    enter() {
      position.place(placeOf(station).point);
      camera.fit(boundsOf([station.geometry]));
    },
    label: `Find the way to ${titleOf(museum)}`,
    action: () => plan(trip, museum),
  };
}

function route(trip) {
  const { length_m, duration_s, steps } = trip.route.properties;
  return {
    title: `${durationText(duration_s)} on foot, ${lengthText(length_m)}`,
    words: [
      h("p", `${steps[0].instruction}.`),
      aside("The node worked this out from the streets of all its providers."),
    ],
    enter: () => camera.fit(boundsOf([trip.route.geometry])),
    label: "Set off",
    async action() {
      const [before, after] = splitAt(trip.ahead, trip.stops.building.geometry);
      await walk(before, null, trip.signal);
      trip.ahead = after;
    },
  };
}

function curiosity(trip) {
  return {
    title: "What is that building?",
    words: textOf(trip.stops.building),
    label: "Point at it",
    async action() {
      const { geometry } = await subjectOf(trip, "building");
      const [near, middle] = [nearestOn(geometry, position.point), anchorOf(geometry)];
      for (const target of [middle, near]) {
        trip.seen = await pointAlong(bearingOf(position.point, target));
        if (trip.seen && distanceToM(trip.seen.geometry, middle) < 1) return;
      }
      if (!trip.seen) throw new Error("the node finds nothing in that direction");
    },
  };
}

function answer(trip) {
  const needsToken = aside(
    "Without the token, this page watches for the reminder itself. The node's location service does it if you ",
    button(
      "enter the token",
      () => token.ask("Sending your position").then(() => needsToken.remove(), notices.failure),
      { kind: "link" },
    ),
    ".",
  );
  return {
    title: `It is ${titleOf(trip.seen)}`,
    words: [objectItem(trip.seen), !token.get() && needsToken],
    enter: () => camera.fit(boundsOf([trip.seen.geometry, { type: "Point", coordinates: position.point }])),
    label: "Remind me on the way back",
    async action() {
      trip.reminder = await reminders.add(trip.seen);
      notices.hide("reminder");
      stopPointing();
    },
  };
}

function promise(trip) {
  const watcher = trip.reminder.end
    ? "Your position now goes to the location service, where a continuous query waits for you to come near again."
    : "This page will tell you when you come near again. Your position is not reported to the location service.";
  return {
    title: "The reminder is set",
    words: h("p", watcher),
    label: "Walk on to the museum",
    action: () => walk(trip.ahead, null, trip.signal),
  };
}

function entrance(trip) {
  const { museum, exhibit } = trip.stops;
  return {
    title: `At ${titleOf(museum)}`,
    words: textOf(museum),
    label: `Go in to ${titleOf(exhibit)}`,
    async action() {
      const around = xml`<intersects>${pointXml(placeOf(exhibit).point)}</intersects>`;
      trip.house = (
        await select(xml`<select type="Building"><where>${around}</where></select>`, trip.signal)
      )[0]?.geometry;
      trip.exhibit = await subjectOf(trip, "exhibit");
      await go(trip, exhibit);
    },
  };
}

function exhibit(trip) {
  return {
    title: titleOf(trip.stops.exhibit),
    words: [textOf(trip.stops.exhibit), objectItem(trip.exhibit)],
    label: "Leave, and walk back",
    async action() {
      await go(trip, trip.stops.building);
      await reminders.settled(trip.reminder);
    },
  };
}

function wayBack(trip) {
  return {
    title: trip.fired ? "Your reminder fires" : `Back at ${titleOf(trip.seen)}`,
    words: [h("p", `Here is ${titleOf(trip.seen)} again. But there are presents to buy first.`), objectItem(trip.seen)],
    label: "Stroll into town",
    async action() {
      notices.hide("reminder");
      await go(trip, trip.stops.shop);
      await towers.settled();
      drawRoute(null);
    },
  };
}

function offer({ stops: { shop } }) {
  const tower = towers.inSight.find((one) => titleOf(one) === titleOf(shop)) ?? towers.inSight[0];
  return {
    title: tower ? "A tower appears" : `At ${titleOf(shop)}`,
    words: [
      textOf(shop),
      tower && objectItem(tower),
      aside("Now drag the blue dot to walk on by yourself, or click anything on the map."),
    ],
    label: "Finish",
  };
}
