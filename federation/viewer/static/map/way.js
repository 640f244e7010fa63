// Asks the navigation service for a route, and draws it level by level.
import { address } from "../base/address.js";
import { lineOf, pointText } from "../base/geo.js";
import { ask } from "../base/node.js";
import { shapeLayer } from "./overlay.js";

/** `from` and `to` are `{point, level}`; `manner` has the other parameters, such as `mode`. */
export function findRoute(from, to, manner, signal) {
  const query = { from: pointText(from.point), to: pointText(to.point), from_level: from.level, to_level: to.level };
  return ask("route", { query: { ...query, ...manner, f: "geojson" }, signal });
}

/** The stretches of a route that lie on one level each. A stair belongs to both of its levels. */
function stretchesOf({ geometry: { coordinates }, properties: { levels = [] } }) {
  const stretches = [];
  coordinates.forEach((point, index) => {
    const [level, last] = [levels[index] ?? 0, stretches.at(-1)];
    last?.points.push(point);
    if (last?.level !== level) stretches.push({ level, points: last ? last.points.slice(-2) : [point] });
  });
  return stretches;
}

/**
 * Returns the function that draws a route, or none, and dots the way to it from the points that were asked for.
 * What is on another level than the map's is drawn faintly.
 */
export function routeLayer() {
  const layer = shapeLayer("route");
  let [route, gaps] = [null, []];
  const draw = () => {
    const stretches = route ? stretchesOf(route) : [];
    const isHere = ({ level }) => level === (address.number("level") ?? 0);
    const shapes = (kind, wanted) => wanted.map(({ points }) => ({ geometry: lineOf(points), kind }));
    const here = stretches.filter(isHere);
    layer.show([
      ...gaps,
      ...shapes(
        "elsewhere",
        stretches.filter((one) => !isHere(one)),
      ),
      ...shapes("casing", here),
      ...shapes("way", here),
    ]);
  };
  address.watch(["level"], draw);
  return (next, from, to) => {
    route = next;
    const line = route?.geometry.coordinates;
    gaps = from
      ? [
          [from, line[0]],
          [line.at(-1), to],
        ].map((ends) => ({ geometry: lineOf(ends), kind: "ray" }))
      : [];
    draw();
  };
}
