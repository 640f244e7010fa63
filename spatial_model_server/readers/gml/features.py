"""Finds the features in a GML document without its schema, by the way GML nests objects and properties."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.gml_kinds import GEOMETRY_NAMES, by_tag, geometry_kind, is_gml, kind_of
from awm.formats.gml_reader import HREF
from awm.formats.xml import Element
from spatial_model_server.readers.contract import Report
from spatial_model_server.readers.xml_stream import growing_tree

IDS = (
    f"{{{xml.GML}}}id",
    "{http://www.opengis.net/gml}id",
    "fid",
    "{http://schemas.opengis.net/gml/3.2.1}id",  # Japan's national land data
    "gid",  # Finland's topographic database
)

_MEMBERS = ("member", "members")
_COLLECTIONS = ("Collection", "CityModel", "SpatialDataSet")
# What a collection says about itself, what a change deletes, and how things are drawn.
_BESIDE_FEATURES = frozenset({"boundedBy", "queryExtent", "metadata", "metaDataProperty", "Delete", "Appearance"})
_MOST_PROPERTIES = 2000


@by_tag
def is_gml_geometry(tag: str) -> bool:
    return is_gml(tag) and kind_of(tag) in GEOMETRY_NAMES


def is_geometry(element: Element) -> bool:
    return geometry_kind(element) is not None


def id_of(element: Element) -> str | None:
    for name, value in element.items():
        if name in IDS and value:
            return value
    return None


def link_of_member(element: Element) -> str | None:
    """A WFS lists a feature by a link if it has written it already, inside another."""
    if kind_of(element.tag) not in ("member", "featureMember") or not (link := element.get(HREF, "")).startswith("#"):
        return None
    return link if any(kind_of(own.tag).endswith("Collection") for own in islice(element.iterancestors(), 1)) else None


@by_tag
def _is_member(tag: str) -> bool:
    return kind_of(tag).lower().endswith(_MEMBERS)


@by_tag
def _is_collection(tag: str) -> bool:
    return kind_of(tag).endswith(_COLLECTIONS) or "opengis.net/wfs" in tag or is_gml(tag)


class Features:
    """The features of a file. Each is whole, and is there only until the next is asked for.

    A member that only links to its feature is yielded in its place.
    With `loose`, the geometries that stand between the features, to be linked to, are yielded as well.
    """

    def __init__(self, path: Path, report: Report, *, loose: bool = False) -> None:
        self._path, self._report, self._loose = path, report, loose
        self.srs_name: str | None = None
        self.srs_dimension: str | None = None
        """These two are as the collections around the current feature state them."""
        self.root_name = ""
        self.root_attributes: dict[str, str] = {}
        self._known: set[object] = set()

    def __iter__(self) -> Iterator[Element]:
        for root, is_whole in growing_tree(self._path, self._report, blanks=False):
            self.root_name, self.root_attributes = xml.name_of(root), dict(root.items())
            if not is_whole:
                yield from self._finished_in(root)
            elif self.root_name.endswith("ExceptionReport"):
                raise BadInput(f"{self._path.name} is a service's error message, not data: {_message_in(root)}")
            else:
                yield from self._all_in(root, in_member=False)

    def _finished_in(self, element: Element) -> Iterator[Element]:
        """Take the whole features out of an element that is still being parsed."""
        in_member = False
        while (
            len(element) and xml.name_of(element) not in _BESIDE_FEATURES and not self._is_feature(element, in_member)
        ):
            if is_geometry(element):
                return
            self._note(element)
            in_member = _is_member(element.tag)
            count, held_any = len(element) - 1, False
            for child in element[:count]:
                for feature in self._all_in(child, in_member):
                    held_any = True
                    yield feature
            # Until it has shown a feature, the element may yet turn out to be one, and these its properties.
            if held_any or count > _MOST_PROPERTIES:
                del element[:count]
            element = element[-1]
        if xml.name_of(element) == "Appearance":  # a city's textures can outweigh its buildings
            del element[:-1]

    def _all_in(self, element: Element, in_member: bool) -> Iterator[Element]:
        tag = element.tag
        if _is_member(tag) and not in_member:
            if not len(element) and link_of_member(element):
                yield element
            for child in element:
                if child.tag in self._known:
                    yield child
                else:
                    yield from self._all_in(child, in_member=True)
        elif kind_of(tag) in _BESIDE_FEATURES:
            for envelope in element if kind_of(tag) == "boundedBy" else ():
                self._note(envelope)
        elif kind_of(tag) == "truncatedResponse":
            self._report.warnings.append(f"{self._path.name} was cut short by its service: {_message_in(element)}")
        elif self._is_feature(element, in_member):
            if in_member and _has_geometry(element, 0):
                self._known.add(tag)
            yield element
        elif is_geometry(element):
            yield from [element] * self._loose
        else:
            self._note(element)
            for child in element:
                yield from self._all_in(child, in_member=False)

    def _is_feature(self, element: Element, in_member: bool) -> bool:
        is_root = element.getparent() is None
        if is_geometry(element):
            return in_member or is_root
        if _is_member(element.tag) or _is_collection(element.tag):
            return in_member and _has_geometry(element, 0)  # a CouncilMember, or a WasteCollection
        if not is_root and (in_member or id_of(element)):
            return not _holds_features(element) or _has_geometry(element, 0)
        if any(_is_member(child.tag) and len(child) for child in element):
            return False
        if id_of(element):
            return _has_geometry(element, 6)
        is_object = kind_of(element.tag)[0].isupper()
        if is_object and any(kind_of(child.tag) == "identificatie" for child in element):
            return True  # the Dutch registers give their objects no gml:id, and some no geometry
        return _has_geometry(element, 0) or (is_object and _has_geometry_in_a_choice(element))

    def _note(self, element: Element) -> None:
        name = element.get("srsName")
        if kind_of(element.tag) == "AA_Koordinatenreferenzsystemangaben" and element.findtext("{*}standard") == "true":
            name = next((value for crs in element.iterfind("{*}crs") for value in crs.values()), None)  # NAS
        if name:
            self.srs_name, self.srs_dimension = name, None
        holders = (element, *element[:1]) if is_geometry(element) else (element,)
        self.srs_dimension = next(filter(None, (one.get("srsDimension") for one in holders)), self.srs_dimension)


def _message_in(element: Element) -> str:
    return " ".join(" ".join(element.itertext()).split())[:300]


def _holds_features(element: Element) -> bool:
    members = (member for child in element if _is_member(child.tag) for member in child)
    return any(id_of(member) and not is_geometry(member) for member in members)


def _properties(element: Element) -> Iterator[Element]:
    return (child for child in element if kind_of(child.tag) not in _BESIDE_FEATURES and not id_of(child))


def _has_geometry(element: Element, depth: int) -> bool:
    """Tell whether one of an element's properties holds a geometry, itself or through data types without an id."""
    return any(
        any(map(is_geometry, child)) or (depth > 0 and _has_geometry(child, depth - 1))
        for child in _properties(element)
    )


def _has_geometry_in_a_choice(element: Element) -> bool:
    choices = (
        choice for child in _properties(element) for choice in _properties(child) if kind_of(choice.tag)[0].islower()
    )
    return any(is_geometry(inner) for choice in choices for inner in choice)
