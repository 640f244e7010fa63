"""The OGC's doors to the federation: WFS, WMS and OGC API Features."""

from pathlib import Path

from fastapi import FastAPI

from awm.source import Source
from federation.services.doors.ogc.routes import ogc_router
from federation.services.doors.reader import Reader
from federation.services.doors.wfs.routes import wfs_router
from federation.services.doors.wms.routes import wms_router


def install(app: FastAPI, source: Source, *, styles: Path, allow_partial: bool) -> None:
    """Add the routes to a node. With `allow_partial`, a missing source is no error unless a request says so."""
    reader = Reader(source, allow_partial=allow_partial)
    for router in (wfs_router(reader, app.state.shortcuts), ogc_router(reader), wms_router(reader, styles)):
        app.include_router(router)
