// Numbers and names, as people read them.
const NUMBER = new Intl.NumberFormat("en");

export const count = (number) => NUMBER.format(number);
export const several = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function lengthText(metres) {
  if (metres < 995) return `${metres < 100 ? Math.round(metres) : Math.round(metres / 10) * 10} m`;
  return `${count(+(metres / 1000).toFixed(metres < 100_000 ? 1 : 0))} km`;
}

export function durationText(seconds) {
  const minutes = Math.max(Math.round(seconds / 60), 1);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** "PointOfInterest" and "fast_food" become "Point of interest" and "Fast food". */
export function spelled(name) {
  if (name === "PostIt") return name;
  const words = String(name)
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .replaceAll("_", " ")
    .toLowerCase();
  return words.charAt(0).toUpperCase() + words.slice(1);
}

export function addressOf({ properties: { street, houseNumber, address } }) {
  return [street, houseNumber].filter(Boolean).join(" ") || (typeof address === "string" ? address : "");
}

/** In a provider's own class, the first short text that is no id is likely to be a name. */
function likelyName({ classPath, properties }) {
  const isName = ([key, value]) =>
    typeof value === "string" && !/id$/i.test(key) && /^(?=.*\p{L}{2}).{2,60}$/u.test(value);
  return isOwnClass(classPath ?? "") && Object.entries(properties).find(isName)?.[1];
}

/** Whether a class path is that of a file that was published with no standard class. */
export const isOwnClass = (path) => path.startsWith("StaticObject/");

export const titleOf = (feature) =>
  String(feature.properties.name || addressOf(feature) || likelyName(feature) || spelled(feature.featureType));

/** The class, and what else tells this object from others of its name. */
export function subtitleOf(feature) {
  const { kind } = feature.properties;
  const parts = [spelled(feature.featureType), kind && kind !== "yes" && spelled(kind), addressOf(feature)];
  return [...new Set(parts)].filter((part) => part && part !== titleOf(feature)).join(" · ");
}

const SYMBOLS = { Building: "building", Street: "street", PostIt: "note", VirtualInformationTower: "tower" };
export const symbolOf = (feature) => SYMBOLS[feature.featureType] ?? "pin";

export const serverOf = (locator) => locator.slice("nexus:".length).split("/")[0];
export const randomId = () => crypto.getRandomValues(new BigUint64Array(1))[0].toString(36);
