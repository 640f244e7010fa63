"""The questions that a node answers in a better way than from `select`. Each module has a table of `ANSWERS`."""

from collections.abc import Awaitable, Callable
from functools import cache
from importlib import import_module
from typing import Any

from awm.model.reports import Report

_MODULES = ("history", "joins", "statistics", "versions")


@cache
def answers() -> dict[type, Callable[[Any, Any], Awaitable[Report | None]]]:
    """Return, by the class of a question, a function of the source and the question."""
    modules = (import_module(f"{__name__}.{name}") for name in _MODULES)  # on first use, since they import the source
    return {kind: answer for module in modules for kind, answer in module.ANSWERS.items()}
