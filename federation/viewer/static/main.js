// Pans, zooms, and shows a clicked object. The view is kept in Mercator degrees.
const map = document.getElementById("map");
const details = document.getElementById("details");
const notice = document.getElementById("notice");

const northing = (lat) => (Math.asinh(Math.tan((lat * Math.PI) / 180)) * 180) / Math.PI;
const latitude = (y) => (Math.atan(Math.sinh((y * Math.PI) / 180)) * 180) / Math.PI;
const wrap = (x) => ((((x + 180) % 360) + 360) % 360) - 180;

let view = { x: 0, y: 0, zoom: 4 };
let drawn = null;
let timer = null;
let request = null;

function element(name, text) {
  return Object.assign(document.createElement(name), { textContent: text });
}

function tell(message) {
  notice.textContent = message;
  notice.hidden = !message;
}

async function draw() {
  const wanted = { ...view, width: map.clientWidth, height: map.clientHeight };
  const [dx, dy] = [wanted.width / 2 / view.zoom, wanted.height / 2 / view.zoom];
  const bbox = [wrap(view.x - dx), latitude(view.y - dy), wrap(view.x + dx), latitude(view.y + dy)];
  request?.abort();
  request = new AbortController();
  try {
    const response = await fetch(`map.svg?bbox=${bbox}&width=${wanted.width}&height=${wanted.height}`, request);
    if (!response.ok) throw new Error((await response.json()).message);
    map.replaceChildren(new DOMParser().parseFromString(await response.text(), "image/svg+xml").documentElement);
    drawn = wanted;
    place();
    tell("");
  } catch (error) {
    if (error.name !== "AbortError") tell(`The map cannot be drawn: ${error.message}`);
  }
}

// Moves the last picture to where it belongs in the current view, until the next one comes.
function place() {
  if (!drawn) return;
  const ratio = view.zoom / drawn.zoom;
  const left = map.clientWidth / 2 + (drawn.x - view.x) * view.zoom - (drawn.width / 2) * ratio;
  const top = map.clientHeight / 2 - (drawn.y - view.y) * view.zoom - (drawn.height / 2) * ratio;
  map.firstChild.style.transform = `translate(${left}px, ${top}px) scale(${ratio})`;
}

function show(next) {
  view = next;
  place();
  clearTimeout(timer);
  timer = setTimeout(draw, 150);
}

function zoomBy(factor, px = map.clientWidth / 2, py = map.clientHeight / 2) {
  const zoom = Math.min(Math.max(view.zoom * factor, map.clientWidth / 350), 5e6);
  const shift = 1 / view.zoom - 1 / zoom;
  show({ x: view.x + (px - map.clientWidth / 2) * shift, y: view.y - (py - map.clientHeight / 2) * shift, zoom });
}

async function inspect(locator) {
  details.hidden = !locator;
  if (!locator) return;
  const body = `<select><where><id>${locator}</id></where></select>`;
  const [feature] = (await (await fetch("awql?f=geojson", { method: "POST", body })).json()).features;
  if (!feature) return tell("That object is no longer there.");
  const list = document.createElement("dl");
  const sources = feature.representations.map((one) => one.locator).join(", ");
  for (const [name, value] of Object.entries({ class: feature.featureType, ...feature.properties, sources })) {
    list.append(element("dt", name), element("dd", typeof value === "string" ? value : JSON.stringify(value)));
  }
  details.replaceChildren(element("h2", feature.properties.name ?? feature.featureType), list);
}

map.addEventListener("pointerdown", (down) => {
  const start = view;
  const locator = down.target.dataset.id;
  let moved = false;
  map.setPointerCapture(down.pointerId);
  map.onpointermove = (move) => {
    const [dx, dy] = [move.clientX - down.clientX, move.clientY - down.clientY];
    moved ||= Math.hypot(dx, dy) > 4;
    if (moved) show({ ...start, x: start.x - dx / start.zoom, y: start.y + dy / start.zoom });
  };
  map.onpointerup = () => {
    map.onpointermove = map.onpointerup = null;
    if (!moved) inspect(locator);
  };
});
map.addEventListener("wheel", (event) => zoomBy(2 ** (-event.deltaY / 300), event.clientX, event.clientY), { passive: true });
document.getElementById("zoom-in").onclick = () => zoomBy(2);
document.getElementById("zoom-out").onclick = () => zoomBy(0.5);
addEventListener("resize", () => show(view));

const { servers } = await (await fetch("register/servers?f=json")).json();
const box = servers.flatMap((server) => server.areas).find((area) => area.box)?.box;
if (box) {
  const [west, south, east, north] = [box[0], northing(Math.max(box[1], -80)), box[2], northing(Math.min(box[3], 80))];
  const zoom = Math.max(map.clientWidth / (east - west), map.clientHeight / (north - south));
  view = { x: (west + east) / 2, y: (south + north) / 2, zoom: Math.min(Math.max(zoom, map.clientWidth / 350), 3e5) };
  await draw();
} else {
  tell("No server is registered yet. Start one with: nexus serve FILE --register " + location.origin);
}
