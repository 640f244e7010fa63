"""Existing services and databases as Sources, live and without a copy.

A new kind is a module with a `connect` function that lists `Feed`s, and its line in `_KINDS`.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from awm.source import Source
    from service_interface.app import Companion
    from spatial_model_server.readers.contract import Options

_KINDS = {"wfs:": "wfs", "ogcapi:": "ogcapi", "postgresql://": "postgis", "postgres://": "postgis"}

TIMEOUT_S = 30.0
"""How long one request to a wrapped service may take."""


class Wrapper(NamedTuple):
    """A wrapped service, and what keeps its areas current and closes its connections."""

    source: Source
    companion: Companion
    summary: list[str]
    """What was found, in lines for the user."""


def is_service(address: str) -> bool:
    """Tell whether an address names something to wrap, and not a file or a store."""
    return address.lower().startswith(tuple(_KINDS))


def default_name(address: str) -> str:
    """Name a server after the host of its service, or after its database."""
    from awm.model.locators import name_from

    return name_from(import_module(_module(address)).name_of(address))


def open_wrapper(
    address: str,
    name: str,
    options: Options,
    priority: int = 0,
    attribution: str | None = None,
    *,
    timeout_s: float = TIMEOUT_S,
) -> Wrapper:
    """Read a service's metadata and try its layers out. It blocks, and raises if nothing can be served."""
    from spatial_model_server.wrappers.source import WrapperSource

    service = import_module(_module(address)).connect(address, options, timeout_s)
    try:
        source = WrapperSource(service, name, options, priority, attribution)
    except BaseException:
        service.close()
        raise
    return Wrapper(source, source.running, source.summary())


def _module(address: str) -> str:
    return next(f"{__name__}.{module}" for start, module in _KINDS.items() if address.lower().startswith(start))
