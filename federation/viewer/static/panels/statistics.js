// The answer to a <summarize> in the console: a table with bars, and a coloured map where the groups have places.
import { button, fill, h, shown } from "../base/dom.js";
import { boundsOf } from "../base/geo.js";
import { count, several, spelled } from "../base/words.js";
import { camera } from "../map/camera.js";
import { numberText, showChoropleth } from "../map/choropleth.js";
import { MOST_ROWS } from "./tables.js";

const titleOf = (name) =>
  spelled(name.replace(/_m2?$/, "")) + (/_m2$/.test(name) ? " (m²)" : /_m$/.test(name) ? " (m)" : "");

/** How a row names its group for one key. */
function nameIn(row, key) {
  const value = row[`${key}_name`] ?? row[key];
  if (value === undefined) return "all";
  if (value === null) return "none";
  if (value.west === undefined)
    return `${key}_name` in row && !row[`${key}_name`] ? value.split("/").at(-1) : shown(value);
  return [value.west + value.east, value.south + value.north].map((twice) => +(twice / 2).toFixed(5)).join(", ");
}

function picker(label, options, choose) {
  const select = h(
    "select.grow",
    { "aria-label": label, onchange: () => choose(select.selectedIndex) },
    options.map((text) => h("option", text)),
  );
  return options.length > 1 && select;
}

/** One map shows one value of each key that is no place. Totals come first. */
function slicesOf({ features, keys, drawn }) {
  const others = drawn ? keys.filter((key) => key !== drawn) : [];
  const slices = new Map();
  for (const feature of features) {
    const id = JSON.stringify(others.map((key) => (key in feature.properties ? [feature.properties[key]] : 0)));
    const title = () => others.map((key) => `${spelled(key)}: ${textOf(nameIn(feature.properties, key))}`).join(", ");
    if (!slices.has(id)) slices.set(id, { id, title: title(), features: [] });
    slices.get(id).features.push(feature);
  }
  const totals = ({ features: [{ properties }] }) => others.filter((key) => !(key in properties)).length;
  const byTitle = (a, b) => a.title.localeCompare(b.title, "en", { numeric: true });
  return [...slices.values()].sort((a, b) => totals(b) - totals(a) || byTitle(a, b));
}

const textOf = (content) => h("span", content).textContent;

/** A district that holds others would hide them. */
function drawable(features) {
  const placed = features.filter(({ geometry }) => geometry);
  const lowest = placed.filter(({ properties }) => !properties.rolled_up);
  return lowest.length ? lowest : placed;
}

function groupTable({ keys, measures, drawn }, features, measure, colourOf) {
  if (!features.length) return h("p.item.hint", "Nothing matches.");
  const named = drawn ? [drawn] : keys;
  const plain = features.filter(({ properties }) => drawn || !properties.rolled_up);
  const longest = plain.reduce((most, { properties }) => Math.max(most, Math.abs(properties[measure]) || 0), 0);
  const onMap = new Set(drawable(features));
  const rows = features.slice(0, MOST_ROWS).map((feature) => {
    const { geometry, properties: row } = feature;
    const name = (key) =>
      geometry ? button(nameIn(row, key), () => camera.fit(boundsOf([geometry])), { kind: "link" }) : nameIn(row, key);
    const hasBar = Number.isFinite(row[measure]) && (drawn ? onMap.has(feature) : keys.length && !row.rolled_up);
    const bar = hasBar && {
      "--share": Math.abs(row[measure]) / (longest || 1),
      "--colour": drawn && colourOf(row[measure]),
    };
    return h(
      row.rolled_up && !onMap.has(feature) ? "tr.rolled-up" : "tr",
      named.map((key) => h("td", name(key))),
      measures.map((one) => h("td.figure", Number.isFinite(row[one]) ? numberText(row[one]) : (row[one] ?? ""))),
      h("td.bar", bar ? h("span", bar) : null),
    );
  });
  const headings = [
    ...named.map((key) => h("th", { scope: "col" }, spelled(key))),
    ...measures.map((one) => h("th.figure", { scope: "col" }, titleOf(one))),
  ];
  return h(
    "table.data.groups",
    h("thead", h("tr", headings, h("th", { scope: "col", "aria-label": "Bar" }))),
    h("tbody", rows),
  );
}

/** Draws an answer's groups on the map, and returns their table and its controls. */
export function showGroups(answer) {
  const slices = slicesOf(answer);
  const chosen = { slice: 0, measure: 0 };
  const [view, note] = [h("div.wide-table"), h("p.hint")];
  function choose(change) {
    Object.assign(chosen, change);
    const [features, measure] = [slices[chosen.slice]?.features ?? [], answer.measures[chosen.measure]];
    const shapes = drawable(features).map(({ geometry, properties }) => ({ geometry, value: properties[measure] }));
    fill(view, groupTable(answer, features, measure, showChoropleth(titleOf(measure), shapes)));
    note.textContent = `The table has the first ${MOST_ROWS} of ${count(features.length)} groups.`;
    note.hidden = features.length <= MOST_ROWS;
  }
  choose({});
  const geometries = answer.features.map(({ geometry }) => geometry).filter(Boolean);
  if (geometries.length) camera.fit(boundsOf(geometries));
  const pickers = [
    picker("Measure", answer.measures.map(titleOf), (measure) => choose({ measure })),
    picker(
      "Group",
      slices.map(({ title }) => title),
      (slice) => choose({ slice }),
    ),
  ].filter(Boolean);
  const ignored = Object.entries(answer.ignored ?? {}).map(([name, values]) =>
    h("p.caution", `${titleOf(name)} leaves out ${several(values, "value")}: not a number.`),
  );
  const omitted = answer.omitted > 0 && h("p.hint", `The limit leaves out ${several(answer.omitted, "group")}.`);
  return [pickers.length > 0 && h("div.row", pickers), ignored, view, note, omitted];
}
