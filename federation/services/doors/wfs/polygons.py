"""Writes polygons in degrees as GML, without a Python object for any coordinate.

Stored AWML has the longitude first and WFS the latitude, so every coordinate is printed anew. That is most of the
cost of an answer, and degrees have so few digits that tables can print them.
"""

import numpy as np
import shapely

from awm.formats.gml_writer import write_gml
from awm.geometry.crs import Crs
from awm.model.objects import Array, Objects, column_of
from federation.services.doors import places

_START, _END = b"<gml:LinearRing><gml:posList>", b"</gml:posList></gml:LinearRing>"


def _words(texts: list[str]) -> Array:
    return np.array(texts, dtype="S4").view(np.uint32)


# A number is four words of four bytes, padded with zeros. A table's second half is for the last digits of one.
_TRIPLES = [f"{number:03}" for number in range(1000)]
_DEGREES = _words([f"{sign}{number}" for sign in ("", "-") for number in range(1000)])
_FIRST = _words([f".{text}" for text in _TRIPLES] + [f".{text.rstrip('0') or 0}" for text in _TRIPLES])
_SECOND = _words(_TRIPLES + [text.rstrip("0") for text in _TRIPLES])
_THIRD = _words([text.rstrip("0").ljust(3, "\0") + end for end in " \n" for text in _TRIPLES])


def write_geometries(objects: Objects, crs: Crs) -> list[bytes]:
    """Write each object's geometry in a system, as `write_gml` would."""
    plain = (shapely.get_type_id(objects.geometries) == shapely.GeometryType.POLYGON) & crs.is_wgs84
    if plain.all():
        return _polygons(objects.geometries, crs)
    written = np.empty(len(objects), dtype=object)
    written[~plain] = column_of(write_gml(places.projected(objects.take(~plain), crs), crs.name))
    written[plain] = column_of(_polygons(objects.geometries[plain], crs))
    return list(written.tolist())


def _polygons(polygons: Array, crs: Crs) -> list[bytes]:
    holes = shapely.get_num_interior_rings(polygons)
    sizes = np.repeat(shapely.get_num_coordinates(polygons), holes + 1)
    sizes[np.repeat(holes > 0, holes + 1)] = shapely.get_num_coordinates(shapely.get_rings(polygons[holes > 0]))
    coordinates = shapely.get_coordinates(polygons)
    rings = _position_lists(coordinates[:, ::-1] if crs.northing_first else coordinates, sizes)
    start = b'<gml:Polygon srsName="%b"><gml:exterior>%b' % (crs.name.encode(), _START)
    shell_end = _END + b"</gml:exterior>"
    hole, end = b"<gml:interior>%b%%b%b</gml:interior>" % (_START, _END), shell_end + b"</gml:Polygon>"
    shells = (np.cumsum(holes + 1) - holes - 1).tolist()
    written = [start + rings[shell] + end for shell in shells]
    for at in np.flatnonzero(holes).tolist():
        shell, *inner = rings[shells[at] : shells[at] + holes[at] + 1]
        written[at] = b"".join([start, shell, shell_end, *map(hole.__mod__, inner), b"</gml:Polygon>"])
    return written


def _position_lists(coordinates: Array, sizes: Array) -> list[bytes]:
    numbers = coordinates.ravel()
    billionths = np.rint(np.abs(numbers) * 1e9).astype(np.int64)
    degrees = billionths // 10**9
    fraction = (billionths - degrees * 10**9).astype(np.int32)
    first, millionths = fraction // 10**6, fraction // 1000
    second, third = millionths - first * 1000, fraction - millionths * 1000
    words = np.empty((len(numbers), 4), dtype=np.uint32)
    words[:, 0] = _DEGREES.take(degrees + 1000 * (numbers < 0), mode="clip")
    words[:, 1] = _FIRST.take(first + 1000 * (second + third == 0), mode="clip")
    words[:, 2] = _SECOND.take(second + 1000 * (third == 0), mode="clip")
    third[2 * np.cumsum(sizes) - 1] += 1000
    words[:, 3] = _THIRD.take(third, mode="clip")
    return words.tobytes().translate(None, b"\0").split(b"\n")
