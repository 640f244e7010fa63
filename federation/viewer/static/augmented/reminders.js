// Reminders: "tell me when I pass this again".
//
// With the token, the user's position goes to the location service, and a continuous query with a fence around the
// object fires the reminder. Without it nothing may be sent, so the page measures the distance itself.
import { button } from "../base/dom.js";
import { channel } from "../base/events.js";
import { distanceM, distanceToM } from "../base/geo.js";
import { send, subscribe, xml } from "../base/node.js";
import { notices } from "../base/notices.js";
import { register } from "../base/register.js";
import { token } from "../base/token.js";
import { randomId, titleOf } from "../base/words.js";
import { shapeLayer } from "../map/overlay.js";
import { position } from "./position.js";

const FENCE_M = 30;
/** A browser has six connections to a host, and each watched reminder holds one. */
const MOST_WATCHED = 2;
const STEP_M = 8;
const PATIENCE_MS = 10_000;
export const DEVICE = `viewer-${randomId()}`;

const [changed, fired] = [channel(), channel()];
const layer = shapeLayer("reminders");
const waiting = new Set();
let [outbox, lastReported, open] = [Promise.resolve(), null, null];

export const reminders = {
  all: () => [...waiting],
  onChange: changed.on,
  /** Listeners get the reminder: `{feature, end}`, where `end` is set if the location service watched. */
  onFired: fired.on,

  async add(feature) {
    this.remove(this.all().find((one) => one.feature.id === feature.id));
    const reminder = { feature, armed: !position.point || !isNear(feature), end: null };
    const mayWatch = token.get() && position.point && register.holds("MobileObject") && watched().length < MOST_WATCHED;
    const fault = mayWatch && (await watch(reminder).catch((error) => error));
    waiting.add(reminder);
    show();
    const how = reminder.end
      ? "The location service is watching."
      : fault
        ? `This tab is watching, since ${fault.message}.`
        : "This tab is watching.";
    const start = position.point ? how : "Choose your position under Here.";
    notices.show("reminder", `You will be reminded when you next pass ${titleOf(feature)}. ${start}`, {
      symbol: "bell",
      brief: true,
    });
    return reminder;
  },

  /** Resolves when a reminder has fired, or the location service has had its time to answer all reports. */
  async settled(reminder) {
    await outbox;
    if (!waiting.has(reminder) || !reminder.end) return;
    let stop;
    await new Promise((resolve) => {
      stop = fired.on(resolve);
      setTimeout(resolve, PATIENCE_MS);
    });
    stop();
  },

  remove(reminder) {
    if (!waiting.delete(reminder)) return;
    reminder.end?.();
    if (!watched().length) erase();
    show();
  },
};

const watched = () => reminders.all().filter(({ end }) => end);
const isNear = (feature) => distanceToM(feature.geometry, position.point) <= FENCE_M;

function show() {
  layer.show(reminders.all().map(({ feature }) => ({ geometry: feature.geometry })));
  changed.emit();
}

/** Sends the position after those before it, so that the service sees the way as it was walked. */
function report() {
  const [lon, lat] = (lastReported = position.point);
  const sent = outbox.then(() => send("positions", { json: { id: DEVICE, lon, lat, type: "Person" } }));
  outbox = sent.catch(() => {});
  return sent;
}

/** Takes the user's trail out of the location service, once no reminder needs it. */
function erase() {
  if (!lastReported) return;
  lastReported = null;
  outbox = outbox.then(() => send(`positions/${DEVICE}`, { method: "DELETE", keepalive: true })).catch(() => {});
}

async function watch(reminder) {
  const start = position.point;
  await report();
  const query = xml`<subscribe type="MobileObject"><where><id>${DEVICE}</id></where>
    <fence object="${reminder.feature.id}" metres="${FENCE_M}"/></subscribe>`;
  // Standing inside the fence at the start is no passing by.
  let hasLeft = false;
  const enter = ({ lon, lat }) => (hasLeft || distanceM([lon, lat], start) > 1) && fire(reminder);
  reminder.end = await subscribe(query, { enter, leave: () => (hasLeft = true) }, () => (reminder.end = null));
}

function takeOver() {
  for (const reminder of watched()) {
    reminder.end();
    reminder.end = null;
  }
  erase();
}

function fire(reminder) {
  if (!waiting.has(reminder)) return;
  const { feature } = reminder;
  reminders.remove(reminder);
  const action = button("Show", () => open(feature.id), { kind: "small" });
  notices.show("reminder", `Reminder: you are passing ${titleOf(feature)}.`, {
    kind: "reminder",
    symbol: "bell",
    action,
  });
  fired.emit(reminder);
}

/** `onOpen` gets the locator of an object that the user was reminded of and wants to see. */
export function startReminders(onOpen) {
  open = onOpen;
  addEventListener("pagehide", erase);
  position.onChange(() => {
    if (watched().length && lastReported && distanceM(lastReported, position.point) >= STEP_M) report().catch(takeOver);
    for (const reminder of waiting) {
      if (!isNear(reminder.feature)) reminder.armed = true;
      else if (reminder.armed && !reminder.end) fire(reminder);
    }
  });
}
