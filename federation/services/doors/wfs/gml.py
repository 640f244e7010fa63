"""Writes objects as flat GML features, by rearranging their stored AWML."""

from collections.abc import Collection, Iterable, Sequence
from itertools import repeat

import numpy as np

from awm.geometry.crs import Crs
from awm.model import locators
from awm.model.objects import Column, Objects
from awm.query.tree import GEOMETRY
from federation.services.doors.catalog import Catalog, FeatureType, provenance
from federation.services.doors.wfs.attributes import write_attributes
from federation.services.doors.wfs.geometries import RESPELLED, write_geometries


def content_needed(crs: Crs) -> frozenset[Column]:
    """Name the forms of content from which features in this system are written the fastest."""
    return frozenset({Column.AWML} if crs in RESPELLED else {Column.AWML, Column.WKB})


def write_features(
    objects: Objects, catalog: Catalog, types: Sequence[FeatureType], crs: Crs, columns: Collection[str] | None = None
) -> list[bytes]:
    """Write each object as the first of the types that it is, or else as its own class.

    The elements are in the default namespace, and geometries have the prefix `gml`.
    """
    if len(types) == 1:
        return _features(objects, types[0], crs, columns)
    written, left = np.empty(len(objects), dtype=object), np.ones(len(objects), dtype=bool)
    groups = [(own, objects.of_types([own.name])) for own in types]
    groups += [(catalog.type_of(path), objects.classes == path) for path in set(objects.classes.tolist())]
    for own, mask in groups:
        if (mask := mask & left).any():
            written[mask] = np.array(_features(objects.take(mask), own, crs, columns), dtype=object)
            left &= ~mask
    return list(written.tolist())


def _features(objects: Objects, own: FeatureType, crs: Crs, columns: Collection[str] | None) -> list[bytes]:
    if not len(objects):
        return []
    attributes, geometries = _taken_apart(objects.column(Column.AWML).tolist())
    cells: dict[str, Iterable[bytes]] = {name: _encoded(texts) for name, texts in provenance(objects).items()}
    if columns is None or GEOMETRY in columns:
        cells = {GEOMETRY: write_geometries(objects, geometries, crs), **cells}
    pieces: list[Iterable[bytes]] = [
        repeat(f'<{own.name} gml:id="'.encode()),
        locators.xml_ids(objects.locators.tolist()),
    ]
    end = '">'
    for name, texts in cells.items():
        if columns is None or name in columns:
            pieces += [repeat(f"{end}<{name}>".encode()), texts]
            end = f"</{name}>"
    written = write_attributes(objects.classes, attributes, own, columns)
    pieces += [repeat(end.encode()), written, repeat(f"</{own.name}>".encode())]
    return list(map(b"".join, zip(*pieces, strict=False)))


def _encoded(lines: list[str]) -> list[bytes]:
    return "\n".join(lines).encode().split(b"\n")


def _taken_apart(contents: list[bytes]) -> tuple[list[bytes], list[bytes]]:
    """Return each object's attributes, and its geometry. Those that fusing added stand behind the geometry."""
    attributes, geometries = [], []
    for content in contents:
        before, _, rest = content.partition(b"<geometry>")
        geometry, _, after = rest.rpartition(b"</geometry>")
        attributes.append(before + after)
        geometries.append(geometry)
    return attributes, geometries
