"""A random town: houses between crooked streets, fields that share wavy borders, places, and a few things that move."""

import math
from itertools import product

import numpy as np
import shapely

from awm.model.objects import Record

CENTRES = {"helsinki": (24.94, 60.17), "null island": (0.0, 0.0), "svalbard": (15.6, 78.2), "fiji": (179.98, -16.8)}
RADIUS_M = 1_200


def placed(geometry, place):
    """Move a geometry from metres around a place to degrees."""
    longitude, latitude = CENTRES[place]
    per_degree = np.array([111_320 * math.cos(math.radians(latitude)), 111_320])
    return shapely.transform(geometry, lambda xy: np.round(xy / per_degree + (longitude, latitude), 8))


def in_metres(geometry, place):
    longitude, latitude = CENTRES[place]
    per_degree = np.array([111_320 * math.cos(math.radians(latitude)), 111_320])
    return shapely.transform(geometry, lambda xy: (xy - (longitude, latitude)) * per_degree)


def _wavy(geometry, step_m, wave_m):
    """Bend all lines by one smooth field, so that what was shared stays shared."""
    fine = shapely.segmentize(geometry, step_m)
    return shapely.transform(fine, lambda xy: (on := np.round(xy, 3)) + wave_m * np.sin(on[:, ::-1] / (4 * wave_m)))


def fields(count=4, size_m=600):
    """Return a coverage in metres. Every other row is shifted, so that a border has two neighbours."""
    corners = [
        ((column + row % 2 / 2) * size_m, row * size_m)
        for row, column in product(range(-count // 2, count // 2), repeat=2)
    ]
    return np.array([_wavy(shapely.box(x, y, x + size_m, y + size_m), size_m / 60, 12) for x, y in corners])


def town(random, place, blocks=12):
    things = [("Area", field, {"kind": "meadow"}) for field in fields()]
    for at in range(-RADIUS_M, RADIUS_M + 1, 200):
        kind = {"kind": "residential" if at else "primary"}
        things.append(("Street", _wavy(shapely.LineString([(at, -RADIUS_M), (at, RADIUS_M)]), 20, 3), kind))
        things.append(("Street", _wavy(shapely.LineString([(-RADIUS_M, at), (RADIUS_M, at)]), 20, 3), kind))
    origins = list(product(range(-RADIUS_M, RADIUS_M, 200), repeat=2))
    for x, y in [(-200, -200), (0, -200), *random.sample([xy for xy in origins if xy[1] != -200], blocks)]:
        for column, row in product(range(6, 194, 31), range(6, 194, 47)):
            if random.random() < 0.8:
                house = shapely.box(x + column, y + row, x + column + 31, y + row + random.uniform(20, 45))
                things.append(("Building", shapely.segmentize(house, 16), {"levels": random.randrange(1, 6)}))
    for _ in range(60):
        spot = shapely.Point(random.gauss(0, 400), random.gauss(0, 400))
        things.append((random.choice(["Shop", "Restaurant", "Restaurant/Pizzeria"]), spot, {}))
    for _ in range(8):
        x, y = random.uniform(-RADIUS_M, RADIUS_M), random.uniform(-RADIUS_M, RADIUS_M)
        things.append(("Building", shapely.box(x, y, x + 2, y + 2), {"kind": "shed"}))
        things.append((random.choice(["Vehicle", "PostIt"]), shapely.Point(y, x), {}))
    return [Record(f"t{n}", path, placed(shape, place), own) for n, (path, shape, own) in enumerate(things)]
