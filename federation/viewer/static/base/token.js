// The node's token: asked for when something needs it, and kept for this tab only.
import { button, fill, form, h, problem } from "./dom.js";
import { channel } from "./events.js";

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
  onChange: changed.on,

  set(value) {
    kept = value;
    stored((storage) => (value ? storage.setItem(KEY, value) : storage.removeItem(KEY)));
    changed.emit();
  },

  /** Opens the dialog, which stays until the node accepts a token. Rejects with an AbortError if the user declines. */
  ask(purpose) {
    return (asking ??= dialog(purpose).finally(() => (asking = null)));
  },
};

async function faultOf(given) {
  const response = await fetch("tokens/self", { headers: { Authorization: `Bearer ${given}` } }).catch(() => null);
  return response ? response.status === 401 && "that is not this node's token" : "the node cannot be reached";
}

function dialog(purpose) {
  const input = h("input", { type: "password", required: true, pattern: "[ -~]*[!-~][ -~]*", autocomplete: "off" });
  const outcome = h("div");
  const check = async () => {
    const message = await faultOf(input.value.trim());
    if (!message) return element.close("given");
    fill(outcome, problem({ message }));
    input.select();
  };
  const element = h(
    "dialog.card",
    { "aria-labelledby": "token-title" },
    form(
      "form.stack",
      check,
      h("h2", { id: "token-title" }, `${purpose} needs the token`),
      h("p", "On the node's machine, run ", h("code", "nexus token"), ", or look in ", h("code", "NEXUS_TOKEN"), "."),
      h("label.field", "Token", input),
      outcome,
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
