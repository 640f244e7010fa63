// Where the user is: as the device says, or wherever they chose to stand.
import { byId, h, iconButton } from "../base/dom.js";
import { channel } from "../base/events.js";
import { circleOf } from "../base/geo.js";
import { notices } from "../base/notices.js";
import { camera } from "../map/camera.js";
import { marker, shapeLayer } from "../map/overlay.js";

const changed = channel();
const accuracy = shapeLayer("accuracy");
const me = marker(h("div.me", { title: "You. Drag to move." }), {
  onDrop: (point) => position.place(point, position.level),
});
let watch = null;

export const position = {
  point: null,
  level: null,
  onChange: changed.on,

  /** Stands at a point, and stops following the device. */
  place(point, level = null) {
    stopFollowing();
    set(point, level);
  },

  /** Follows the device, and goes to where it is. */
  follow() {
    if (!navigator.geolocation) return refused();
    stopFollowing();
    let isFirst = true;
    const found = ({ coords }) => {
      set([coords.longitude, coords.latitude], null);
      accuracy.show([{ geometry: circleOf(this.point, coords.accuracy) }]);
      if (isFirst) camera.fit([...this.point, ...this.point], Math.max(camera.goal.zoom, 17));
      isFirst = false;
    };
    watch = navigator.geolocation.watchPosition(found, (error) => isFirst && refused(error), {
      enableHighAccuracy: true,
    });
  },
};

function set(point, level) {
  Object.assign(position, { point, level });
  me.moveTo(point);
  changed.emit();
}

function stopFollowing() {
  if (watch === null) return;
  navigator.geolocation.clearWatch(watch);
  watch = null;
  accuracy.clear();
}

function refused(error) {
  const cause = !isSecureContext
    ? "Browsers tell your position only to pages on https"
    : error?.code === 1
      ? "You have not allowed this page to know your position"
      : "Your position cannot be found";
  notices.show("position", `${cause}. You can choose where to stand, under Here.`, { kind: "warning", brief: true });
}

export function startPosition() {
  byId("controls").append(
    h(
      "div.card",
      iconButton("locate", "My position", () => position.follow()),
    ),
  );
}
