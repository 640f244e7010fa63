"""What the filter languages share: the names of properties, and tests of them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from awm.errors import BadInput, quoted
from awm.model import locators
from awm.query.conditions import And, Compare, Condition, HasId, IsNull, Like, Not, Or
from awm.query.tree import GEOMETRY, Order
from federation.services.doors.catalog import LOCATOR, OTHERS, PROVENANCE, Catalog, FeatureType
from federation.services.doors.filters.local import OnProvenance

NEVER = Or(())
DEEPEST = 30
"""How deep a filter may nest, so that as AWQL it stays within what every server takes."""

MIRRORED = {"less": "greater", "greater": "less", "lessOrEqual": "greaterOrEqual", "greaterOrEqual": "lessOrEqual"}
MIRRORED |= {"within": "contains", "contains": "within"}
"""What an operator becomes when its operands change places."""


@dataclass(frozen=True)
class Properties:
    """The properties of the types that a query asks for."""

    catalog: Catalog
    types: tuple[FeatureType, ...]

    def referred(self, path: str) -> str:
        """Return the name in an XML reference such as `n:Building/n:name`. A colon may also be the name's own."""
        path = path.strip()
        if path.startswith("@") or any(path in own.fields for own in self.types):
            return path
        return path.rpartition("/")[2].rpartition(":")[2]

    def attribute(self, name: str) -> str:
        if name in (GEOMETRY, OTHERS, *PROVENANCE):
            raise BadInput(f"the property {name} cannot be used in this way")
        return self.catalog.attribute(name, self.types)

    def test(self, name: str, condition: Callable[[str], Condition]) -> Condition:
        """Apply a condition to the attribute, or other column, behind a name."""
        return OnProvenance(condition(name)) if name in PROVENANCE else condition(self.attribute(name))

    def compare(self, name: str, comparison: str, literal: str, *, match_case: bool = True) -> Condition:
        if not match_case and literal.lower() != literal.upper():
            if comparison not in ("equal", "notEqual"):
                raise BadInput("only equality and patterns can be tested without regard to case")
            same = self.like(name, escaped(literal), match_case=False)
            return same if comparison == "equal" else And((Not(same), Not(self.is_null(name))))
        test = self.test(name, lambda attribute: Compare(attribute, comparison, literal))
        return And((HasId(frozenset([literal])), test)) if (name, comparison) == (LOCATOR, "equal") else test

    def between(self, name: str, least: str, most: str) -> Condition:
        return And((self.compare(name, "greaterOrEqual", least), self.compare(name, "lessOrEqual", most)))

    def like(self, name: str, pattern: str, *, match_case: bool) -> Condition:
        return self.test(name, lambda attribute: Like(attribute, pattern, match_case))

    def is_null(self, name: str) -> Condition:
        return NEVER if name == GEOMETRY else self.test(name, IsNull)

    def order(self, keys: Iterable[tuple[str, bool]]) -> tuple[Order, ...]:
        """Read names, each with whether it descends. Every order ends in the locator anyway."""
        order = []
        for name, descending in keys:
            if name in (LOCATOR, "gml_id") and not descending:
                break
            order.append(Order(self.attribute(name), descending))
        return tuple(order)


def check_geometry(name: str) -> None:
    if name != GEOMETRY:
        raise BadInput(f"the geometry's property is named {GEOMETRY!r}, not {quoted(name)}")


def check_depth(depth: int) -> None:
    if depth > DEEPEST:
        raise BadInput(f"the filter is nested more than {DEEPEST} deep")


def escaped(text: str) -> str:
    """Return the pattern that matches only this text."""
    return re.sub(r"[%_\\]", r"\\\g<0>", text)


def has_id(ids: Iterable[str]) -> Condition:
    """An id is a `gml:id`, a locator, or the provider's own."""
    return HasId(frozenset(locators.from_xml_id(one) or one for one in ids))
