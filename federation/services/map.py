"""`GET /map.svg`."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Response

from awm.cartography import svg
from awm.cartography.view import View
from awm.geometry.boxes import Box
from awm.model.objects import DECODED
from awm.query.conditions import Relates
from awm.query.tree import Select
from awm.source import Source, select_all
from service_interface.awql_route import answer_headers

MOST_OBJECTS = 50_000

_Pixels = Annotated[int, Query(ge=1, le=8192)]


def map_router(source: Source) -> APIRouter:
    router = APIRouter()

    @router.get("/map.svg", summary="A map of a box, drawn by XSLT")
    async def map_svg(bbox: str, width: _Pixels = 1024, height: _Pixels = 768, types: str = "") -> Response:
        view = View.fitting(Box.parse(bbox), width, height)
        where = Relates("intersects", view.box(svg.MARGIN_PX).geometry())
        query = Select(tuple(types.replace(",", " ").split()), where, scale=view.scale, needs=DECODED)
        answer = await select_all(source, query, most=MOST_OBJECTS)
        drawn = await asyncio.to_thread(svg.write_answer, answer, view)
        return Response(drawn, headers=answer_headers(answer), media_type="image/svg+xml")

    return router
