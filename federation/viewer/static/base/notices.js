// Short messages over the map. Each has a key, so a message replaces its own earlier version.
import { byId, h, icon, iconButton, sentence } from "./dom.js";
import { wasAborted } from "./events.js";

const BRIEF_MS = 6000;
const open = new Map();

export const notices = {
  /** A notice stays until it is hidden or dismissed, unless it is `brief`. A dismissed one returns only with new words. */
  show(key, text, { kind = "info", symbol = kind === "warning" && "warning", detail, action, brief } = {}) {
    const before = open.get(key);
    if (!brief && before?.text === text && before.action === action) return;
    this.hide(key);
    const dismiss = iconButton("close", "Dismiss", () => element.remove());
    const element = h(
      `div.notice.card.${kind}`,
      { "data-key": key },
      symbol && icon(symbol),
      h("p", text, detail),
      action,
      dismiss,
    );
    byId("notices").append(element);
    open.set(key, { text, action, element, timer: brief && setTimeout(() => this.hide(key), BRIEF_MS) });
  },

  hide(key) {
    clearTimeout(open.get(key)?.timer);
    open.get(key)?.element.remove();
    open.delete(key);
  },

  failure(error) {
    if (!wasAborted(error)) notices.show("failure", sentence(error.message), { kind: "warning", brief: true });
  },
};
