// One colour for each server, wherever the viewer names it.
import { h } from "../base/dom.js";
import { register } from "../base/register.js";

const PALETTE = ["#2a7de1", "#e8710a", "#1e9e6a", "#c2419a", "#8a63d2", "#b8960c", "#0aa2b8", "#d64545"];

export function colourOf(server) {
  return PALETTE[Math.max(register.servers.findIndex(({ name }) => name === server), 0) % PALETTE.length];
}

export const dot = (server, colour = colourOf(server)) => h("span.dot", { "--colour": colour });
export const serverTag = (server) => h("span.tag", dot(server), server);
