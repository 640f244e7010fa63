// What lies around the map: zoom buttons, level switch, legend, scale bar and credits.
import { address } from "../base/address.js";
import { button, byId, fill, h, iconButton } from "../base/dom.js";
import { lengthText } from "../base/words.js";
import { camera } from "./camera.js";
import { onDrawn } from "./pictures.js";
import { dot } from "./providers.js";

const LONGEST_BAR_PX = 100;
const INDOORS_FROM_ZOOM = 17.75;
let levels = [];

function showScale() {
  const longestM = camera.metresPerPixel() * LONGEST_BAR_PX;
  const decade = 10 ** Math.floor(Math.log10(longestM));
  const metres = Math.max(
    [5, 2, 1].map((step) => step * decade).find((length) => length <= longestM),
    1,
  );
  byId("scale").textContent = lengthText(metres);
  byId("scale").style.width = `${metres / camera.metresPerPixel()}px`;
}

/** The chosen level is always offered, so that there is a way back from one that this view does not have. */
function showLevels() {
  const chosen = address.number("level");
  const offered = [...new Set([...levels, ...(chosen === null ? [] : [chosen])])].sort((a, b) => b - a);
  const focused = byId("levels").contains(document.activeElement) && document.activeElement.textContent;
  const buttons = offered.map((level) => {
    const choose = () => address.set({ level: level === chosen ? null : level });
    return Object.assign(button(String(level), choose, { kind: "bare", title: `Level ${level}` }), {
      ariaPressed: level === chosen,
    });
  });
  fill(byId("levels"), h("span", { "aria-hidden": "true" }, "Level"), buttons).hidden = !offered.length;
  buttons.find((one) => one.textContent === focused)?.focus();
}

function showFacts({ attribution = "", levels: found = "", legend }) {
  byId("credits").textContent = byId("credits").title = attribution;
  const colours = Object.entries(legend ? JSON.parse(legend) : {});
  fill(
    byId("legend"),
    colours.map(([server, colour]) => h("span.tag", dot(server, colour), server)),
  ).hidden = !colours.length;
  levels = camera.goal.zoom >= INDOORS_FROM_ZOOM ? found.split(" ").filter(Boolean).map(Number) : [];
  showLevels();
}

export function startFurniture() {
  const zoom = (symbol, title, step) => iconButton(symbol, title, () => camera.zoomBy(step));
  byId("controls").append(h("div.card.zoom", zoom("plus", "Zoom in", 1), zoom("minus", "Zoom out", -1)));
  byId("credits").addEventListener("click", ({ target }) => target.classList.toggle("whole"));
  camera.onMove(showScale);
  onDrawn((map) => showFacts(map.dataset));
  address.watch(["level"], showLevels);
  showScale();
}
