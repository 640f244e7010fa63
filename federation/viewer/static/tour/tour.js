// Offers the tour where the node has stops for one, and shows its chapters one after another.
import { address } from "../base/address.js";
import { button, byId, fill, h, iconButton, problem } from "../base/dom.js";
import { latest, wasAborted } from "../base/events.js";
import { select } from "../base/node.js";
import { register } from "../base/register.js";
import { panel } from "../panels/panel.js";
import { ROLES, chaptersOf } from "./story.js";

const card = byId("tour");
const nextTour = latest();
let [isOffered, isUnderWay] = [false, false];

/** The first TourStop of each role, or null unless every role has one. */
async function findStops() {
  if (!register.holds("TourStop")) return null;
  const all = await select('<select type="TourStop"><order attribute="order"/></select>').catch(() => []);
  const stops = ROLES.map((role) => [
    role,
    all.find(({ properties, geometry }) => geometry && properties.role === role),
  ]);
  return stops.every(([, stop]) => stop) ? Object.fromEntries(stops) : null;
}

function end() {
  isUnderWay = false;
  nextTour();
  card.hidden = true;
  byId("map").focus();
}

function present({ top, title, words, label, action }) {
  const fault = h("div");
  const proceed = async () => {
    fill(fault);
    await action().catch((error) => wasAborted(error) || fill(fault, problem(error)));
  };
  const next = button(label, proceed, { kind: "primary" });
  const hadFocus = card.contains(document.activeElement);
  const header = h("header", top, iconButton("close", "Close the tour", end));
  fill(card, header, h("div.stack.tight", { "aria-live": "polite" }, h("h2", title), words, fault), next).hidden =
    false;
  if (hadFocus) next.focus();
}

function show(chapters, index, signal) {
  const { enter, action, ...chapter } = chapters[index]();
  const stages = chapters.map((_, own) => h(own <= index ? "i.done" : "i"));
  const top = h("div.stages.grow", { role: "img", "aria-label": `Step ${index + 1} of ${chapters.length}` }, stages);
  const proceed = async () => {
    if (!action) return end();
    panel.close();
    await action();
    if (!signal.aborted) show(chapters, index + 1, signal);
  };
  present({ ...chapter, top, action: proceed });
  enter?.();
}

function invite(stops) {
  nextTour();
  panel.close();
  present({
    top: h("h3.grow", "Tour"),
    title: "A day in a foreign city",
    words: [
      h("p", "Arrive by train, find a museum, and see what a map can do when many providers make it together."),
      h(
        "p.hint",
        "The streets and houses are real. The story, the museum's rooms and exhibits, and the towers are invented.",
      ),
    ],
    label: "Start the tour",
    async action() {
      const signal = nextTour();
      isUnderWay = true;
      show(chaptersOf(stops, signal), 0, signal);
    },
  });
}

/** Adds the tour's tab, if the node has a tour that is not offered yet, and returns its stops. `greet` opens it. */
export async function offerTour(greet) {
  const stops = !isOffered && (await findStops());
  if (!stops || isOffered) return null;
  isOffered = true;
  const toggle = () => (card.hidden ? invite(stops) : panel.current() ? panel.close() : end());
  byId("tabs").append(button("Tour", toggle, { symbol: "flag", kind: "tab" }));
  // Whoever turns to something else has declined the invitation.
  address.watch(["panel", "object"], () => (card.hidden ||= !isUnderWay && Boolean(panel.current())));
  if (greet) invite(stops);
  return stops;
}
