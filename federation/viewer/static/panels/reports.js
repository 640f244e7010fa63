// Shows a report as a table and on the map. Choosing a row singles it out.
import { button, h } from "../base/dom.js";
import { anchorOf, boundsOf, boxShape, lineOf } from "../base/geo.js";
import { missingFrom } from "../base/node.js";
import { titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";
import { shapeLayer } from "../map/overlay.js";
import { dot } from "../map/providers.js";
import { inspect } from "./details.js";
import { MOST_ROWS, cellOf, columnsOf, headingOf, table } from "./tables.js";

const COLOURS = ["#2f6fe0", "#e8590c", "#2f9e44", "#9446d6", "#d62839", "#0c9fb0", "#96622f", "#e64aa9", "#8a8f00"];
const MOST_SHAPES = 5000;

const references = shapeLayer("sketch references");
const all = shapeLayer("results report");
const chosen = shapeLayer("results chosen-row");

/** The colour of a place in a tuple, or of a kind in a rule. */
export const colourAt = (place) => COLOURS[place % COLOURS.length];
export const rowsOf = (answer) => answer.tuples ?? answer.features.map(({ properties }) => properties);

export function clearReport() {
  references.clear();
  all.clear();
  chosen.clear();
}

/** What keeps an answer from being the whole truth. */
export function cautionsOf(answer) {
  const missing = missingFrom(answer);
  const late = "exact" in answer ? "these are the best found so far" : "there may be more";
  return [
    missing.length > 0 && h("p.caution", `The answer is partial: it lacks ${missing.join(", ")}.`),
    answer.cut === "deadline" && h("p.caution", `The time ran out, so ${late}.`),
    answer.cut === "limit" && !answer.next && !answer.omitted && h("p.hint", "There are more than the limit allows."),
  ];
}

/** Draws a report, and the outlines of any boxes that it is relative to. Returns its table. */
export function showReport(answer, boxes = []) {
  clearReport();
  const outlines = boxes.map((box) => ({ geometry: boxShape(box) }));
  references.show(outlines);
  if (!rowsOf(answer).length) return h("p.item.hint", "Nothing matches.");
  const { headings, cells, overview, shapesOf } = (VIEWS[answer.kind] ?? featuresView)(answer);
  const isMapped = overview.some(({ geometry }) => geometry) || shapesOf(0).some(({ geometry }) => geometry);
  if (!isMapped) return table(headings, cells);
  const choose = (index) => {
    [...element.tBodies[0].rows].forEach((row, at) => (row.ariaCurrent = at === index ? "true" : null));
    chosen.show(withHalos(shapesOf(index)));
    fit(shapesOf(index));
  };
  const number = (index) => button(String(index + 1), () => {}, { kind: "small", title: `Show row ${index + 1}` });
  const element = table(
    ["", ...headings],
    cells.map((row, index) => [number(index), ...row]),
  );
  element.classList.add("choosable");
  element.tBodies[0].addEventListener("click", ({ target }) => {
    if (!target.closest(".link, a")) choose(target.closest("tr").sectionRowIndex);
  });
  all.show(withHalos(overview.slice(0, MOST_SHAPES)));
  if (!overview.length) choose(0);
  else fit([...overview, ...outlines]);
  return element;
}

function fit(shapes) {
  camera.fit(boundsOf(shapes.map(({ geometry }) => geometry)));
}

/** Points go on top, each on a disc of the ground's colour. */
export function withHalos(shapes) {
  const isPoint = ({ geometry }) => /Point/.test(geometry?.type);
  const points = shapes.filter(isPoint);
  const discs = { type: "MultiPoint", coordinates: [] };
  for (const { geometry } of points)
    discs.coordinates.push(...(geometry.type === "Point" ? [geometry.coordinates] : geometry.coordinates));
  return [...shapes.filter((shape) => !isPoint(shape)), { geometry: discs, kind: "halo" }, ...points];
}

function tuplesView({ tuples, features }) {
  const objects = new Map(features.map((feature) => [feature.id, feature]));
  const [names, figures] = [Object.keys(tuples[0].ids), Object.keys(tuples[0]).filter((name) => name !== "ids")];
  const shape = (locator, place) => ({ geometry: objects.get(locator)?.geometry, locator, colour: colourAt(place) });
  const members = ({ ids }) => names.map((name, place) => shape(ids[name], place));
  // From the first object to each other one. Tuples that share two objects share their line.
  const ties = (rows) => {
    const ends = rows.flatMap(({ ids }) => names.slice(1).map((name) => `${ids[names[0]]} ${ids[name]}`));
    const lines = [...new Set(ends)].map((two) => two.split(" ").map((one) => anchorOf(objects.get(one)?.geometry)));
    return lines.filter((line) => line.every(Boolean)).map((line) => ({ geometry: lineOf(line), kind: "tie" }));
  };
  const named = (locator) => objectLink(locator, objects.has(locator) ? titleOf(objects.get(locator)) : undefined);
  const listed = tuples.slice(0, MOST_ROWS);
  const each = new Map(tuples.flatMap(members).map((one) => [one.locator, one]));
  return {
    headings: [
      ...figures.map(headingOf),
      ...names.map((name, place) => h("span.tag", dot(name, colourAt(place)), name)),
    ],
    cells: listed.map((row) => [...figures.map((name) => cellOf(row[name])), ...names.map((n) => named(row.ids[n]))]),
    overview: [...ties(listed), ...each.values()],
    shapesOf: (index) => [...members(tuples[index]), ...ties([tuples[index]])],
  };
}

/** All rules at once would cover the map, so one shows at a time: its instances, with a colour for each kind. */
function rulesView({ features }) {
  const cells = features.slice(0, MOST_ROWS).map(({ properties: rule }) => {
    const kinds = rule.ratios.map(({ kind }) => kind);
    const tags = (side) => side.map((kind) => h("span.tag", dot(kind, colourAt(kinds.indexOf(kind))), kind));
    return [tags(rule.if), tags(rule.then), ...[rule.probability, rule.participation, rule.instances].map(cellOf)];
  });
  const shapesOf = (index) => {
    const { geometry, properties } = features[index];
    const points = (place) => ({ type: "MultiPoint", coordinates: geometry.coordinates.map((line) => line[place]) });
    const kinds = properties.ratios.map((_, place) => ({ geometry: points(place), colour: colourAt(place) }));
    return [{ geometry, kind: "tie" }, ...kinds.map((shape) => ({ ...shape, kind: "small" }))];
  };
  return { headings: ["if", "then", "probability", "participation", "instances"], cells, overview: [], shapesOf };
}

/** Any other rows, such as trajectories. A line has a dot where it ends. */
function featuresView({ features }) {
  // A link stands for the object's id, and what is said of each point or part of a line is too long for a cell.
  const isBrief = ([name, value], _, row) =>
    !["times", "predicted"].some((long) => name === long && Array.isArray(value)) &&
    !(name === "id" && row.some(([other]) => other === "locator"));
  const rows = features.map(({ properties }) => ({
    ...("locator" in properties && { locator: properties.locator }),
    ...Object.fromEntries(Object.entries(properties).filter(isBrief)),
  }));
  const isLocator = (value) => typeof value === "string" && value.startsWith("nexus:");
  const [headings, cells] = columnsOf(rows, (value) => (isLocator(value) ? objectLink(value) : null));
  // Several rows of one object share its colour.
  const owners = rows.map((row, index) => row.locator ?? index);
  const places = new Map([...new Set(owners)].map((owner, place) => [owner, place]));
  const colourOf = (index) => colourAt(places.get(owners[index]));
  const shapesOf = (index) => {
    const [{ geometry }, colour] = [features[index], colourOf(index)];
    const lines = { LineString: [geometry?.coordinates], MultiLineString: geometry?.coordinates }[geometry?.type];
    const end = lines?.at(-1)?.at(-1);
    return [{ geometry, colour }, ...(end ? [{ geometry: { type: "Point", coordinates: end }, colour }] : [])];
  };
  if (features[0].geometry) cells.forEach((row, index) => (row[0] = h("span.tag", dot("", colourOf(index)), row[0])));
  return { headings, cells, overview: features.flatMap((_, index) => shapesOf(index)), shapesOf };
}

function objectLink(locator, title = locator.split("/").slice(2).join("/")) {
  return button(title, () => inspect(locator, { approach: true }), { kind: "link" });
}

const VIEWS = { tuples: tuplesView, rules: rulesView };
