"""`GET /map.svg` and `GET /map/styles`."""

import asyncio
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from awm.cartography import svg
from awm.cartography.options import Options
from awm.cartography.providers import colours_of
from awm.cartography.styles import DEFAULT, load_style, style_names
from awm.cartography.view import View
from awm.geometry.boxes import Box
from awm.model.objects import DECODED
from awm.query.conditions import Relates
from awm.query.tree import Select
from awm.source import Source, select_all
from service_interface.awql_route import answer_headers

MOST_OBJECTS = 50_000

_Pixels = Annotated[int, Query(ge=1, le=8192)]


def map_router(source: Source, styles: Path | None = None) -> APIRouter:
    """Make the routes. `styles` is the folder of the operator's own styles."""
    router = APIRouter()

    @router.get("/map/styles", summary="The styles that a map can have")
    async def map_styles() -> dict[str, list[str]]:
        return {"styles": style_names(styles)}

    @router.get("/map.svg", summary="A map of a box, drawn by XSLT")
    async def map_svg(
        bbox: str,
        width: _Pixels = 1024,
        height: _Pixels = 768,
        types: str = "",
        style: str = DEFAULT,
        level: Annotated[float | None, Query(allow_inf_nan=False)] = None,
        colour: Literal["provider"] | None = None,
        bare: bool = False,
    ) -> Response:
        view = View.fitting(Box.parse(bbox), width, height)
        chosen = load_style(style or DEFAULT, styles)
        named = tuple(types.replace(",", " ").split())
        where = Relates("intersects", view.box(svg.MARGIN_PX).geometry())
        answer = await select_all(source, Select(named, where, scale=view.scale, needs=DECODED), most=MOST_OBJECTS)
        if not named:
            answer = replace(answer, objects=answer.objects.take(~answer.objects.of_types(["MobileObject"])))
        colours = colours_of(area.server for area in (await source.describe()).areas) if colour else None
        drawn = await asyncio.to_thread(svg.write_answer, answer, view, chosen, Options(named, level, colours, bare))
        return Response(drawn, headers=answer_headers(answer), media_type="image/svg+xml")

    return router
