"""The parts of AWQL that live with their capability, each in a module that has a `GRAMMAR`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any

from awm.formats.xml import Element
from awm.query.conditions import Condition
from awm.query.questions import Question

_MODULES = (
    "awm.joins.awql",
    "awm.directions.awql",
    "awm.sketches.awql",
    "awm.colocation.awql",
    "awm.statistics.awql",
    "awm.calendars.awql",
    "awm.trajectories.awql",
    "awm.trips.awql",
    "awm.versions.awql",
)
_INTERNAL = ("synopsis", "outlines", "recorded", "boxIntersects")
"""What only services send each other."""


@dataclass(frozen=True)
class Grammar:
    """How some requests and conditions are read and written."""

    requests: Mapping[str, Callable[[Element], Question]] = field(default_factory=dict)
    """By the name of the element."""
    conditions: Mapping[str, tuple[Callable[[Element], Condition], tuple[str, ...]]] = field(default_factory=dict)
    """By the name of the element, with the attributes that it may have."""
    writers: Mapping[type, Callable[[Any], str]] = field(default_factory=dict)
    """By the class of the question or condition."""


@cache
def extensions() -> Grammar:
    """Join all the parts. They are imported on first use, since they read conditions themselves."""
    parts = [import_module(name).GRAMMAR for name in _MODULES]
    return Grammar(
        {name: read for part in parts for name, read in part.requests.items()},
        {name: entry for part in parts for name, entry in part.conditions.items()},
        {kind: write for part in parts for kind, write in part.writers.items()},
    )


def public(names: Iterable[str]) -> list[str]:
    """Keep the names of elements that users may rely on."""
    return [name for name in names if name not in _INTERNAL]
