// Geometry on [longitude, latitude] points and GeoJSON. Distances are on a sphere: they serve the display only.
const RADIANS = Math.PI / 180;
export const METRES_PER_DEGREE = 111_195;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const wrap = (degrees) => degrees - 360 * Math.round(degrees / 360);
export const northing = (lat) => Math.asinh(Math.tan(clamp(lat, -89, 89) * RADIANS)) / RADIANS;
export const latitude = (y) => Math.atan(Math.sinh(y * RADIANS)) / RADIANS;
export const pointText = (point, between = ",") => point.map((one) => +one.toFixed(7)).join(between);
export const pointAt = (coordinates) => ({ type: "Point", coordinates });
export const lineOf = (coordinates) => ({ type: "LineString", coordinates });
export const between = (a, b, share) => [wrap(a[0] + wrap(b[0] - a[0]) * share), a[1] + (b[1] - a[1]) * share];

export function parsePoint(text) {
  const found = /^\s*(-?\d+(?:\.\d+)?)\s*[, ]\s*(-?\d+(?:\.\d+)?)\s*$/.exec(text ?? "");
  return found && Math.abs(found[1]) <= 180 && Math.abs(found[2]) <= 90 ? [+found[1], +found[2]] : null;
}

/** Metres east and north of an origin. */
function offset(origin, point) {
  const shrink = Math.cos(((origin[1] + point[1]) / 2) * RADIANS);
  return [wrap(point[0] - origin[0]) * shrink * METRES_PER_DEGREE, (point[1] - origin[1]) * METRES_PER_DEGREE];
}

export function distanceM(a, b) {
  const half = (degrees) => Math.sin((degrees * RADIANS) / 2) ** 2;
  const chord = half(b[1] - a[1]) + Math.cos(a[1] * RADIANS) * Math.cos(b[1] * RADIANS) * half(b[0] - a[0]);
  return (2 * Math.asin(Math.min(Math.sqrt(chord), 1)) * METRES_PER_DEGREE) / RADIANS;
}

export const bearingOf = (from, to) => (Math.atan2(...offset(from, to)) / RADIANS + 360) % 360;

export function moved([lon, lat], bearing, metres) {
  const degrees = metres / METRES_PER_DEGREE;
  const east = (degrees * Math.sin(bearing * RADIANS)) / Math.cos(lat * RADIANS);
  return [wrap(lon + east), clamp(lat + degrees * Math.cos(bearing * RADIANS), -90, 90)];
}

export function circleOf(centre, radiusM) {
  return { type: "Polygon", coordinates: [Array.from({ length: 73 }, (_, step) => moved(centre, step * 5, radiusM))] };
}

/** A box as a polygon, or as a point if it has no size. */
export function boxShape([west, south, east, north]) {
  if (west === east && south === north) return pointAt([west, south]);
  const right = east < west ? east + 360 : east;
  const corners = [west, right, right, west].map((lon, at) => [lon, at < 2 ? south : north]);
  return { type: "Polygon", coordinates: [corners] };
}

/** A geometry as runs of points: `{points, closed}` for each ring, line and lone point. */
export function runsOf(geometry) {
  if (!geometry) return [];
  if (geometry.type === "GeometryCollection") return geometry.geometries.flatMap(runsOf);
  const parts = geometry.type.startsWith("Multi") ? geometry.coordinates : [geometry.coordinates];
  const closed = geometry.type.endsWith("Polygon");
  const runs = closed ? parts.flat() : geometry.type.endsWith("Point") ? parts.map((point) => [point]) : parts;
  return runs.filter((points) => points[0]?.length).map((points) => ({ points, closed }));
}

/** The least and the greatest of points' longitudes (axis 0) or latitudes (axis 1). */
export function rangeOf(points, axis) {
  const widen = ([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])];
  return points.reduce(widen, [Infinity, -Infinity]);
}

/**
 * West, south, east, north of a list of geometries, or null.
 * The box goes across the antimeridian if it then fits in half the world, and its east is then more than 180.
 */
export function boundsOf(geometries) {
  const runs = geometries.flatMap(runsOf).map(({ points }) => points);
  if (!runs.length) return null;
  const [south, north] = rangeOf(runs.flat(), 1);
  const spans = runs.map((points) => rangeOf(points, 0)).sort((a, b) => a[0] - b[0]);
  let reached = spans[0][1];
  for (const [west, east] of spans) {
    if (west - reached > 180) return [west, south, reached + 360, north];
    reached = Math.max(reached, east);
  }
  return [spans[0][0], south, reached, north];
}

/** The point of a geometry that is nearest to a point: the point itself, if it lies inside. */
export function nearestOn(geometry, point) {
  let [best, leastM, inside] = [null, Infinity, false];
  for (const { points, closed } of runsOf(geometry)) {
    points.forEach((end, index) => {
      const start = points[Math.max(index - 1, 0)];
      const [[ax, ay], [bx, by]] = [offset(point, start), offset(point, end)];
      const [dx, dy] = [bx - ax, by - ay];
      const share = clamp(-(ax * dx + ay * dy) / (dx * dx + dy * dy) || 0, 0, 1);
      const metres = Math.hypot(ax + dx * share, ay + dy * share);
      if (metres < leastM) [best, leastM] = [between(start, end, share), metres];
      if (closed && ay > 0 !== by > 0 && ax - (ay * dx) / dy > 0) inside = !inside;
    });
  }
  return inside ? point : best;
}

export function distanceToM(geometry, point) {
  const nearest = nearestOn(geometry, point);
  return nearest ? distanceM(point, nearest) : Infinity;
}

/** A point on a geometry, near its middle. */
export function anchorOf(geometry) {
  const box = boundsOf([geometry]);
  return box && nearestOn(geometry, [wrap((box[0] + box[2]) / 2), (box[1] + box[3]) / 2]);
}
