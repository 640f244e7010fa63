// Calls to the node. Every path is relative, so the viewer also works behind a proxy, under any prefix.
import { pointText } from "./geo.js";
import { token } from "./token.js";

/** The node's refusal, with its status, and the line of the request where it names one. */
class Refusal extends Error {
  constructor(status, { message, line }) {
    super(message);
    Object.assign(this, { status, line });
  }
}

/**
 * Sends a request and returns the response, or throws a Refusal.
 * With a `purpose`, the request needs the token, and the user is asked for it.
 */
export async function send(path, options = {}) {
  const { query = {}, json, xml: text, purpose, ...rest } = options;
  if (purpose && !token.get()) await token.ask(purpose);
  const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)));
  const body = json ? JSON.stringify(json) : text;
  const headers = {
    ...(body != null && { "Content-Type": json ? "application/json" : "application/xml" }),
    ...(token.get() && { Authorization: `Bearer ${token.get()}` }),
  };
  const request = { method: body == null ? "GET" : "POST", body, headers, ...rest };
  const response = await fetch(search ? `${path}?${search}` : path, request).catch((error) => {
    throw error instanceof TypeError ? new Refusal(0, { message: "the node cannot be reached" }) : error;
  });
  if (response.ok) return response;
  // The node was started again with another token.
  if (response.status === 401 && token.get() && !options.isSecondTry) {
    token.set(null);
    return send(path, { ...options, isSecondTry: true });
  }
  const said = await response.json().catch(() => null);
  throw new Refusal(response.status, said?.message ? said : { message: `the node answered ${response.status}` });
}

export const ask = async (path, options) => (await send(path, options)).json();
export const awql = (text, options = {}) =>
  ask("awql", { ...options, xml: text, query: { f: "json", ...options.query } });
export const select = async (text, signal) => (await awql(text, { signal })).features;

class Markup extends String {}

/** A template tag for AWQL. Values are escaped, unless this tag made them. */
export function xml(pieces, ...values) {
  const escaped = (value) => {
    if (Array.isArray(value)) return value.map(escaped).join("");
    if (value instanceof Markup) return value;
    // XML has no way to write most control characters.
    return String(value)
      .replace(/[\0-\b\v\f\x0e-\x1f]/g, " ")
      .replace(/[<>&"]/g, (c) => `&#${c.charCodeAt(0)};`);
  };
  return new Markup(String.raw({ raw: pieces }, ...values.map(escaped)));
}

export const pointXml = (point) => xml`<point>${pointText(point, " ")}</point>`;
export const valuesXml = (values) => values.map((value) => xml`<value>${value}</value>`);

/** The names of the servers that an answer lacks. What is withheld is private, not missing. */
export function missingFrom({ sources = [] }) {
  return sources.filter(({ status }) => status !== "ok" && status !== "withheld").map(({ name }) => name);
}

/** Starts a continuous query, and returns the function that ends it. `listeners` maps event names to functions. */
export async function subscribe(text, listeners, onLost) {
  const response = await send("subscriptions", { xml: text });
  const path = `subscriptions/${response.headers.get("Location").split("/").pop()}`;
  const events = new EventSource(`${path}/events?f=json`);
  for (const [name, listener] of Object.entries(listeners)) {
    events.addEventListener(name, ({ data }) => listener(JSON.parse(data)));
  }
  const end = () => {
    events.close();
    removeEventListener("pagehide", lose);
    // A subscription that cannot be deleted now expires by itself.
    send(path, { method: "DELETE", keepalive: true }).catch(() => {});
  };
  const lose = () => {
    end();
    onLost();
  };
  // The browser reconnects by itself after a broken connection, but not after a refusal.
  events.addEventListener("error", () => events.readyState === EventSource.CLOSED && lose());
  addEventListener("pagehide", lose);
  return end;
}
