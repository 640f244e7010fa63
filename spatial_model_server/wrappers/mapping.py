"""Gives a layer's features their class and attributes, in the same way whichever of them come together."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from awm.model.objects import Record
from awm.model.values import Attributes, as_boolean, as_number
from spatial_model_server.readers.contract import Options, Position
from spatial_model_server.readers.gml.properties import Typing
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.readers.mapping import built_in

_WITH_LEADING_ZERO = re.compile(r"[+-]?0\d")


class LayerMapper(Mapper):
    """A file's reader types a column by the values at hand. Here that would differ from window to window."""

    def __init__(self, options: Options, layer: str, *, sends_text: bool) -> None:
        super().__init__(options)
        self._layer, self._sends_text = layer, sends_text
        mapping = options.mapping
        self._rules = [mapping, *filter(None, (mapping.types.get(layer), built_in().get(layer)))]
        self._conversions: dict[str, str] = {}
        self.seen: list[Attributes] | None = None
        """If it is a list, each feature's attributes are added to it as the service sent them."""

    @property
    def columns(self) -> set[str]:
        """The names of all columns that were seen so far."""
        return set(self._columns)

    def wants(self, feature_type: str) -> bool:
        return True

    def is_text(self, feature_type: str, column: str) -> bool:
        return True

    def record(
        self, feature_type: str, own_id: str, geometry: Any, attributes: Attributes, own_class: str | None = None
    ) -> Record:
        """Make an object of the layer's class. A null is no value, and neither is an empty element."""
        nothing = (None, "") if self._sends_text else (None,)
        self.note_columns(attributes)
        present = {name: value for name, value in attributes.items() if value not in nothing}
        if self.seen is not None:
            self.seen.append(dict(present))
        for name, type_name in self._conversions.items():
            if name in present:
                present[name] = _converted(present[name], type_name)
        return super().record(self._layer, own_id, geometry, present)

    def settle_types(self, declared: Mapping[str, str], sample: list[Attributes]) -> None:
        """Decide for good which texts are numbers or truth values: as the schema says, or else as a sample does."""
        if not self._sends_text:
            return
        is_text = super().is_text
        Typing(is_text).apply(self._layer, sample)
        guessed = {
            name: "boolean" if isinstance(item, bool) else "number"
            for attributes in sample
            for name, value in attributes.items()
            for item in (value if isinstance(value, list) else [value])
            if isinstance(item, int | float)
        }
        self._conversions = {
            name: type_name
            for name, type_name in {**guessed, **declared}.items()
            if type_name in ("boolean", "integer", "number") and not is_text(self._layer, name)
        }

    def class_paths(self) -> list[str]:
        """List every class that a feature can get, the usual one first."""
        cases = [{rule.class_column: value} for rule in self._rules if rule.class_column for value in rule.classes]
        return list(dict.fromkeys(self._tried(attributes).class_path for attributes in ({}, *cases)))

    def attribute_types(self, columns: Mapping[str, str]) -> dict[str, Any]:
        """Return an example of each attribute that some declared columns become."""
        examples = {"integer": 1, "number": 0.5, "boolean": True, "json": {}}
        kept_as_text = columns.keys() - self._conversions.keys() if self._sends_text else ()
        return self._tried(
            {n: "a" if n in kept_as_text else examples.get(t, "a") for n, t in columns.items()}
        ).attributes

    def leaves_alone(self, column: str, columns: Iterable[str]) -> bool:
        """Tell whether the attribute of this name can only come from the column of this name."""
        others = dict.fromkeys({*columns, *self.columns} - {column}, "1")
        is_target = any(column in rule.attributes for rule in self._rules)
        return not is_target and column not in self._tried(others).attributes

    def _tried(self, attributes: Attributes) -> Record:
        return super().record(self._layer, Position(0), None, attributes)


def _converted(value: Any, type_name: str) -> Any:
    if isinstance(value, list):
        return [_converted(item, type_name) for item in value]
    if not isinstance(value, str) or _WITH_LEADING_ZERO.match(value):
        return value
    read = as_boolean(value) if type_name == "boolean" else as_number(value)
    return value if read is None else read
