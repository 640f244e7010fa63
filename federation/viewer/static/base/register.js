// What the node's Area Service Register holds, kept fresh while the page is visible.
import { channel } from "./events.js";
import { ask } from "./node.js";
import { notices } from "./notices.js";

const REFRESH_MS = 5000;
const refreshed = channel();
const changed = channel();
const parents = new Map(Object.entries(await ask("viewer/classes.json")));
let state = null;

export const register = {
  servers: [],
  colours: new Map(),
  /** After every refresh. */
  onRefresh: refreshed.on,
  /** When a server came, went or changed its health, or its objects changed. */
  onChange: changed.on,

  async start() {
    await this.refresh();
    setInterval(() => document.hidden || this.refresh(), REFRESH_MS);
  },

  async refresh() {
    try {
      const { servers } = await ask("register/servers", { query: { f: "json" } });
      this.colours = await coloursOf(servers);
      this.servers = servers;
    } catch (error) {
      state = null;
      return notices.show("node", `No connection: ${error.message}. Trying again…`, { kind: "warning" });
    }
    notices.hide("node");
    refreshed.emit();
    const before = state;
    state = JSON.stringify(this.servers.map(({ name, status, areas }) => [name, status, areas.map(fingerprint)]));
    if (state !== before) changed.emit();
  },

  areas() {
    return this.servers.flatMap((server) => server.areas);
  },

  /** Whether any area may hold objects of a class. */
  holds(type) {
    return this.areas().some((area) => Object.keys(area.classes ?? {}).some((path) => isA(path, type)));
  },
};

/** A server that is a node itself has areas of other servers. */
async function coloursOf(servers) {
  const names = new Set(servers.flatMap(({ name, areas }) => areas.map((area) => area.server || name)));
  if (names.size === register.colours.size && [...names].every((name) => register.colours.has(name)))
    return register.colours;
  return new Map(Object.entries(await ask("viewer/colours.json", { query: { servers: [...names].join(" ") } })));
}

/** Positions change all the time, and are no reason to draw the map again. */
const fingerprint = (area) => [area.name, area.live ? Object.keys(area.classes ?? {}) : area.version];

/** An area that names no place: a location service's, or that of a provider who does not say. */
export const isWorldwide = ({ box }) => Boolean(box) && box[2] - box[0] >= 360 && box[3] - box[1] >= 180;

/** A class path, such as "Shop/Bakery", with all the classes above it. */
function lineageOf(path) {
  const names = path.split("/");
  while (parents.has(names[0])) names.unshift(parents.get(names[0]));
  return names;
}

export const isA = (path, type) => lineageOf(path).includes(type);

/** The number of objects of each class path in some areas. */
export function countsOf(areas) {
  const counts = new Map();
  for (const [path, summary] of areas.flatMap((area) => Object.entries(area.classes ?? {}))) {
    counts.set(path, (counts.get(path) ?? 0) + (summary.count ?? 0));
  }
  return counts;
}

/** The number of objects of each class and its subclasses, by name. The classes that only group others are left out. */
export function classCounts() {
  const counts = new Map();
  for (const [path, number] of countsOf(register.areas())) {
    for (const name of lineageOf(path).filter((one, depth, all) => depth > 1 || one === all.at(-1)))
      counts.set(name, (counts.get(name) ?? 0) + number);
  }
  return new Map([...counts].sort(([a], [b]) => a.localeCompare(b)));
}
