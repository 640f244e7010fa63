// What the viewer itself draws over the picture: shapes, in named layers, and markers.
import { byId, svg } from "../base/dom.js";
import { northing, rangeOf, runsOf, wrap } from "../base/geo.js";
import { camera, pixelsPerDegree } from "./camera.js";

const root = byId("shapes").appendChild(svg("g"));
const geometries = new WeakMap();
const markers = new Set();
/** The view that the paths were laid out for. While the camera moves, one transform carries them all. */
let anchor = camera.view;

/** The shifts of longitude that bring some of a run into the half of the world on either side of the view. */
function turnsOf(points) {
  const [west, east] = rangeOf(points, 0);
  return [-360, 0, 360].filter((turn) => east + turn >= anchor.x - 180 && west + turn < anchor.x + 180);
}

function pathOf(geometry) {
  const scale = pixelsPerDegree(anchor.zoom);
  const write = ({ points, closed }, turn) => {
    const pixels = points.flatMap(([lon, lat]) => [
      (lon + turn - anchor.x) * scale,
      (anchor.y - northing(lat)) * scale,
    ]);
    return `M${pixels.map((value) => value.toFixed(1)).join(" ")}${closed ? "Z" : "h0"}`;
  };
  return runsOf(geometry)
    .flatMap((run) => turnsOf(run.points).map((turn) => write(run, turn)))
    .join("");
}

function carry() {
  const [left, top] = [wrap(anchor.x - camera.view.x), camera.view.y - anchor.y].map(
    (d) => d * pixelsPerDegree(camera.view.zoom),
  );
  const ratio = 2 ** (camera.view.zoom - anchor.zoom);
  root.setAttribute("transform", `translate(${camera.width / 2 + left} ${camera.height / 2 + top}) scale(${ratio})`);
}

/** A layer of shapes. Those made later lie on top. */
export function shapeLayer(name) {
  const group = root.appendChild(svg("g", { class: name }));
  return {
    /** Replaces the shapes. Each is `{geometry, kind, colour, locator}`; `kind` is a CSS class. */
    show(shapes) {
      const paths = shapes
        .filter((shape) => shape.geometry)
        .map(({ geometry, kind = "", colour, locator }) => {
          const form = /Point/.test(geometry.type) ? "point" : /Polygon/.test(geometry.type) ? "area" : "line";
          const path = svg("path", {
            class: `${form} ${kind}`,
            d: pathOf(geometry),
            "--colour": colour,
            "data-id": locator,
          });
          geometries.set(path, geometry);
          return path;
        });
      group.replaceChildren(...paths);
    },
    clear: () => group.replaceChildren(),
  };
}

/** An element that stays over a point. With `onDrop`, the user can drag it. */
export function marker(element, { onDrop } = {}) {
  const self = {
    element,
    point: null,
    moveTo(point) {
      self.point = point;
      if (!markers.has(self)) byId("markers").append(element);
      markers.add(self);
      place(self);
    },
    remove() {
      markers.delete(self);
      element.remove();
    },
  };
  element.classList.add("marker");
  if (onDrop) makeDraggable(self, onDrop);
  return self;
}

function place({ element, point }) {
  const [left, top] = camera.toPixel(point);
  element.style.translate = `${left.toFixed(1)}px ${top.toFixed(1)}px`;
}

function makeDraggable(self, onDrop) {
  const { element } = self;
  element.classList.add("draggable");
  element.addEventListener("pointerdown", (down) => {
    down.stopPropagation();
    const [start, [left, top]] = [self.point, camera.toPixel(self.point)];
    element.setPointerCapture(down.pointerId);
    element.onpointermove = ({ clientX, clientY }) =>
      self.moveTo(camera.toPoint([left + clientX - down.clientX, top + clientY - down.clientY]));
    element.onlostpointercapture = () => {
      element.onpointermove = null;
      if (self.point !== start) onDrop(self.point);
    };
  });
}

camera.onMove(() => {
  carry();
  markers.forEach(place);
});
camera.onRest(() => {
  anchor = camera.view;
  for (const path of root.querySelectorAll("path")) path.setAttribute("d", pathOf(geometries.get(path)));
  carry();
});
