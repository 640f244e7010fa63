"""A colour for each server."""

import colorsys
import zlib
from collections.abc import Iterable

# Hues that are told apart on light and on dark ground.
_PALETTE = ("#f28e00", "#2f6fe0", "#2f9e44", "#d62839", "#9446d6", "#17bccf", "#96622f", "#f06bc0", "#aab000")


def colours_of(servers: Iterable[str]) -> dict[str, str]:
    """Colour servers by their names. Where two names want the same colour, the later one takes the next."""
    free, colours = set(range(len(_PALETTE))), {}
    for name in sorted(set(servers)):
        wish = zlib.crc32(name.encode())
        if free:
            free.remove(slot := min(free, key=lambda slot: (slot - wish) % len(_PALETTE)))
            colours[name] = _PALETTE[slot]
        else:
            channels = colorsys.hls_to_rgb(wish % 360 / 360, 0.35 + wish // 360 % 4 * 0.1, 0.6)
            colours[name] = "#" + bytes(round(255 * channel) for channel in channels).hex()
    return colours
