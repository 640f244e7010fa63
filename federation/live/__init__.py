"""Positions and continuous queries through a node."""

from dataclasses import dataclass
from pathlib import Path

from fastapi import FastAPI

from awm.source import Source
from federation.register.registrar import Registrar
from service_interface.http import Http


@dataclass(frozen=True)
class Node:
    """The parts of a node that its live routes work with."""

    federation: Source
    registrar: Registrar
    http: Http
    token: str
    data: Path


def install(app: FastAPI, node: Node) -> None:
    """Add the routes to a node."""
