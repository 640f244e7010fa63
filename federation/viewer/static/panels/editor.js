// A text area with line numbers, which can mark the line of an error.
import { fill, h } from "../base/dom.js";

export function editor(label, onRun) {
  const input = h("textarea", { "aria-label": label, wrap: "off", spellcheck: "false", autocapitalize: "off" });
  const lines = h("div.lines", { "aria-hidden": "true" });

  function number(faulty) {
    const total = input.value.split("\n").length;
    const marked = Math.min(faulty, total);
    input.rows = Math.max(total, 4) + 1;
    input.ariaInvalid = marked > 0 ? "true" : null;
    fill(
      lines,
      Array.from({ length: total }, (_, index) => h(index + 1 === marked ? "div.faulty" : "div", String(index + 1))),
    );
    lines.querySelector(".faulty")?.scrollIntoView({ block: "nearest" });
  }

  input.addEventListener("input", () => number(0));
  input.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    onRun();
  });
  return {
    element: h("div.editor", h("div", lines, input)),
    text: () => input.value,
    markLine: number,
    setText(text) {
      input.value = text;
      number(0);
    },
  };
}
