"""The Standard Class Schema and the classes that providers derive from it.

An object's class is a *class path*: a standard class, then any extended classes below it, as in
`Restaurant/ItalianRestaurant`. A path says all that a query needs to know, so no schema has to be looked up,
and two providers may give the same name to classes with different parents.
"""

import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from awm.errors import BadInput, quoted, suggest
from awm.model.values import Attributes
from awm.resources import SCHEMAS

ROOT = "NexusObject"
DEFAULT_PARENT = "StaticObject"

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.-]{0,199}")


@dataclass(frozen=True)
class StandardClass:
    """A class of the Standard Class Schema. `attributes` includes the inherited ones."""

    name: str
    parent: str | None
    about: str
    attributes: Mapping[str, str]
    required: tuple[str, ...]


def _load() -> dict[str, StandardClass]:
    classes: dict[str, StandardClass] = {}
    for name, entry in tomllib.loads((SCHEMAS / "classes.toml").read_text("utf-8")).items():
        parent = classes[entry["extends"]] if "extends" in entry else None
        classes[name] = StandardClass(
            name,
            parent.name if parent else None,
            entry["about"],
            {**(parent.attributes if parent else {}), **entry.get("attributes", {})},
            (*(parent.required if parent else ()), *entry.get("required", ())),
        )
    return classes


STANDARD: Mapping[str, StandardClass] = _load()


def standard_of(path: str) -> StandardClass:
    """Return the standard class that a path starts with."""
    return STANDARD[path.partition("/")[0]]


def name_of(path: str) -> str:
    """Return the most specific name in a path."""
    return path.rpartition("/")[2]


@lru_cache(maxsize=4096)
def lineage(path: str) -> tuple[str, ...]:
    """List every class that an object of this path is, from the root down.

    >>> lineage("Shop/Kiosk")
    ('NexusObject', 'StaticObject', 'PointOfInterest', 'Shop', 'Kiosk')
    """
    parent = standard_of(path).parent
    return (*(lineage(parent) if parent else ()), *path.split("/"))


def is_a(path: str, types: Collection[str]) -> bool:
    """Tell whether a path is one of the named classes or lies below one. No names means any class."""
    return not types or any(name in types for name in lineage(path))


@lru_cache(maxsize=4096)
def class_path(text: str, parent: str = DEFAULT_PARENT) -> str:
    """Turn a class as a user names it into a path. An unknown first name is derived from `parent`.

    >>> class_path("Restaurant"), class_path("Restaurant/Pizzeria"), class_path("PowerLine")
    ('Restaurant', 'Restaurant/Pizzeria', 'StaticObject/PowerLine')
    """
    names = text.strip().split("/")
    for name in names:
        if not _NAME.fullmatch(name):
            raise BadInput(
                f"{quoted(name)} cannot name a class: use letters, digits, '_', '.' and '-', starting with a letter"
            )
    if names[0] not in STANDARD:
        inherited = parent.split("/")
        names = inherited[: inherited.index(names[0]) if names[0] in inherited else None] + names
    while len(names) > 1 and names[1] in STANDARD and names[0] in lineage(names[1]):
        del names[0]
    for name in names[1:]:
        if name in STANDARD:
            raise BadInput(f"{name} is a standard class and cannot be derived from {names[0]}")
    return "/".join(names)


def check_types(types: Iterable[str], paths: Iterable[str]) -> None:
    """Refuse a class name that is neither standard nor part of one of the paths."""
    if unknown := [name for name in types if name not in STANDARD]:
        known = {*STANDARD, *(name for path in paths for name in lineage(path))}
        for name in unknown:
            if name not in known:
                raise BadInput(f"unknown class {quoted(name)}{suggest(name, known)}")


def check_required(path: str, attributes: Attributes) -> None:
    """Refuse attributes that lack one which the class requires."""
    for name in standard_of(path).required:
        if attributes.get(name) is None:
            raise BadInput(f"a {name_of(path)} needs the attribute {name!r}")
