// The node's token: asked for when something needs it, and kept for this tab only.
import { button, form, h } from "./dom.js";
import { channel } from "./events.js";
import { notices } from "./notices.js";

const KEY = `nexus-token:${location.pathname}`;
const changed = channel();
let kept = null;
let asking = null;

/** A browser that refuses storage still keeps the token until the page is left. */
function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

export const token = {
  get: () => kept ?? stored((storage) => storage.getItem(KEY)),
  isAsking: () => asking !== null,
  onChange: changed.on,

  set(value) {
    kept = value;
    stored((storage) => (value ? storage.setItem(KEY, value) : storage.removeItem(KEY)));
    changed.emit();
  },

  /** Opens the dialog. Rejects with an AbortError if the user declines. */
  ask(purpose, refused = false) {
    notices.hide("failure");
    return (asking ??= dialog(purpose, refused).finally(() => (asking = null)));
  },
};

function dialog(purpose, refused) {
  const input = h("input", { type: "password", required: true, pattern: "[ -~]*[!-~][ -~]*", autocomplete: "off" });
  const element = h(
    "dialog.card",
    { "aria-labelledby": "token-title" },
    form(
      "form.stack",
      () => element.close("given"),
      h("h2", { id: "token-title" }, `${purpose} needs the token`),
      h("p", "On the node's machine, run ", h("code", "nexus token"), ", or look in ", h("code", "NEXUS_TOKEN"), "."),
      refused && h("p.problem", { role: "alert" }, "That was not this node's token."),
      h("label.field", "Token", input),
      h("p.hint", "It is kept for this tab only, and sent to this node only."),
      h(
        "div.row.trailing",
        button("Cancel", () => element.close()),
        h("button.primary", "Continue"),
      ),
    ),
  );
  document.body.append(element);
  element.showModal();
  return new Promise((resolve, reject) => {
    element.addEventListener("close", () => {
      element.remove();
      if (element.returnValue === "given") resolve(token.set(input.value.trim()));
      else reject(new DOMException("No token was given", "AbortError"));
    });
  });
}
