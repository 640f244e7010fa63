// Tables of whatever an answer holds.
import { h, shown } from "../base/dom.js";
import { spelled } from "../base/words.js";

export const MOST_ROWS = 200;

const AMOUNT = new Intl.NumberFormat("en", { maximumFractionDigits: 3 });
const INSTANT = /^(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(\.\d+)?Z$/;
const UNITS = { m: "m", s: "s", ms: "m/s", m2: "m²" };

export function table(headings, rows) {
  const head = headings.map((heading) => h("th", { scope: "col" }, heading));
  const body = rows.map((cells) =>
    h(
      "tr",
      cells.map((cell) => h("td", cell)),
    ),
  );
  return h("table.data", h("thead", h("tr", head)), h("tbody", body));
}

export const scrolling = (content) => h("div.wide-table", content);

const isRecord = (value) => value?.constructor === Object;

/** A row's names and values, where a record within it gives a column for each of its own. */
function flat(row, prefix = "") {
  return Object.entries(row).flatMap(([name, value]) =>
    isRecord(value) ? flat(value, `${prefix}${name} `) : [[prefix + name, value]],
  );
}

/** "length_m" becomes "length (m)". */
export function headingOf(name) {
  const [, stem, unit] = /^(.+)_(m|s|ms|m2)$/.exec(name) ?? [];
  return stem ? `${stem.replaceAll("_", " ")} (${UNITS[unit]})` : spelled(name).toLowerCase();
}

export function cellOf(value) {
  if (value == null) return "";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return Math.abs(value) < 0.001 ? String(+value.toPrecision(2)) : AMOUNT.format(value);
  if (Array.isArray(value)) return value.slice(0, 12).map((one, index) => [index > 0 && ", ", cellOf(one)]);
  if (isRecord(value)) return Object.values(value).map((one, index) => [index > 0 && " ", cellOf(one)]);
  return INSTANT.test(value) ? value.replace(INSTANT, "$1 $2Z") : shown(value);
}

/** The headings and cells of records, whose names need not agree. `cell(value, name)` may show some in its own way. */
export function columnsOf(records, cell = () => null) {
  const rows = records.slice(0, MOST_ROWS).map((record) => new Map(flat(record)));
  const names = [...new Set(rows.flatMap((row) => [...row.keys()]))];
  const cells = rows.map((row) => names.map((name) => cell(row.get(name), name) ?? cellOf(row.get(name))));
  return [names.map(headingOf), cells];
}

/** Any plan: a table for each list in it, and one for the rest. */
export function planTables(plan) {
  const parts = Object.entries(plan);
  const isList = ([, value]) => Array.isArray(value) && value.some(isRecord);
  const rest = parts.filter((part) => !isList(part) && part[1]?.length !== 0);
  const lists = [...parts.filter(isList).map(([, rows]) => rows), ...(rest.length ? [[Object.fromEntries(rest)]] : [])];
  return lists.map((rows) => table(...columnsOf(rows)));
}
