"""The themes of xslt/themes.toml: what an object counts as on a map."""

import re
from collections.abc import Mapping
from functools import lru_cache

import msgspec

from awm.cartography.shapes import LINE, SHAPE_NAMES
from awm.model.classes import DEFAULT_PARENT, is_a, name_of
from awm.model.values import Attributes
from awm.resources import XSLT

_REFERENCE_SCALE = 5000
_THINNEST_PX = 0.6
_WIDEST_TIMES = 6
_THINNEST_CASED_PX = 1.6
_SMALLEST_DOT_PX = 2.5


class Theme(msgspec.Struct, frozen=True, eq=False, forbid_unknown_fields=True):
    """One row of the table. The file explains the fields."""

    name: str
    shape: str = ""
    classes: str = ""
    kinds: str = ""
    having: Mapping[str, str] = {}
    tagged: bool = False
    layer: str = "ground"
    width_px: float = 0
    growth: float = 0.3
    cased: bool = False
    indoor: bool = False
    symbol: str = ""
    until: float = float("inf")
    symbol_until: float = float("inf")
    label_until: float = 0
    label_px: float = 11
    close_label: str = ""
    rank: int = 0

    def width_at(self, scale: float) -> float:
        """Return the width of a line in pixels."""
        return max(self.width_px * min(float((_REFERENCE_SCALE / scale) ** self.growth), _WIDEST_TIMES), _THINNEST_PX)

    def dot_at(self, scale: float) -> float:
        return max(self.width_at(scale), min(self.width_px, _SMALLEST_DOT_PX))

    def is_cased_at(self, scale: float) -> bool:
        return self.cased and self.width_at(scale) >= _THINNEST_CASED_PX


THEMES = msgspec.toml.decode((XSLT / "themes.toml").read_bytes(), type=dict[str, list[Theme]])["themes"]


def theme_number(locator: str, class_path: str, dimension: int, attributes: Attributes) -> int:
    """Return the position in `THEMES` of the first theme that fits."""
    kind = attributes.get("kind") or attributes.get("highway") or attributes.get("fclass")
    if dimension == LINE and "highway" in attributes and class_path.startswith(DEFAULT_PARENT):
        class_path = "Street"
    conditional, last = _candidates(class_path, dimension, kind if type(kind) is str else "")
    for number, name, values in conditional:
        if (not name or (name in attributes and has(attributes, name, values))) and (
            not THEMES[number].tagged or is_tagged(locator)
        ):
            return number
    return last


def is_tagged(locator: str) -> bool:
    """Tell whether an object comes from OpenStreetMap, whose files hold much that no map shows."""
    return locator.split("/", 2)[-1].startswith(("node/", "way/", "relation/"))


def has(attributes: Attributes, name: str, values: str = "") -> bool:
    """Tell whether an attribute has one of some space-separated values or, if none are given, any but a no."""
    value = attributes.get(name)
    return value in values.split() if values else value not in (None, False, "no", "false", "F", "0", "")


@lru_cache(maxsize=8192)
def _candidates(class_path: str, dimension: int, kind: str) -> tuple[list[tuple[int, str, str]], int]:
    """Return the themes that may fit, each with the attribute and values it asks for, and the first that must."""
    word = kind.casefold().replace(" ", "_") or _kind_in(class_path)
    conditional = []
    for number, theme in enumerate(THEMES):
        shaped = not theme.shape or SHAPE_NAMES[dimension] in theme.shape.split()
        if shaped and is_a(class_path, theme.classes.split()) and (not theme.kinds or word in theme.kinds.split()):
            if not (theme.having or theme.tagged):
                break
            conditional += [(number, *condition) for condition in theme.having.items() or [("", "")]]
    return conditional, number


def _kind_in(class_path: str) -> str:
    """Read a provider's own class as a kind.

    >>> _kind_in("Area/Parks"), _kind_in("Station/BusStop"), _kind_in("Area/Grass"), _kind_in("Museum")
    ('park', 'bus_stop', 'grass', '')
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name_of(class_path)).lower()
    return re.sub(r"(?<!s)s$", "", words) if "/" in class_path else ""
