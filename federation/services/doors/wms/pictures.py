"""Draws the pictures of GetMap."""

import asyncio
from dataclasses import replace
from importlib.resources import files

import resvg_py

from awm.model.answers import Answer
from awm.query.tree import Select
from awm.source import Source
from federation.forwarding import Forwarding
from federation.services.doors.reader import check_complete
from federation.services.map import MapRequest, Maps

PNG, SVG = "image/png", "image/svg+xml"

_CACHE_BYTES = 32 * 2**20
_GROUND = b'<rect class="land"'
_RASTERED_AT_ONCE = 2


class _Whole(Forwarding):
    """A source that fails where it would give a partial answer."""

    async def select(self, query: Select) -> Answer:
        check_complete(answer := await super().select(query))
        return answer


class Pictures:
    def __init__(self, source: Source) -> None:
        self._maps = {True: Maps(_Whole(source), _CACHE_BYTES), False: Maps(source, _CACHE_BYTES)}
        self._rastering = asyncio.Semaphore(_RASTERED_AT_ONCE)

    async def draw(self, request: MapRequest, form: str, ground: str | None, *, strict: bool) -> tuple[bytes, bool]:
        """Return a picture, and whether it is whole. `ground` is a CSS colour in place of the style's own."""
        picture = await self._maps[strict].picture(replace(request, bare=True))
        if not picture.whole:  # the margin says what is lacking
            picture = await self._maps[strict].picture(replace(request, bare=False))
        svg = picture.body
        if ground is not None:
            svg = svg.replace(_GROUND, _GROUND + f' style="fill:{ground}"'.encode(), 1)
        if form == SVG:
            return svg, picture.whole
        async with self._rastering:
            return await asyncio.to_thread(_png, svg), picture.whole


def _png(svg: bytes) -> bytes:
    # Without a font of its own, a node on a bare machine would draw no labels.
    fonts = [str(files("font_roboto") / "files")]
    return bytes(resvg_py.svg_to_bytes(svg_string=svg.decode(), font_dirs=fonts, sans_serif_family="Roboto"))
