"""Reads GML as producers write it, streamed, with no schema: WFS responses, INSPIRE, national models, CityGML."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import shapely

from awm.errors import BadInput
from awm.formats.gml_kinds import by_tag, kind_of
from awm.formats.gml_positions import Frame
from awm.formats.gml_reader import GeometryReader, Shape
from awm.formats.xml import Element
from awm.geometry.crs import Crs, UnknownCrs, parse_crs
from awm.model.classes import is_a
from awm.model.objects import Record, column_of
from awm.model.values import Attributes
from spatial_model_server.readers.background import has_spare_core, in_background
from spatial_model_server.readers.contract import BATCH_SIZE, Batch, Options, Position, Report, unplaced
from spatial_model_server.readers.gml import choice
from spatial_model_server.readers.gml.features import Features, id_of, is_geometry, link_of_member
from spatial_model_server.readers.gml.links import Links
from spatial_model_server.readers.gml.properties import Content, Held, Typing
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.readers.plausibility import seems_swapped

BACKGROUND_BYTES = 2**24
"""A larger file is worth the start of a second process."""

_MOST_BATCH_BYTES = 2**24
_LIKE_A_GEOMETRY = re.compile(r"geom|shape|surface|polygon|outline|extent|footprint|solid|curve", re.IGNORECASE)
_HEIGHTS = ("measuredHeight", "height.value")
# An INSPIRE address names its street and town only by links to features of these types.
_ADDRESS_PARTS = {"ThoroughfareName": "street", "PostalDescriptor": "postcode", "AddressAreaName": "city"}


_Feature = tuple[str, str, bytes, Crs, Attributes, float | None]
"""A feature's type, id, WKB, system and attributes, and the height that was measured on it."""


_type_of = by_tag(lambda tag: tag.rpartition("}")[2])


class _Piece(NamedTuple):
    """Some features, the types of all so far, and in the last piece what happened to them."""

    features: list[_Feature]
    types: list[str]
    share_read: float | None
    report: Report | None = None


def read(path: Path, options: Options, mapper: Mapper, report: Report) -> Iterator[Batch]:
    typing = Typing(mapper.is_text)
    as_written: dict[Crs, Crs] = {}
    is_large = path.stat().st_size > BACKGROUND_BYTES and has_spare_core()
    for piece in in_background(_pieces, path, options) if is_large else _pieces(path, options):
        for feature_type in piece.types:
            mapper.wants(feature_type)
        report.share_read = piece.share_read
        if piece.report:
            report.include(piece.report)
        for records, crs in _batches(piece.features, typing, mapper):
            if crs not in as_written:
                as_written[crs] = crs if options.crs or options.swap_axes else _as_written(crs, records, path, report)
            yield Batch(records, as_written[crs])


def _as_written(crs: Crs, records: list[Record], path: Path, report: Report) -> Crs:
    """A grid whose northing comes first is written both ways under any of its names, and the numbers show which."""
    geometries = column_of([record.geometry for record in records])
    if not (crs.is_defined_northing_first and crs.system.is_projected and seems_swapped(crs, geometries)):
        return crs
    report.warnings.append(
        f"in the axis order of {crs.name}, {path.name} lies far outside that system's area of use; "
        f"it was read with the {'easting' if crs.northing_first else 'northing'} first, which puts it inside"
    )
    return crs.swapped()


def _pieces(path: Path, options: Options) -> Iterator[_Piece]:
    report, size = Report(), 0
    waiting: list[_Feature] = []
    with closing(Links(path)) as links:
        file = _File(path, options, report, links)
        for feature in file.features():
            waiting.append(feature)
            size += len(feature[2])
            if len(waiting) >= BATCH_SIZE or size > _MOST_BATCH_BYTES:
                yield _Piece(waiting, list(file.types), report.share_read)
                waiting, size = [], 0
    yield _Piece(waiting, list(file.types), report.share_read, report)


def _batches(features: list[_Feature], typing: Typing, mapper: Mapper) -> Iterator[Batch]:
    by_type = defaultdict(list)
    for feature_type, _, _, _, own, _ in features:
        if "" in own.values():  # how most servers write a null
            mapper.note_columns(own)
            for name in [name for name, value in own.items() if value == ""]:
                del own[name]
        by_type[feature_type].append(own)
    for feature_type, attributes in by_type.items():
        typing.apply(feature_type, attributes)
    by_crs: dict[int, Batch] = {}
    geometries = shapely.from_wkb(column_of([feature[2] for feature in features]))
    for (feature_type, own_id, _, crs, own, height_m), geometry in zip(features, geometries, strict=True):
        if type(own.get("name")) is list:  # a label needs one name
            own["names"], own["name"] = own["name"], next(filter(None, own["name"]), "")
        record = mapper.record(feature_type, own_id, geometry, own)
        if height_m and is_a(record.class_path, ["Building"]):
            record.attributes.setdefault("height", height_m)
        if id(crs) not in by_crs:
            by_crs[id(crs)] = Batch([], crs)
        by_crs[id(crs)].records.append(record)
    return iter(by_crs.values())


class _File:
    def __init__(self, path: Path, options: Options, report: Report, links: Links) -> None:
        self._path, self._options, self._report, self._links = path, options, report, links
        self._features = Features(path, report)
        self._reader = GeometryReader(lenient=True, forced=options.crs, follow=links.follow)
        self._own_frame = Frame(options.crs)
        self._last_crs: Crs | None = None
        self.types: dict[str, None] = {}

    def features(self) -> Iterator[_Feature]:
        number, wanted = 0, self._options.layers
        for number, element in enumerate(self._features, 1):
            self._links.enter(element)
            if not len(element) and (link := link_of_member(element)):
                if (target := self._links.follow(link)) is None:
                    self._report.skipped.add("a link that leads nowhere", link)
                    continue
                element = target
            feature_type = _type_of(element.tag)
            self.types[feature_type] = None
            if not wanted or feature_type in wanted:
                try:
                    feature = self._feature(element, feature_type, number)
                except UnknownCrs as error:
                    raise unplaced(self._path, error, error.line or element.sourceline) from None
                if feature:
                    yield feature
        self._check_whole(number)

    def _check_whole(self, count: int) -> None:
        name, root = self._features.root_name, self._features.root_attributes
        if not count and not name.endswith(("Collection", "CityModel")):
            raise BadInput(f"{self._path.name} is XML, but there are no GML features in its <{name}>")
        matched = root.get("numberMatched", "")
        if root.get("next") or (matched.isdecimal() and int(matched) > count):
            total = f"{int(matched):,}" if matched.isdecimal() else "its"
            self._report.warnings.append(
                f"{self._path.name} is one page of an answer, with {count:,} of {total} features"
            )

    def _feature(self, element: Element, feature_type: str, number: int) -> _Feature | None:
        own_id = id_of(element)
        if not own_id or ".fid-" in own_id:  # GeoServer makes such an id up anew for each request
            own_id = Position(number)
        content = Content(element)
        if not content.geometries and is_geometry(element):
            content.geometries, content.attributes = [Held(element, ())], {}
        if content.links:
            self._follow_links(content, feature_type)
        if not content.geometries:
            self._report.skipped.add(f"{feature_type} without a geometry", own_id)
            return None
        problem = None
        groups = choice.ranked(content.geometries, self._options.mapping.geometry)
        for group in groups:
            try:
                frame = self._frame(element, group[0], own_id)
                shape = self._reader.read(group, frame)
            except UnknownCrs:
                raise
            except (BadInput, RecursionError) as error:
                problem = problem or f"{own_id}, {error}"
                continue
            self._last_crs, height_m = shape.crs, None
            if shape.had_heights or len(groups) > 1:
                self._note(own_id, shape, len(groups), problem)
                height_m = self._height_m(content, frame, shape.crs)
            return feature_type, own_id, shape.wkb, shape.crs, content.attributes, height_m
        self._report.skipped.add("unreadable geometry", problem or own_id)
        return None

    def _note(self, own_id: str, shape: Shape, groups: int, problem: str | None) -> None:
        if problem:
            self._report.repaired.add("unreadable outline, so another geometry was kept", problem)
        elif groups > 1:
            self._report.repaired.add("several geometries, of which the outline was kept", own_id)
        if shape.had_heights:
            self._report.repaired.add("heights dropped", own_id)

    def _frame(self, feature: Element, geometry: Element, own_id: str) -> Frame:
        """A geometry that names no system takes the nearest one: its ancestors', or an envelope's."""
        if geometry.get("srsName") and not self._features.srs_dimension:
            return self._own_frame
        forced, name, dimension = self._options.crs, self._features.srs_name, self._features.srs_dimension
        holders = [*geometry.iterancestors()][::-1]
        for holder in (
            (*holders[holders.index(feature) :], *feature.iterfind("{*}boundedBy/*")) if feature in holders else ()
        ):
            name, dimension = holder.get("srsName") or name, holder.get("srsDimension") or dimension
        crs = forced or (parse_crs(name) if name and not geometry.get("srsName") else None)
        if not crs and self._last_crs and not any(inner.get("srsName") for inner in geometry.iter()):
            crs = self._last_crs
            self._report.repaired.add("no coordinate system, so that of the object before was taken", own_id)
        return Frame(crs, None, 3 if dimension == "3" or (crs and crs.has_height) else 2)

    def _height_m(self, content: Content, frame: Frame, crs: Crs) -> float | None:
        """Measure a CityGML body that states no height."""
        if any(name in content.attributes for name in _HEIGHTS):
            return None
        body = [held.element for held in content.geometries if choice.is_modelled(held)]
        with suppress(BadInput):
            if heights := self._reader.heights(body, frame._replace(crs=frame.crs or crs)):
                return round((max(heights) - min(heights)) * (1 if crs.system.is_geographic else crs.unit_m), 2)
        return None

    def _follow_links(self, content: Content, feature_type: str) -> None:
        has_geometry = bool(content.geometries)
        for path, link in content.links:
            is_address_part = feature_type == "Address" and path == ("component",)
            if has_geometry and not is_address_part and not _LIKE_A_GEOMETRY.search(path[-1]):
                continue
            if (target := self._links.follow(link)) is None:
                continue
            if is_geometry(target):
                content.geometries.append(Held(target, path))
            elif is_address_part and (name := _ADDRESS_PARTS.get(kind_of(target.tag))):
                text = target.findtext("{*}postCode") or target.findtext(".//{*}text")
                content.attributes.update({name: text.strip()} if text else {})
