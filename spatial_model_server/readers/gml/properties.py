"""Turns a GML feature's properties into flat attributes, and lists its geometries.

A nested property gets a dotted name, such as `inspireId.localId`. A repeated one becomes a list; where it is
nested too, each of its names has one entry for each repeat, so the entries of one repeat stay side by side.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import msgspec

from awm.formats.gml_kinds import by_tag, is_gml, kind_of
from awm.formats.gml_reader import HREF
from awm.formats.xml import Element
from awm.model.values import Attributes
from spatial_model_server.readers.gml.features import IDS, is_geometry, is_gml_geometry

_PLAIN, _IGNORED, _GENERIC = range(3)
# Textures, and the template that CityGML places at a reference point.
_NOT_CONTENT = frozenset({"appearance", "appearanceMember", "relativeGMLGeometry", "relativeGeometry"})
_GENERIC_NAMES = re.compile(r"(string|int|double|date|uri|measure|code)Attribute|genericAttributeSet", re.IGNORECASE)
_MARKUP = frozenset({"nilReason", "owns", "srsName", "srsDimension", "aggregationType", "remoteSchema"})
_DEEPEST = 60

_VALUES = msgspec.json.Decoder(list[int | float | bool])
# JSON would read these as numbers, but they are keys: 12E3, -0, and more digits than a double holds.
_LIKE_A_NUMBER = re.compile(r"[,\[]-?(?:\d+[eE]\d|\d{16,}[,\]])|-0[,\]]")


class Text(str):
    """A value that the file itself says is text."""

    __slots__ = ()


class Held(NamedTuple):
    """A geometry, and the names of the elements between it and its feature."""

    element: Element
    path: tuple[str, ...]


class Content:
    """What one feature holds."""

    __slots__ = ("attributes", "geometries", "links")

    def __init__(self, feature: Element) -> None:
        self.geometries: list[Held] = []
        self.links: list[tuple[tuple[str, ...], str]] = []
        """Each link to an element of the same file, with its property's path."""
        self.attributes = self._children(feature, ())
        if len(own := feature.keys()) > 1 or (own and own[0] not in IDS):
            self.attributes = _xml_attributes(feature) | self.attributes

    def _children(self, element: Element, path: tuple[str, ...]) -> Attributes:
        found: Attributes = {}
        repeats: dict[str, list[Any]] = {}
        is_flat = True
        for child in element:
            name, role = _role(child.tag)
            value: Any
            if role == _PLAIN and not len(child) and not child.keys():
                value = (child.text or "").strip()
            elif role == _IGNORED or (name == "boundedBy" and _is_box(child)):
                continue
            elif len(child) == 1 and is_gml_geometry((inner := child[0]).tag) and not child.keys():
                self.geometries.append(Held(inner, (*path, name)))
                continue
            elif is_geometry(child):
                self.geometries.append(Held(child, path))
                continue
            else:
                name, value = (
                    self._generic(child, path) if role == _GENERIC else (name, self._value(child, (*path, name)))
                )
                if not value:
                    continue
                is_flat = False
            if name in found:
                repeats.setdefault(name, [found[name]]).append(value)
            else:
                found[name] = value
        return found if is_flat and not repeats else _flattened(found | repeats)

    def _value(self, element: Element, path: tuple[str, ...]) -> Attributes:
        """Return what an element holds, with its own text under the empty name."""
        own = _xml_attributes(element) if element.keys() else {}
        if not len(element) or len(path) > _DEEPEST:
            link = element.get(HREF, "")
            if link.startswith("#"):
                self.links.append((path, link))
            text = "".join(element.itertext()).strip() or link
            return {"": text, **own} if text else own
        inner = element[0]
        name, role = _role(inner.tag)
        if len(element) == 1 and is_geometry(inner):
            self.geometries.append(Held(inner, path))
            return own
        if len(element) == 1 and role == _GENERIC and name[0].isupper():
            name, value = self._generic(inner, path)
            return _flattened({name: value})
        if len(element) == 1 and role != _IGNORED and name[0].isupper() and path[-1][0].islower():
            # A property holds an object, whose type adds nothing to the names of its own properties.
            held = self._value(inner, (*path, name))
            own_id = next(filter(None, map(inner.get, IDS)), None)
            return own | ({"id": own_id, **held} if held and own_id else held)
        text = " ".join(
            filter(None, [(element.text or "").strip(), *((child.tail or "").strip() for child in element)])
        )
        return own | ({"": text} if text else {}) | self._children(element, path)

    def _generic(self, element: Element, path: tuple[str, ...]) -> tuple[str, Attributes]:
        """CityGML's generic attributes carry their names as data."""
        value = self._value(element, (*path, kind_of(element.tag)))
        name = value.pop("name", None)
        if not isinstance(name, str):
            return kind_of(element.tag), value
        if kind_of(element.tag).lower() == "stringattribute" and isinstance(value.get("value"), str):
            value["value"] = Text(value["value"])
        return name, {re.sub(r"^value(\.|$)", "", key): item for key, item in value.items()}


@by_tag
def _role(tag: str) -> tuple[str, int]:
    name = tag.rpartition("}")[2]
    if name in _NOT_CONTENT or (name == "boundedBy" and is_gml(tag)):
        return name, _IGNORED
    if "/citygml/generics/" in tag and _GENERIC_NAMES.fullmatch(name):
        return name, _GENERIC
    return name, _PLAIN


def _is_box(bounded_by: Element) -> bool:
    """CityGML uses the name `boundedBy` for walls and roofs."""
    return any(kind_of(inner.tag) in ("Box", "Envelope", "null", "Null") for inner in bounded_by)


def _xml_attributes(element: Element) -> Attributes:
    """Keep what qualifies a value, such as its unit, and leave out what only serves XML."""
    return {
        name.rpartition("}")[2]: value
        for name, value in element.items()
        if name not in IDS
        and name not in _MARKUP
        and (not name.startswith("{http://www.w3.org/") or name.endswith(("}title", "}lang")))
    }


def _flattened(found: Attributes) -> Attributes:
    flat: Attributes = {}
    for name, value in found.items():
        if isinstance(value, list):
            repeats = [one if isinstance(one, dict) else {"": one} for one in value]
            value = {key: [one.get(key) for one in repeats] for key in {key: 0 for one in repeats for key in one}}
        if isinstance(value, dict):
            flat |= {f"{name}.{key}" if key else name: item for key, item in value.items()}
        else:
            flat[name] = value
    return flat


class Typing:
    """Gives numbers and truth values their type where all of an attribute's texts are such. No schema says."""

    def __init__(self, is_text: Callable[[str, str], bool]) -> None:
        self._is_text = is_text
        self._text: dict[tuple[str, str], bool] = {}

    def apply(self, feature_type: str, features: list[Attributes]) -> None:
        """Convert the attributes of some features of one type in place."""
        for name in {name: None for attributes in features for name in attributes}:
            key = (feature_type, name)
            if key not in self._text:
                self._text[key] = self._is_text(feature_type, name)
            holders = [attributes for attributes in features if name in attributes]
            column = [attributes[name] for attributes in holders]
            kinds = set(map(type, column))
            texts = column if kinds == {str} else list(_leaves(column))
            is_told = kinds != {str} and Text in map(type, texts)
            values = None if self._text[key] or is_told else _values(list(dict.fromkeys(filter(None, texts))))
            self._text[key] |= values is None
            if values or is_told:
                convert = values.get if values else str
                for attributes, value in zip(holders, column, strict=True):
                    attributes[name] = _converted(value, convert) if type(value) is list else convert(value)


def _values(texts: list[str]) -> dict[str, Any] | None:
    """NaN is left out, and so becomes null. Oracle writes .5 where JSON needs 0.5."""
    texts = [text for text in texts if text != "NaN"]
    joined = f"[{','.join(texts)}]".replace("[.", "[0.").replace(",.", ",0.").replace("-.", "-0.")
    try:
        values = _VALUES.decode(joined)
    except msgspec.MsgspecError:
        return None
    return None if len(values) != len(texts) or _LIKE_A_NUMBER.search(joined) else dict(zip(texts, values, strict=True))


def _leaves(items: list[Any]) -> Iterator[str]:
    for item in items:
        if isinstance(item, list):
            yield from _leaves(item)
        elif item is not None:
            yield item


def _converted(value: Any, convert: Callable[[str], Any]) -> Any:
    if isinstance(value, list):
        return [_converted(item, convert) for item in value]
    return None if value is None else convert(value)
