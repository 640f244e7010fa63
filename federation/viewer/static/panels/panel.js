// The one panel beside the map, or under it on a phone, and the tabs that fill it.
//
// A view is `{title, body}`, and optionally: `subtitle`; `wide`; `open()` and `close()`; `cover()` and `uncover()`,
// for when another view lies over it; and `pick(point)`, which takes the clicks on the map while the view shows.
import { address } from "../base/address.js";
import { button, byId, fill, h, iconButton } from "../base/dom.js";

const SWIPE_PX = 24;

const element = byId("panel");
const tabs = new Map();
/** A tab's view, and over it perhaps the details of an object. */
let stack = [];
let opener = null;

export const panel = {
  current: () => stack.at(-1),

  addTab(name, label, symbol, view) {
    const tab = button(label, () => (this.current() === view ? this.close() : this.open(name)), {
      symbol,
      kind: "tab",
    });
    tabs.set(name, { tab, view });
    byId("tabs").append(tab);
  },

  /** `recalled` says that the address asks for it, and so has set the camera too. */
  open(name, recalled = false) {
    const { view } = tabs.get(name);
    const isOpen = stack[0] === view;
    closeDownTo(isOpen ? 1 : 0);
    stack = [view];
    render();
    if (isOpen) view.uncover?.();
    else view.open?.({ recalled });
  },

  /** Shows a view over the open tab, which the back button returns to. */
  cover(view) {
    closeDownTo([...tabs.values()].some((tab) => tab.view === stack[0]) ? 1 : 0);
    stack[0]?.cover?.();
    stack.push(view);
    render();
    view.open?.();
  },

  back() {
    closeDownTo(Math.max(stack.length - 1, 0));
    render();
    stack[0]?.uncover?.();
  },

  close() {
    closeDownTo(0);
    render();
  },

  /** Opens the tab that the address names. */
  follow() {
    if (tabs.has(address.get("panel"))) this.open(address.get("panel"), address.get("at") !== null);
  },
};

function closeDownTo(depth) {
  while (stack.length > depth) stack.pop().close?.();
}

/** The handle of the sheet on a phone. A tap or a swipe up enlarges it; a swipe down shrinks it, then closes it. */
function grip() {
  let [startY, swiped] = [0, false];
  const onpointerdown = (event) => {
    [startY, swiped] = [event.clientY, false];
    event.target.setPointerCapture(event.pointerId);
  };
  const onpointerup = ({ clientY }) => {
    swiped = Math.abs(clientY - startY) > SWIPE_PX;
    if (swiped && clientY > startY && !element.classList.contains("tall")) panel.close();
    else if (swiped) element.classList.toggle("tall", clientY < startY);
  };
  const onclick = () => swiped || element.classList.toggle("tall");
  return h("button.grip", {
    type: "button",
    "aria-label": "Enlarge or shrink the panel",
    onpointerdown,
    onpointerup,
    onclick,
  });
}

function render() {
  const view = stack.at(-1);
  const open = [...tabs].find(([, tab]) => tab.view === stack[0])?.[0];
  for (const [name, { tab }] of tabs) tab.ariaPressed = name === open;
  address.set({ panel: open });
  const hadFocus = element.contains(document.activeElement);
  if (!hadFocus) opener = document.activeElement;
  element.hidden = !view;
  element.classList.toggle("wide", Boolean(view?.wide));
  element.classList.remove("tall");
  if (!view) {
    element.replaceChildren();
    return hadFocus && opener?.focus({ preventScroll: true });
  }
  const heading = h(
    "div.grow",
    h("h2", { id: "panel-title" }, view.title),
    view.subtitle && h("p.hint", view.subtitle),
  );
  fill(
    element,
    grip(),
    h(
      "header",
      stack.length > 1 && iconButton("back", "Back", panel.back),
      heading,
      iconButton("close", "Close", panel.close),
    ),
    h("div.scroll", view.body),
  );
  element.focus({ preventScroll: true });
}

addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !event.defaultPrevented && !document.querySelector("dialog[open]")) panel.back();
});
