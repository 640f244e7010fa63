"""Turns a file's features into objects of the model: their class, their id and their standard attributes."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from anyascii import anyascii

from awm.errors import BadInput, quoted, suggest
from awm.model import locators, values
from awm.model.classes import DEFAULT_PARENT, STANDARD, class_path, is_a, lineage, name_of, standard_of
from awm.model.objects import Record
from awm.model.values import Attributes
from spatial_model_server.readers.contract import Options, Position
from spatial_model_server.readers.mapping import Rule, built_in
from spatial_model_server.readers.spellings import READINGS, folded, is_code

# As `folded` spells them, the likeliest first.
_ID_COLUMNS = (
    "id",
    "gmlid",
    "inspireidlocalid",
    "identificatie",
    "identifier",
    "uuid",
    "globalid",
    "osmid",
    "objectid",
    "fid",
)
_USUAL_COLUMNS = (("name", "name.spelling.text"), ("name", "geographicalName.spelling.text"))
# A column named LEVEL or LAYER seldom means a floor or a bridge.
_TOO_VAGUE = ("level", "layer", "sameAs")
_NO_RULE = Rule()


class _Step(NamedTuple):
    attribute: str
    column: str
    renames: bool
    """A user's mapping renames a column. A built-in one adds to it, and never overwrites."""


class _Plan(NamedTuple):
    """What to do with the features of one type that have one set of columns."""

    class_path: str
    id_column: str | None
    overrides_id: bool
    class_column: str | None
    classes: dict[str, str]
    steps: list[_Step]


class Mapper:
    """Applies `--type`, `--layer`, the user's mapping and the built-in ones to the features of one file."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._mapping = options.mapping
        self._types: dict[str, None] = {}
        self._columns: set[str] = set()
        self._plan = lru_cache(maxsize=4096)(self._make_plan)

    def wants(self, feature_type: str) -> bool:
        """Tell whether a layer, sheet or feature type is to be read."""
        self._types[feature_type] = None
        return not self._options.layers or feature_type in self._options.layers

    def note_columns(self, columns: Iterable[str]) -> None:
        """Take note of columns that are there, though they may be empty throughout."""
        self._columns.update(columns)

    def is_text(self, feature_type: str, column: str) -> bool:
        """Tell whether a column's digits are to stay text: a code, an id, or what the model takes for text."""
        plan = self._plan(feature_type, (column,), None)
        standard = standard_of(plan.class_path).attributes
        names = [column, *(step.attribute for step in plan.steps)]
        told = map(folded, (*self._mapping.text, *self._own_rule(feature_type).text))
        is_id = plan.overrides_id and plan.id_column == column
        return is_id or is_code(column) or folded(column) in told or any(standard.get(n) == "string" for n in names)

    def id_column(self, feature_type: str, columns: Iterable[str]) -> str | None:
        return self._plan(feature_type, tuple(columns), None).id_column

    def record(
        self, feature_type: str, own_id: str, geometry: Any, attributes: Attributes, own_class: str | None = None
    ) -> Record:
        """Make an object. `own_class` is a class that the feature itself states, as Nexus's own formats do."""
        plan = self._plan(feature_type, tuple(attributes), own_class)
        return _applied(plan, own_id, geometry, attributes)

    def adjusted(self, record: Record) -> Record:
        """Apply only the user's mapping to an object that its reader has classified already."""
        own_id, path, geometry, attributes = record
        plan = self._plan(name_of(path), tuple(attributes), path, takes_type=False)
        return _applied(plan, own_id, geometry, attributes)

    def finish(self, file_name: str, warnings: list[str]) -> None:
        """Refuse the names of layers and columns that the file turned out not to have."""
        for name in (*self._options.layers, *self._mapping.types):
            if name not in self._types:
                has = f"it has {', '.join(self._types)}" if self._types else "it has none"
                raise BadInput(f"{file_name} has no layer or feature type {quoted(name)}; {has}")
        known = set(map(folded, self._columns))
        rules = [self._mapping, *(rule for name, rule in self._mapping.types.items() if self.wants(name))]
        for columns in (columns for rule in rules for columns in rule.columns()):
            if known and known.isdisjoint(map(folded, columns)):
                advice = suggest(columns[0], self._columns) or f"; it has {', '.join(sorted(self._columns)[:40])}"
                raise BadInput(f"the mapping names the column {columns[0]!r}, which {file_name} lacks{advice}")
        read = [name for name in self._types if self.wants(name)]
        if len(self._options.types) == 1 and len(read) > 1 and not self._mapping.types:
            warnings.append(f"--type applies to all of {', '.join(read)}; --layer picks some of them")

    def _own_rule(self, feature_type: str) -> Rule:
        return self._mapping.types.get(feature_type, _NO_RULE)

    def _make_plan(
        self, feature_type: str, columns: tuple[str, ...], own_class: str | None, takes_type: bool = True
    ) -> _Plan:
        self._columns.update(columns)
        self._types.setdefault(feature_type)
        by_folded = {folded(column): column for column in reversed(columns)}

        def found(name: str | None) -> str | None:
            return name if name is None or name in columns else by_folded.get(folded(name))

        own, general = self._own_rule(feature_type), self._mapping
        known = _NO_RULE if own_class else built_in().get(feature_type, _NO_RULE)
        steps = [
            _Step(attribute, column, rule is not known)
            for rule in (own, general, known)
            for attribute, sources in rule.sources().items()
            for column in filter(None, map(found, sources))
        ]
        given = self._given_class(own, takes_type)
        path = _class(feature_type, own_class, given, known.class_path)
        if not own_class:
            alike = [(name, name) for name in standard_of(path).attributes if name not in _TOO_VAGUE]
            steps += [
                _Step(name, column, False)
                for name, usual in (*alike, *_USUAL_COLUMNS)
                if (column := found(usual)) and column != name
            ]
        by_value = next((rule for rule in (own, general) if rule.classes), _NO_RULE if given else known)
        told_id = own.id or general.id
        return _Plan(
            path,
            found(told_id) if told_id else next(filter(None, map(found, _ID_COLUMNS)), None),
            bool(told_id),
            found(by_value.class_column),
            {
                value.casefold(): _below(name, feature_type)
                if by_value is known
                else class_path(name, given or DEFAULT_PARENT)
                for value, name in by_value.classes.items()
            },
            steps,
        )

    def _given_class(self, own: Rule, takes_type: bool) -> str | None:
        types = self._options.types if takes_type else ()
        if len(types) > 1:
            raise BadInput("--type names the one class of this file's objects; a mapping can name several")
        given = own.class_path or (types[0] if types else self._mapping.class_path)
        return class_path(given) if given else None


def _applied(plan: _Plan, own_id: str, geometry: Any, attributes: Attributes) -> Record:
    path = plan.class_path
    if plan.id_column and (plan.overrides_id or isinstance(own_id, Position)):
        own_id = id_text(attributes[plan.id_column]) or own_id
    if plan.class_column:
        path = plan.classes.get(str(_single(attributes[plan.class_column], "string")).casefold(), path)
    if plan.steps:
        attributes = _mapped(attributes, plan.steps, path)
    return Record(own_id, path, geometry, attributes)


def id_text(value: Any) -> str:
    """Return a value as an id, or nothing if it cannot be one. A locator gives the id inside it."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = str(value) if isinstance(value, str | int | float) else ""
    locator = text.startswith(locators.SCHEME) and locators.parse(text)
    return locators.split(locator).id if locator else text


def _mapped(attributes: Attributes, steps: list[_Step], path: str) -> Attributes:
    standard = standard_of(path).attributes
    mapped: Attributes = {}
    renamed = set()
    for attribute, column, renames in steps:
        if attribute in mapped or (not renames and attribute in attributes):
            continue
        value = attributes[column]
        fitted = _single(value, standard[attribute]) if attribute in standard else value
        if not renames and isinstance(fitted, str) and fitted.startswith("http"):
            fitted = re.split("[/#]", fitted)[-1]  # the last part of a code list's address is the code
        if fitted is not None and fitted != "":
            mapped[attribute] = fitted
            if renames and (fitted is value or not isinstance(value, list)):
                renamed.add(column)
    for name, value in attributes.items():
        if name not in renamed:
            mapped[f"{name}_" if name in mapped else name] = value
    return mapped


def _single(value: Any, type_name: str) -> Any:
    """Make a value fit a standard attribute, or give None. Of several, the first text or the largest number counts."""
    if isinstance(value, list) and type_name != "strings":
        items = [item for one in value if (item := _single(one, type_name)) is not None]
        return None if not items else max(items) if type_name in ("number", "integer") else items[0]
    if type_name == "string":
        return value if isinstance(value, str) else id_text(value) or None
    if type_name == "boolean" and not isinstance(value, bool):
        return {"yes": True, "no": False}.get(text := str(value).lower(), values.as_boolean(text))
    if isinstance(value, str) and type_name in ("number", "integer"):
        value = next((number for way in ".," if (number := READINGS[way](value.strip())) is not None), None)
    if type_name == "integer" and isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if values.fits(value, type_name) else None


def _class(feature_type: str, own_class: str | None, given: str | None, known: str | None) -> str:
    """A class that the file or a built-in rule tells refines the given one, and yields to it where they disagree."""
    if own_class:
        own = "/".join(map(_class_name, own_class.split("/")))
        try:
            path = class_path(own, given or DEFAULT_PARENT)
        except BadInput:
            path = class_path(_class_name(own_class), given or DEFAULT_PARENT)
        if given and own in lineage(given):
            return given
    elif given and not known:
        return given
    else:
        path = _below(known or DEFAULT_PARENT, feature_type)
    return given if given and not is_a(path, [name_of(given)]) else path


def _below(parent: str, feature_type: str) -> str:
    return class_path(_class_name(feature_type), parent)


def _class_name(text: str) -> str:
    name = text if text in STANDARD else locators.name_from(anyascii(text))
    return f"_{name}" if name[0].isdigit() else name
