// Search by sketch: draw a few boxes, say what each is, and see the places that are laid out most alike.
import { address } from "../base/address.js";
import { button, choice, fill, h, iconButton, problem } from "../base/dom.js";
import { latest, wasAborted } from "../base/events.js";
import { boxShape, pointText, wrap } from "../base/geo.js";
import { awql, xml } from "../base/node.js";
import { classCounts } from "../base/register.js";
import { spelled } from "../base/words.js";
import { drawWith } from "../map/gestures.js";
import { marker, shapeLayer } from "../map/overlay.js";
import { runInConsole } from "./console.js";
import { cautionsOf, clearReport, colourAt, showReport } from "./reports.js";
import { scrolling } from "./tables.js";

const LETTERS = "ABCDEFGH";
const MEASURES = { relations: "Layout", matrix: "Directions" };
const REACHES = { 1000: "Within 1 km", 10000: "Within 10 km", "": "Anywhere" };
const DEADLINE_S = 8;

const drawing = shapeLayer("sketch");
const nextSearch = latest();
const tools = choice("Dragging", { draw: "Draw", move: "Move the map" }, "draw", (mode) => setDrawing(mode === "draw"));
const [list, actions] = [h("ol.stack.tight.parts"), h("div.row")];
const output = h("div.stack.output", { "aria-live": "polite" });
/** Each is `{type, box}`. A point is a box of no size. */
let parts = [];
let labels = [];
let [measure, reach, isDrawing] = ["relations", "1000", true];

function boxBetween([x0, y0], [x1, y1]) {
  const [west, east] = wrap(x1 - x0) < 0 ? [x1, x0] : [x0, x1];
  return [west, Math.min(y0, y1), east, Math.max(y0, y1)].map((degrees) => +degrees.toFixed(6));
}

function paint(boxes = parts.map(({ box }) => box)) {
  drawing.show(boxes.map((box, place) => ({ geometry: boxShape(box), colour: colourAt(place) })));
}

const letter = (place) => h("span.end", { "--accent": colourAt(place) }, LETTERS[place]);

function add(box) {
  if (parts.length === LETTERS.length) return paint();
  const usual = box[0] === box[2] && box[1] === box[3] ? "PointOfInterest" : "Building";
  const known = classCounts();
  change([...parts, { type: known.has(usual) ? usual : ([...known.keys()][0] ?? usual), box }]);
}

const pen = {
  move: (from, to) => paint([...parts.map(({ box }) => box), boxBetween(from, to)]),
  end: (from, to) => add(boxBetween(from, to)),
  cancel: () => paint(),
};

function setDrawing(on) {
  isDrawing = on;
  drawWith(on ? pen : null);
  tools.querySelector(`[value=${on ? "draw" : "move"}]`).checked = true;
}

/** Takes a new drawing. Matches of the old one no longer apply. */
function change(changed) {
  parts = changed;
  nextSearch();
  clearReport();
  fill(output).ariaBusy = null;
  address.set({ sketch: parts.map(({ type, box }) => `${type}:${box}`).join("/") });
  paint();
  labels.forEach((label) => label.remove());
  labels = parts.map(({ box }, place) => {
    const label = marker(letter(place));
    label.element.classList.add("part");
    label.moveTo([box[0], box[3]]);
    return label;
  });
  const advice = parts.length ? "Draw at least one more." : "Drag on the map to draw a box, or tap to place a point.";
  fill(list, parts.map(partItem), parts.length < 2 && h("li.hint", advice));
  fill(
    actions,
    parts.length > 1 && button("Find matches", search, { symbol: "search", kind: "primary.grow" }),
    parts.length > 1 && iconButton("code", "Open in the console", () => runInConsole(request())),
    parts.length > 0 && iconButton("trash", "Start again", startAgain),
  );
}

function startAgain() {
  change([]);
  setDrawing(true);
}

function partItem({ type }, place) {
  const options = [...new Set([...classCounts().keys(), type])].map((name) =>
    h("option", { value: name, selected: name === type }, spelled(name)),
  );
  const retype = ({ target }) => {
    change(parts.with(place, { ...parts[place], type: target.value }));
    list.children[place].querySelector("select").focus();
  };
  return h(
    "li.row",
    letter(place),
    h("select.grow", { "aria-label": `Class of ${LETTERS[place]}`, onchange: retype }, options),
    iconButton("close", `Remove ${LETTERS[place]}`, () => change(parts.toSpliced(place, 1))),
  );
}

/** One match for each object of the rarest class, so that the matches are different places. */
function request() {
  const known = classCounts();
  const sizes = parts.map(({ type }) => known.get(type) ?? 0);
  const per = LETTERS[sizes.indexOf(Math.min(...sizes))];
  const objects = parts.map(
    ({ type, box }, place) => xml`
  <object name="${LETTERS[place]}" type="${type}">
    <drawn><box>${box.map((degrees) => degrees.toFixed(6)).join(" ")}</box></drawn>
  </object>`,
  );
  const where = xml`
  <where>
    <withinDistance metres="${reach}"><point>${pointText(parts[0].box.slice(0, 2), " ")}</point></withinDistance>
  </where>`;
  const head = xml`<sketch best="10" per="${per}" measure="${measure}" deadline="${DEADLINE_S}">`;
  return String(xml`${head}${objects}${reach && where}\n</sketch>`);
}

async function search() {
  const signal = nextSearch();
  output.ariaBusy = "true";
  fill(output, h("p.hint", "Searching…"));
  try {
    const answer = await awql(request(), { signal, query: { f: "geojson" } });
    setDrawing(false);
    const tuples = answer.tuples.map(({ ids, similarity }) => ({ ids, alike: `${(similarity * 100).toFixed(0)}%` }));
    const advice = tuples.length ? "Choose a row to go there." : "Try other classes, or look farther away.";
    fill(output, cautionsOf(answer), scrolling(showReport({ ...answer, tuples })), h("p.hint", advice));
    output.scrollIntoView({ block: "nearest" });
  } catch (error) {
    if (wasAborted(error)) return;
    clearReport();
    fill(output, problem(error));
  }
  output.ariaBusy = null;
}

function recalled() {
  const found = (address.get("sketch") ?? "").split("/").map((text) => {
    const [type, numbers = ""] = text.split(":");
    return { type, box: numbers.split(",").map(parseFloat) };
  });
  const isBox = (box) => box.length === 4 && box.every((value, at) => Math.abs(value) <= (at % 2 ? 90 : 180));
  return found.filter(({ box }) => isBox(box)).slice(0, LETTERS.length);
}

function setting(label, options, chosen, choose) {
  const onchange = ({ target }) => {
    choose(target.value);
    if (output.childElementCount) search();
  };
  const each = Object.entries(options).map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  return h("select.grow", { "aria-label": label, onchange }, each);
}

export const sketchView = {
  title: "Sketch",
  subtitle: "Find places that are laid out like your drawing",
  body: h(
    "div.stack.sketching",
    tools,
    actions,
    list,
    h(
      "div.row",
      setting("Compare", MEASURES, measure, (value) => (measure = value)),
      setting("Where", REACHES, reach, (value) => (reach = value)),
    ),
    output,
  ),
  open() {
    change(parts.length ? parts : recalled());
    setDrawing(true);
  },
  cover: () => drawWith(null),
  uncover: () => setDrawing(isDrawing),
  get pick() {
    return isDrawing ? (point) => add(boxBetween(point, point)) : undefined;
  },
  close() {
    const kept = parts;
    change([]);
    drawWith(null);
    parts = kept;
  },
};
