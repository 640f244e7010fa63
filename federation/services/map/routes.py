"""`GET /map.svg` and `GET /map/styles`."""

import re
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request, Response

from awm.cartography.styles import DEFAULT, load_style, style_names
from awm.cartography.view import View
from awm.formats.awql_as_of import as_asked_instant
from awm.geometry.boxes import Box
from awm.query.tree import AsOf
from awm.source import Source
from federation.services.map.maps import MapRequest, Maps
from service_interface.parameters import refuse_misspellings

_Pixels = Annotated[int, Query(ge=1, le=8192)]
_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)


def map_router(source: Source, styles: Path | None = None) -> APIRouter:
    """Make the routes. `styles` is the folder of the operator's own styles."""
    router = APIRouter(dependencies=[Depends(refuse_misspellings)])
    maps = Maps(source)

    @router.get("/map/styles", summary="The styles that a map can have")
    async def map_styles() -> dict[str, list[str]]:
        return {"styles": style_names(styles)}

    @router.get("/map.svg", summary="A map of a box, drawn by XSLT")
    async def map_svg(
        request: Request,
        bbox: Annotated[str, Query(description="west,south,east,north")],
        width: _Pixels = 1024,
        height: _Pixels = 768,
        types: Annotated[str, Query(description="Classes to draw; by default all but mobile objects")] = "",
        hide: Annotated[str, Query(description="Classes to leave out; their subclasses stay")] = "",
        style: str = DEFAULT,
        level: Annotated[float | None, Query(allow_inf_nan=False, description="The floor to show")] = None,
        colour: Literal["provider"] | None = None,
        bare: Annotated[bool, Query(description="Leave out the scale bar, credits and notice")] = False,
        generalize: Annotated[bool, Query(description="False draws every object whole, whatever the scale")] = True,
        valid_at: Annotated[str, Query(alias="validAt", description="Draw what held at this time")] = "",
        known_at: Annotated[str, Query(alias="knownAt", description="Draw what was known at this time")] = "",
    ) -> Response:
        wanted = MapRequest(
            View.fitting(Box.parse(bbox), width, height),
            load_style(style or DEFAULT, styles),
            _names(types),
            _names(hide),
            level,
            by_provider=colour is not None,
            bare=bare,
            generalize=generalize,
            gzip=bool(_GZIP.search(request.headers.get("accept-encoding", ""))),
            as_of=_as_of(valid_at, known_at),
        )
        picture = await maps.picture(wanted)
        headers = {"Nexus-Complete": str(picture.whole).lower(), "Vary": "Accept-Encoding"}
        if picture.whole:
            # Weak, since it stands for the picture whether or not that is compressed.
            headers |= {"Cache-Control": "no-cache", "ETag": f'W/"{picture.digest}"'}
            if f'"{picture.digest}"' in request.headers.get("if-none-match", ""):
                return Response(status_code=304, headers=headers)
        else:
            headers["Cache-Control"] = "no-store"
        if wanted.gzip:
            headers["Content-Encoding"] = "gzip"
        return Response(picture.body, headers=headers, media_type="image/svg+xml")

    return router


def _as_of(valid_at: str, known_at: str) -> AsOf | None:
    valid_s = as_asked_instant(valid_at, "validAt") if valid_at else None
    known_s = as_asked_instant(known_at, "knownAt") if known_at else None
    return AsOf(valid_s, known_s) if valid_at or known_at else None


def _names(text: str) -> tuple[str, ...]:
    return tuple(sorted(set(text.replace(",", " ").split())))
