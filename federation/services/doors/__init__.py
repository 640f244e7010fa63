"""The OGC's doors to the federation: WFS, WMS and OGC API Features."""

from pathlib import Path

from fastapi import FastAPI

from awm.source import Source


def install(app: FastAPI, source: Source, *, styles: Path, allow_partial: bool) -> None:
    """Add the routes to a node."""
