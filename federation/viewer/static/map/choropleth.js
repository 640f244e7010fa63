// Colours cells or districts by a number, and says in a legend what each colour means.
import { byId, fill, h } from "../base/dom.js";
import { shapeLayer } from "./overlay.js";

const SHADES = 6;
const layer = shapeLayer("groups");
const legend = h("div.card.shades", { role: "group", "aria-label": "Legend", hidden: true });

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
export const numberText = (number) => (Math.abs(number) >= 100 ? WHOLE : SMALL).format(number);

/**
 * Splits values into ranges `[least, most]`, so that each holds values that are close together. A few huge values
 * would leave all others in one of equal steps, and equal shares would hide those few.
 */
function rangesOf(values) {
  const sorted = [...values].sort((a, b) => a - b);
  const distinct = [...new Set(sorted)];
  if (distinct.length <= SHADES) return distinct.map((value) => [value, value]);
  let centres = Array.from({ length: SHADES }, (_, n) => distinct[Math.floor(((n + 0.5) * distinct.length) / SHADES)]);
  let classes;
  for (let round = 0; round < 20; round++) {
    classes = centres.map(() => []);
    let at = 0;
    for (const value of sorted) {
      while (at + 1 < centres.length && value > (centres[at] + centres[at + 1]) / 2) at++;
      classes[at].push(value);
    }
    classes = classes.filter((own) => own.length);
    centres = classes.map((own) => own.reduce((sum, value) => sum + value) / own.length);
  }
  return classes.map((own) => [own[0], own.at(-1)]);
}

/** Draws `[{geometry, value}]`, and returns the colour of any value. What has no number is only outlined. */
export function showChoropleth(title, shapes) {
  const ranges = rangesOf(shapes.map(({ value }) => value).filter(Number.isFinite));
  const shade = (at) => `var(--shade-${ranges.length > 1 ? Math.round((at * (SHADES - 1)) / (ranges.length - 1)) : 3})`;
  const colourOf = (value) => (Number.isFinite(value) ? shade(ranges.findIndex(([, most]) => value <= most)) : null);
  layer.show(
    shapes.map(({ geometry, value }) => ({ geometry, colour: colourOf(value), kind: colourOf(value) ? "" : "blank" })),
  );
  const entry = (colour, text) =>
    h("span.tag", h(colour ? "span.swatch" : "span.swatch.blank", { "--colour": colour }), text);
  const entries = ranges.map((range, at) => entry(shade(at), [...new Set(range.map(numberText))].join(" – ")));
  const blank = shapes.some(({ value }) => !Number.isFinite(value));
  fill(legend, h("strong", title), entries.reverse(), blank && entry(null, "no number")).hidden = !shapes.length;
  byId("footer").append(legend);
  return colourOf;
}

export function clearChoropleth() {
  layer.clear();
  legend.hidden = true;
}
