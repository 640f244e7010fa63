// What the page shows is kept after the # of its address, so that a link or a reload shows the same.
import { channel } from "./events.js";

const values = new URLSearchParams(location.hash.slice(1));
const changed = channel();

export const address = {
  get: (key) => values.get(key),
  /** A key's number, or null if it has none. */
  number: (key) => (Number.isFinite(parseFloat(values.get(key))) ? parseFloat(values.get(key)) : null),

  /** Sets some keys. An empty value removes its key. */
  set(changes) {
    const keys = Object.keys(changes).filter((key) => String(changes[key] ?? "") !== (values.get(key) ?? ""));
    for (const key of keys) {
      if (String(changes[key] ?? "")) values.set(key, changes[key]);
      else values.delete(key);
    }
    if (!keys.length) return;
    history.replaceState(null, "", "#" + String(values).replace(/%(2C|3A|2F)/g, decodeURIComponent));
    changed.emit(keys);
  },

  /** Listens to changes of these keys. */
  watch: (keys, listener) => changed.on((touched) => touched.some((key) => keys.includes(key)) && listener()),
};

// The page's own changes raise no such event: this is an address that the user typed or followed.
addEventListener("hashchange", () => location.reload());
