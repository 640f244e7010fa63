"""Routes over the federation's streets."""

from fastapi import FastAPI

from awm.source import Source


def install(app: FastAPI, source: Source) -> None:
    """Add the routes to a node."""
