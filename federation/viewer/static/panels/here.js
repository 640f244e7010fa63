// What is around the user: the towers in sight, what they point at, and their reminders.
import { followCompass, pointAlong, stopPointing } from "../augmented/pointing.js";
import { position } from "../augmented/position.js";
import { reminders } from "../augmented/reminders.js";
import { towers } from "../augmented/towers.js";
import { button, fill, h, icon, iconButton, problem, section, toggle } from "../base/dom.js";
import { debounced, latest, wasAborted } from "../base/events.js";
import { bearingOf, wrap } from "../base/geo.js";
import { subtitleOf, symbolOf, titleOf } from "../base/words.js";
import { camera } from "../map/camera.js";
import { inspect } from "./details.js";

const JITTER_DEGREES = 4;

const [advice, hit, towerList, reminderList] = [
  h("p.hint"),
  h("div.hit", { "aria-live": "polite" }),
  h("div"),
  h("div"),
];
const degrees = h("output.hint", "0°");
const bearing = h("input.grow", { type: "range", min: 0, max: 359, value: 0, "aria-label": "Bearing" });
const compass = h("div");
const aiming = section("Point", h("div.row", icon("pointer"), bearing, degrees), compass, hit);
const around = h("div.stack", aiming, section("Towers in sight", towerList));
const nextCompass = latest();
const aimSoon = debounced(aim, 120);
let isPointing = false;

/** A row that names an object and opens it. */
export function objectItem(feature) {
  const label = [
    icon(symbolOf(feature)),
    h("div.grow", h("strong", titleOf(feature)), h("p.hint", subtitleOf(feature))),
  ];
  return button(label, () => inspect(feature.id), { kind: "item" });
}

async function aim() {
  try {
    const feature = await pointAlong(bearing.valueAsNumber);
    fill(hit, feature ? objectItem(feature) : h("p.hint", "Nothing lies that way."));
  } catch (error) {
    if (!wasAborted(error)) fill(hit, problem(error));
  }
}

function turn() {
  isPointing = true;
  degrees.value = `${bearing.value}°`;
  aimSoon();
}

function useCompass(on) {
  const signal = nextCompass();
  const turned = (heading) => {
    if (isPointing && Math.abs(wrap(heading - bearing.valueAsNumber)) < JITTER_DEGREES) return;
    bearing.value = Math.round(heading) % 360;
    turn();
  };
  if (on) followCompass(turned, signal).catch((error) => fill(hit, problem(error)));
}

function showPosition() {
  around.hidden = !position.point;
  advice.textContent = position.point
    ? "Drag the blue dot to move. Click the map to point that way."
    : "Towers, pointing and reminders start from where you are. Click the map to stand there.";
  if (isPointing) aimSoon();
}

function showTowers() {
  fill(
    towerList,
    towers.inSight.length
      ? towers.inSight.map(objectItem)
      : h("p.hint", "None. A tower appears when you come near it."),
  );
}

function showReminders() {
  const items = reminders.all().map((reminder) =>
    h(
      "div.row.ends",
      objectItem(reminder.feature),
      iconButton("trash", "Remove this reminder", () => reminders.remove(reminder)),
    ),
  );
  fill(reminderList, items.length > 0 && section("Reminders", items));
}

export const hereView = {
  title: "Here",
  body: h(
    "div.stack",
    advice,
    h(
      "div.row",
      button("Use my position", () => position.follow(), { symbol: "locate" }),
      button("Stand mid-map", () => position.place(camera.centre()), { symbol: "walk" }),
    ),
    around,
    reminderList,
  ),
  open() {
    fill(hit);
    fill(
      compass,
      navigator.maxTouchPoints > 0 &&
        "DeviceOrientationEvent" in window &&
        toggle("Point with the phone", false, useCompass),
    );
    showPosition();
    showTowers();
  },
  pick(point) {
    if (!position.point) return position.place(point);
    bearing.value = Math.round(bearingOf(position.point, point)) % 360;
    turn();
  },
  close() {
    isPointing = false;
    nextCompass();
    aimSoon.cancel();
    stopPointing();
  },
};

bearing.addEventListener("input", turn);
position.onChange(showPosition);
towers.onChange(showTowers);
reminders.onChange(showReminders);
