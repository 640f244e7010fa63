"""Mappings from a file's own types and columns to classes and attributes, as TOML."""

import tomllib
from functools import cache
from pathlib import Path

import msgspec
from msgspec import Struct, field

from awm.errors import BadInput
from awm.model.classes import class_path
from spatial_model_server.readers.decoding import encoding_of, open_text


class Rule(Struct, frozen=True, forbid_unknown_fields=True):
    """How the features of one type become objects."""

    class_path: str | None = field(default=None, name="class")
    id: str | None = None
    """The column that holds the id."""
    attributes: dict[str, str | list[str]] = {}
    """For each attribute, its column, or several of which the first with a value counts."""
    text: tuple[str, ...] = ()
    """The columns that stay text although they look like numbers or dates."""
    class_column: str | None = None
    classes: dict[str, str] = {}
    """The class for each value of `class_column`."""

    def sources(self) -> dict[str, list[str]]:
        return {name: [own] if isinstance(own, str) else own for name, own in self.attributes.items()}

    def columns(self) -> list[list[str]]:
        """List the columns that the rule names, each with those that may stand in for it."""
        single = filter(None, (self.id, self.class_column, *self.text))
        return [*([name] for name in single), *filter(None, self.sources().values())]


class Mapping(Rule, frozen=True, forbid_unknown_fields=True):
    """A rule for all features, rules for single types, and where a table has its geometry."""

    types: dict[str, Rule] = {}
    x: str | None = None
    y: str | None = None
    geometry: str | None = None
    """A table's column of WKT, or the property to prefer where a GML feature has several geometries."""

    @property
    def is_empty(self) -> bool:
        return self == Mapping()


def read_mapping(path: Path) -> Mapping:
    """Read and check a mapping file."""
    with open_text(path, encoding_of(path, None, [])) as file:
        text = file.read()
    try:
        mapping = msgspec.convert(tomllib.loads(text), Mapping)
        for rule in (mapping, *mapping.types.values()):
            for name in filter(None, (rule.class_path, *rule.classes.values())):
                class_path(name)
            if bool(rule.classes) != bool(rule.class_column):
                raise BadInput("class_column and [classes] go together")
        if bool(mapping.x) != bool(mapping.y):
            raise BadInput("x and y go together")
    except (tomllib.TOMLDecodeError, msgspec.ValidationError, BadInput) as error:
        reason = str(error).replace("Object contains unknown field", "unknown key").replace("$.", "")
        known = f"; the keys are {', '.join(Mapping.__struct_encode_fields__)}" * ("unknown key" in reason)
        raise BadInput(f"{path.name} is not a mapping: {reason}{known}") from None
    return mapping


@cache
def built_in() -> dict[str, Rule]:
    """The rules for the feature types of INSPIRE, CityGML and some national models."""
    rules = tomllib.loads(Path(__file__).with_name("feature_types.toml").read_text("utf-8"))
    return {name: msgspec.convert(rule, Rule) for names, rule in rules.items() for name in names.split()}
