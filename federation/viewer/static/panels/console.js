// The AWQL console: ask, and see the answer on the map, in a table, and as the node planned it.
import { button, choice, fill, h, problem, shown } from "../base/dom.js";
import { latest, wasAborted } from "../base/events.js";
import { boundsOf } from "../base/geo.js";
import { awql, send } from "../base/node.js";
import { notices } from "../base/notices.js";
import { register } from "../base/register.js";
import { count, lengthText, several, titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";
import { clearChoropleth } from "../map/choropleth.js";
import { shapeLayer } from "../map/overlay.js";
import { colourOf, serverTag } from "../map/providers.js";
import { inspect } from "./details.js";
import { editor } from "./editor.js";
import { EXAMPLES, FOR_ANY_DATA } from "./examples.js";
import { panel } from "./panel.js";
import { cautionsOf, clearReport, rowsOf, showReport, withHalos } from "./reports.js";
import { showGroups } from "./statistics.js";
import { MOST_ROWS, planTables, scrolling, table } from "./tables.js";

const MOST_COLUMNS = 8;
const DOWNLOADS = { geojson: "GeoJSON", csv: "CSV", awml: "AWML", svg: "SVG" };
const REPORT_DOWNLOADS = { geojson: "GeoJSON", csv: "CSV", json: "JSON" };
const EXTENSIONS = { awml: "gml" };

const results = shapeLayer("results");
const nextRun = latest();
const source = editor("AWQL", () => run(source.text()));
const output = h("div.stack.output", { "aria-live": "polite" });
const examples = h(
  "select.grow",
  { "aria-label": "Examples", onchange: () => runExample(examples.value) },
  Object.entries(EXAMPLES).map(([label, group]) =>
    h(
      "optgroup",
      { label },
      Object.keys(group).map((title) => h("option", title)),
    ),
  ),
);

const exampleText = (title) => Object.assign({}, ...Object.values(EXAMPLES))[title]();

function runExample(title) {
  source.setText(exampleText(title));
  run(source.text());
}

/** Opens the console with a request that another part of the viewer has written. */
export function runInConsole(text) {
  source.setText(text);
  examples.selectedIndex = -1;
  panel.open("query");
  run(text);
}

/** Asks for the plan too. The lines stay where they are, so an error's line is the editor's. */
function explained(text) {
  return text.replace(
    /<((?:\w+:)?(?:select|join|sketch|summarize))(?=[\s/>])(?![^>]*\bexplain\s*=)/,
    '<$1 explain="true"',
  );
}

async function run(text, cursor) {
  const signal = nextRun();
  const writes = /<(\w+:)?(insert|update|delete)[\s/>]/.test(text.replace(/<!--.*?-->/gs, ""));
  const started = performance.now();
  source.markLine(0);
  output.ariaBusy = "true";
  try {
    const query = { cursor, f: writes ? "json" : "geojson" };
    const answer = await awql(explained(text), { signal, query, purpose: writes && "Changing objects" });
    const tookMs = Math.round(performance.now() - started);
    clearMap();
    const view = answer.features ? (answer.kind ? reportView : objectsView) : otherView;
    fill(output, view(answer, { text, cursor, tookMs }));
    if (writes) register.refresh();
  } catch (error) {
    if (signal.aborted) return;
    if (!wasAborted(error)) showError(error);
  }
  output.ariaBusy = null;
}

function clearMap() {
  results.clear();
  clearReport();
  clearChoropleth();
}

function showError({ line, message }) {
  clearMap();
  source.markLine(line ?? 0);
  fill(output, problem({ message: line && !/^line \d/i.test(message) ? `Line ${line}: ${message}` : message }));
}

function draw(features) {
  const shape = ({ id, geometry, representations }) => ({
    geometry,
    locator: id,
    colour: colourOf(representations[0].server),
  });
  results.show(withHalos(features.map(shape)));
  camera.fit(boundsOf(features.map(({ geometry }) => geometry)));
}

function objectsView(answer, asked) {
  draw(answer.features);
  const views = { table: scrolling(objectTable(answer.features)), plan: scrolling(planTable(answer)) };
  return framed(answer, asked, several(answer.features.length, "object"), views, DOWNLOADS);
}

function reportView(answer, asked) {
  const plan = answer.plan && {
    plan: scrolling(Array.isArray(answer.plan) ? planTable(answer) : planTables(answer.plan)),
  };
  if ("estimate" in answer) return framed(answer, asked, `About ${count(answer.estimate)} ${answer.kind}`, plan, {});
  const { length } = rowsOf(answer);
  const title = `${count(length)} ${length === 1 ? answer.kind.replace(/ies$/, "y").replace(/s$/, "") : answer.kind}`;
  const rows = answer.kind === "groups" ? showGroups(answer) : scrolling(showReport(answer, referencesIn(asked.text)));
  return framed(answer, asked, title, { table: rows, ...plan }, REPORT_DOWNLOADS);
}

/** The boxes that a sketch or a motion is relative to. */
function referencesIn(text) {
  const found = text.matchAll(/<(?:fixed|start|end)\b[^>]*>\s*<box>([^<]*)/g);
  return [...found].map(([, numbers]) => numbers.match(/[^\s,]+/g).map(Number));
}

/** Puts an answer's views between its summary and its downloads. */
function framed(answer, { text, cursor, tookMs }, title, views, forms) {
  const shownView = h("div.stack.output", views.table ?? views.plan);
  const downloads = Object.entries(forms).map(([form, label]) =>
    button(label, () => download(text, cursor, form), { symbol: "download", kind: "small" }),
  );
  const show = (name) => fill(shownView, views[name]);
  return [
    h(
      "div.row",
      h("p.grow.summary", h("strong", title), h("span.hint", ` in ${count(tookMs)} ms`)),
      answer.next && button("Next page", () => run(text, answer.next), { kind: "small" }),
      views.table && views.plan && choice("Show", { table: "Table", plan: "Plan" }, "table", show),
    ),
    cautionsOf(answer),
    shownView,
    answer.kind !== "groups" &&
      rowsOf(answer).length > MOST_ROWS &&
      h("p.hint", `The table has the first ${MOST_ROWS}. The downloads have all.`),
    h("div.row", downloads),
  ];
}

function objectTable(features) {
  if (!features.length) return h("p.item.hint", "Nothing matches.");
  const filled = new Map();
  for (const name of features.flatMap(({ properties }) => Object.keys(properties)))
    filled.set(name, (filled.get(name) ?? 0) + 1);
  filled.delete("name");
  const columns = [...filled.keys()].sort((a, b) => filled.get(b) - filled.get(a)).slice(0, MOST_COLUMNS);
  const measured = "distance_m" in features[0];
  const rows = features
    .slice(0, MOST_ROWS)
    .map((feature) => [
      button(titleOf(feature), () => inspect(feature.id, { approach: true }), { kind: "link" }),
      ...(measured ? [lengthText(feature.distance_m)] : []),
      [...new Set(feature.representations.map(({ server }) => server))].map(serverTag),
      ...columns.map((name) => (Object.hasOwn(feature.properties, name) ? shown(feature.properties[name]) : "")),
    ]);
  return table(["object", ...(measured ? ["distance"] : []), "from", ...columns], rows);
}

function planTable({ plan = [], sources }) {
  const rows = [...plan]
    .sort((a, b) => b.asked - a.asked)
    .map(({ server, asked, reason, requests, objects, time_ms }) => {
      const { status = "asked", message } = sources.find(({ name }) => name === server) ?? {};
      const cost = asked ? [count(requests), count(objects), count(Math.round(time_ms))] : ["", "", ""];
      return [serverTag(server), asked ? status : h("span.hint", "not asked"), ...cost, h("p.why", message ?? reason)];
    });
  return table(["server", "status", "requests", "objects", "ms", "why"], rows);
}

/** The receipt of a write, or any answer that has no features. */
function otherView(answer) {
  const action = ["inserted", "updated", "deleted"].find((name) => name in answer);
  if (!action) return h("pre.wide-table", JSON.stringify(answer, null, 2));
  const locators = answer.locators.slice(0, MOST_ROWS).map((locator) => h("p.hint.locator", locator));
  return h("div", h("p.summary", h("strong", `${several(answer[action], "object")} ${action}`)), locators);
}

async function download(text, cursor, form) {
  try {
    const file = await (await send("awql", { xml: text, query: { f: form, cursor } })).blob();
    const link = h("a", { href: URL.createObjectURL(file), download: `nexus.${EXTENSIONS[form] ?? form}` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    notices.failure(error);
  }
}

export const consoleView = {
  title: "Query",
  subtitle: "One AWQL request, answered by all servers",
  wide: true,
  body: h(
    "div.stack",
    h(
      "div.row",
      examples,
      button("Run", () => run(source.text()), { symbol: "play", kind: "primary", title: "Run (Ctrl+Enter)" }),
    ),
    source.element,
    output,
  ),
  open() {
    if (source.text()) return;
    examples.value = register.holds("Restaurant") ? examples.options[0].value : FOR_ANY_DATA;
    source.setText(exampleText(examples.value));
  },
  close() {
    nextRun();
    clearMap();
    fill(output).ariaBusy = null;
  },
};
