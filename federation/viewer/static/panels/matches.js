// Doubtful matches, side by side, for someone with the token to decide.
import { button, fill, h, iconButton, problem, section, shown } from "../base/dom.js";
import { latest, wasAborted } from "../base/events.js";
import { boundsOf } from "../base/geo.js";
import { ask, missingFrom, send } from "../base/node.js";
import { notices } from "../base/notices.js";
import { serverOf, spelled } from "../base/words.js";
import { camera } from "../map/camera.js";
import { shapeLayer } from "../map/overlay.js";
import { redraw } from "../map/pictures.js";
import { colourOf, serverTag } from "../map/providers.js";

const MOST_PAIRS = 100;
const MOST_DECISIONS = 20;
const PURPOSE = "Deciding a match";

const shapes = shapeLayer("pair");
const nextLoad = latest();
const [current, decided] = [h("div.stack"), h("div")];
let [pairs, index, hasMore, missing] = [[], 0, false, []];

async function load() {
  const signal = nextLoad();
  fill(current, h("p.hint", "Comparing what is in view…"));
  try {
    const query = { bbox: camera.box().join(), limit: MOST_PAIRS };
    const answer = await ask("matches/doubtful", { query, signal });
    [pairs, hasMore, missing] = [answer.pairs, answer.more, missingFrom(answer)];
    show(0);
    await loadDecisions(signal);
  } catch (error) {
    if (!wasAborted(error)) fill(current, problem(error), button("Look again", load));
  }
}

function show(wanted) {
  const focused = current.contains(document.activeElement) && document.activeElement.textContent;
  const caveat = missing.length > 0 && h("p.caution", `There may be more: no answer from ${missing.join(", ")}.`);
  if (!pairs.length) {
    shapes.clear();
    return fill(
      current,
      h("p", hasMore ? "There are more in this view." : "No match in view is in doubt."),
      caveat,
      h("div.row", button("Look again", load)),
    );
  }
  index = (wanted + pairs.length) % pairs.length;
  const { a, b, score } = pairs[index];
  fill(
    current,
    h(
      "p.summary",
      h("strong", `Pair ${index + 1} of ${pairs.length}${hasMore ? "+" : ""}`),
      h("span.hint", ` · score ${score.toFixed(2)}`),
    ),
    h(
      "div.row",
      button("Same", () => decide(true), { kind: "primary" }),
      button("Different", () => decide(false)),
      h("span.grow"),
      button("Skip", () => show(index + 1)),
    ),
    sideBySide(a, b),
    caveat,
  );
  [...current.querySelectorAll("button")].find((one) => one.textContent === focused)?.focus();
  shapes.show([a, b].map(({ id, geometry }) => ({ geometry, kind: "chosen", colour: colourOf(serverOf(id)) })));
  camera.fit(boundsOf([a.geometry, b.geometry]), 19);
}

function sideBySide(...both) {
  const row = (name, cell) =>
    h(
      "tr",
      h("th", { scope: "row" }, name),
      both.map((feature) => h("td", cell(feature))),
    );
  const names = [...new Set(both.flatMap(({ properties }) => Object.keys(properties)))];
  const value =
    (name) =>
    ({ properties }) =>
      Object.hasOwn(properties, name) ? shown(properties[name]) : h("span.hint", "–");
  return h(
    "table.attributes.pair",
    h(
      "tbody",
      row("server", ({ id }) => serverTag(serverOf(id))),
      row("id", ({ representations }) => representations[0].id),
      row("class", ({ featureType }) => spelled(featureType)),
      names.map((name) => row(name, value(name))),
    ),
  );
}

async function decide(same) {
  const pair = pairs[index];
  try {
    await send("matches/decisions", { json: { a: pair.a.id, b: pair.b.id, same }, purpose: PURPOSE });
    pairs = pairs.filter((one) => one !== pair);
    redraw();
    if (current.isConnected) show(index);
    await loadDecisions();
  } catch (error) {
    notices.failure(error);
  }
}

async function undo({ a, b }) {
  try {
    await send("matches/decisions", { method: "DELETE", query: { a, b }, purpose: PURPOSE });
    redraw();
    await load();
  } catch (error) {
    notices.failure(error);
  }
}

async function loadDecisions(signal) {
  const { decisions } = await ask("matches/decisions", { signal });
  const items = decisions
    .slice(-MOST_DECISIONS)
    .reverse()
    .map((decision) =>
      h(
        "li.item",
        h(
          "div.grow",
          h("strong", decision.same ? "Same" : "Different"),
          [decision.a, decision.b].map((one) => h("p.hint.locator", one)),
        ),
        iconButton("trash", "Take this decision back", () => undo(decision)),
      ),
    );
  fill(decided, items.length > 0 && section("Decided", h("ul.decisions", items)));
}

export const matchesView = {
  title: "Doubtful matches",
  subtitle: "Are these two the same thing?",
  body: h("div.stack", current, decided),
  open: load,
  close() {
    nextLoad();
    shapes.clear();
  },
};
