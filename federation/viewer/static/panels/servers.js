// The Area Service Register: who provides what, where, and how well.
import { button, fill, form, h, problem, section } from "../base/dom.js";
import { wasAborted } from "../base/events.js";
import { boundsOf, distanceM, pointAt } from "../base/geo.js";
import { ask, send } from "../base/node.js";
import { notices } from "../base/notices.js";
import { countsOf, isWorldwide, register } from "../base/register.js";
import { token } from "../base/token.js";
import { count, several, spelled } from "../base/words.js";
import { nameOf } from "../map/appearance.js";
import { camera } from "../map/camera.js";
import { shapeLayer } from "../map/overlay.js";
import { colourOf, dot } from "../map/providers.js";
import { matchesView } from "./matches.js";
import { panel } from "./panel.js";

const SMALLEST_PX = 12;

const areas = shapeLayer("areas");
const list = h("div.servers");
const none = h("p.item.hint", "No server is registered yet.");
const outcome = h("div");
const url = h("input.grow", {
  type: "url",
  required: true,
  placeholder: "http://127.0.0.1:8001",
  "aria-label": "The server's address",
});
const unlock = button("Enter the token", () => token.ask("Seeing private objects").catch(notices.failure), {
  kind: "link",
});
const forget = button("Forget the token", () => token.set(null), { kind: "link" });
/** Each server's entry. It is changed in place, so that a refresh takes neither focus nor an open fold. */
const entries = new Map();
let isOpen = false;

const placesOf = (server) => server.areas.filter((area) => area.box && !isWorldwide(area)).map(({ shape }) => shape);
const boundsOfAll = (servers) => boundsOf(servers.flatMap(placesOf));

/** An area that is too small to see at this zoom is drawn as a dot. */
function visible(shape) {
  const [west, south, east, north] = boundsOf([shape]);
  const isTiny = distanceM([west, south], [east, north]) < SMALLEST_PX * camera.metresPerPixel();
  return isTiny ? pointAt([west, south]) : shape;
}

function drawAreas() {
  if (panel.current() !== serversView) return;
  const chosen = register.servers.find(({ name }) => entries.get(name).element.open);
  const shapesOf = (server) =>
    placesOf(server).map((shape) => ({
      geometry: visible(shape),
      colour: colourOf(server.name),
      kind: chosen ? "chosen" : "",
    }));
  areas.show((chosen ? [chosen] : register.servers).flatMap(shapesOf));
}

function newEntry(name) {
  const [summary, facts] = [h("summary.item"), h("div.stack.tight")];
  const toggled = () => {
    if (!isOpen) return;
    drawAreas();
    if (element.open) camera.fit(boundsOfAll(register.servers.filter((server) => server.name === name)));
  };
  const removal = h(
    "div.row",
    button("Remove", () => confirmRemoval(name, removal), { symbol: "trash", kind: "small" }),
  );
  const element = h(
    "details",
    { name: "server", "data-server": name, ontoggle: toggled },
    summary,
    h("div.stack.tight.fold", facts, removal),
  );
  return { element, summary, facts };
}

function update({ summary, facts }, server) {
  const counts = [...countsOf(server.areas)].sort((a, b) => b[1] - a[1]);
  const total = counts.reduce((sum, [, number]) => sum + number, 0);
  const [live, hidden] = ["live", "private"].map((trait) => server.areas.filter((area) => area[trait]).length);
  const privacy = hidden === server.areas.length ? "private" : "partly private";
  const traits = [
    total > 0 && several(total, "object"),
    live && "live positions",
    server.writable && "writable",
    hidden && privacy,
  ];
  const latency =
    server.status === "ok" && server.latency_ms != null && ` · ${count(Math.round(server.latency_ms))} ms`;
  fill(
    summary,
    dot(server.name),
    h("div.grow", h("strong", server.name), h("p.hint", traits.filter(Boolean).join(" · "))),
    h(server.status === "ok" ? "span.badge.good" : "span.badge.bad", server.status, latency),
  );
  fill(
    facts,
    server.message && h("p.caution", server.message),
    h("p.hint.locator", server.url),
    h(
      "ul.counts",
      counts.map(([path, number]) => h("li", h("span.grow", spelled(nameOf(path))), number > 0 && count(number))),
    ),
    server.areas.map((area) =>
      h(
        "p.hint",
        `Area ${area.name}`,
        isWorldwide(area) && " · the whole world",
        area.attribution && ` · ${area.attribution}`,
      ),
    ),
  );
}

function render() {
  forget.hidden = !token.get();
  unlock.hidden = !forget.hidden || !register.areas().some((area) => area.private);
  if (!isOpen) return;
  const elements = register.servers.map((server) => {
    if (!entries.has(server.name)) entries.set(server.name, newEntry(server.name));
    update(entries.get(server.name), server);
    return entries.get(server.name).element;
  });
  if (!elements.length) elements.push(none);
  const isSame =
    elements.length === list.children.length && elements.every((one, index) => one === list.children[index]);
  if (!isSame) fill(list, elements);
  drawAreas();
}

function confirmRemoval(name, row) {
  const before = [...row.children];
  const remove = async () => {
    try {
      await send(`register/servers/${encodeURIComponent(name)}`, { method: "DELETE", purpose: "Removing a server" });
      notices.show("register", `Removed ${name}. Its data is untouched.`, { brief: true });
      await register.refresh();
    } catch (error) {
      notices.failure(error);
    }
    fill(row, before);
  };
  const keep = button("Keep", () => fill(row, before).firstChild.focus(), { kind: "small" });
  fill(row, button(`Remove ${name}`, remove, { kind: "small.danger" }), keep);
  keep.focus();
}

async function admit() {
  fill(outcome);
  try {
    const server = await ask("register/servers", { json: { url: url.value }, purpose: "Registering a server" });
    url.value = "";
    await register.refresh();
    notices.show("register", `Registered ${server.name}.`, { brief: true });
    if (entries.has(server.name)) entries.get(server.name).element.open = true;
  } catch (error) {
    if (!wasAborted(error)) fill(outcome, problem(error));
  }
}

export const serversView = {
  title: "Servers",
  subtitle: "Each owner keeps its data; this node asks them all",
  body: h(
    "div.stack",
    list,
    section("Register a server", form("form.row", admit, url, h("button.plain", "Register")), outcome),
    section(
      "Doubtful matches",
      h("p.hint", "Where the node cannot tell whether two objects are one, you decide."),
      h(
        "div.row",
        button("Review those in view", () => panel.cover(matchesView)),
      ),
    ),
    unlock,
    forget,
  ),
  open({ recalled }) {
    isOpen = true;
    render();
    if (!recalled) camera.fit(boundsOfAll(register.servers));
    register.refresh();
  },
  cover: () => areas.clear(),
  uncover: drawAreas,
  close() {
    isOpen = false;
    areas.clear();
  },
};

register.onRefresh(render);
camera.onRest(drawAreas);
token.onChange(render);
