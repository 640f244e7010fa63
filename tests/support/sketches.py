"""Objects sketched in metres around a place, and second surveys of real ones."""

from functools import cache

import numpy as np
import shapely
from shapely.ops import substring

from awm.geometry.cleaning import clean
from awm.geometry.metres import GEOD
from awm.model.objects import Objects, Record, column_of
from federation.homogenization.matching import match
from nexus.demo.providers import EXTRACT
from spatial_model_server.loading import read_records
from spatial_model_server.readers.contract import Options

HELSINKI = (24.94, 60.17)


def on_globe(records, origin=HELSINKI):
    """Turn records whose coordinates are metres east and north of a place into objects."""

    def to_degrees(xy):
        lon, lat = np.full((len(xy), 2), origin, dtype=float).T
        ends = GEOD.fwd(lon.tolist(), lat.tolist(), np.degrees(np.arctan2(*xy.T)).tolist(), np.hypot(*xy.T).tolist())
        return np.column_stack(ends[:2])

    shapes = clean(shapely.transform(column_of([record.geometry for record in records]), to_degrees)).geometries
    return Objects.of(record._replace(geometry=shape) for record, shape in zip(records, shapes, strict=True))


def house(own_id, x, y, width=10, depth=10, class_path="Building", **attributes):
    return Record(own_id, class_path, shapely.box(x, y, x + width, y + depth), attributes)


def place(own_id, x, y, name=None, class_path="PointOfInterest", **attributes):
    return Record(own_id, class_path, shapely.Point(x, y), {"name": name, **attributes} if name else attributes)


def line(own_id, *points, class_path="Street", **attributes):
    return Record(own_id, class_path, shapely.LineString(points), attributes)


def outcomes(a, b):
    """Map each pair of ids that is the same to True, and each doubtful one to False."""
    i, j, _, judged = match(a, b)
    return dict(zip(zip(a.locators[i], b.locators[j], strict=True), judged.tolist(), strict=True))


def same(a, b, origin=HELSINKI):
    """Match two lists of sketched records, and give the pairs that are the same as "a=b"."""
    return {f"{i}={j}" for (i, j), judged in outcomes(on_globe(a, origin), on_globe(b, origin)).items() if judged}


@cache
def helsinki():
    return read_records(EXTRACT, Options())[0]


def resurveyed(records, shift_m, distortion_m):
    """Displace and distort Helsinki's objects, drop their attributes, and cut the longer lines in two."""
    degrees_per_m, random = np.array([1 / 55_500, 1 / 111_400]), np.random.default_rng(1)

    def move(lonlat):
        return lonlat + (shift_m + distortion_m * np.sin(lonlat[:, ::-1] / degrees_per_m / 20)) * degrees_per_m

    for own_id, class_path, shape, _ in records:
        pieces = [shape]
        if shape.geom_type == "LineString" and shape.length > 5e-4:
            cut = random.uniform(0.3, 0.7)
            pieces = [substring(shape, *ends, normalized=True) for ends in ((0, cut), (cut, 1))]
        for number, piece in enumerate(pieces):
            yield Record(f"{own_id}#{number}", class_path, shapely.make_valid(shapely.transform(piece, move)), {})
