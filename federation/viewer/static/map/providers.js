// A server's name with its colour, which is the one that it has on a map coloured by provider.
import { h } from "../base/dom.js";
import { register } from "../base/register.js";

export const colourOf = (server) => register.colours.get(server) ?? "var(--faint)";
export const dot = (server, colour = colourOf(server)) => h("span.dot", { "--colour": colour });
export const serverTag = (server) => h("span.tag", { title: server }, dot(server), h("span", server));
