"""The questions that a store answers in a better way than from `select`. Each module has a table of `ANSWERS`."""

from collections.abc import Awaitable, Callable
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from awm.model.reports import Report


@cache
def answers() -> dict[type, Callable[[Any, Any], Awaitable[Report | None]]]:
    """Return, by the class of a question, a function of the source and the question."""
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return {kind: answer for module in modules for kind, answer in getattr(module, "ANSWERS", {}).items()}
