"""A made-up town as three providers see it, with the truth about which objects are the same."""

import pyproj
import shapely

from awm.geometry.cleaning import clean
from awm.model.objects import Record, column_of
from tests.support import oracle

PRIORITIES = {"city": 2, "osm": 1, "survey": 0}
_NAMES = ["Aurora", "Bellevue", "Cosmos", "Dynamo", "Eldorado", "Fortuna", "Galaxy", "Harmonia", "Ikaros", "Jupiter"]


def on_globe(place, shape, east_m=0, north_m=0):
    """Move a shape given in metres from a place's centre onto the globe."""
    lon, lat = oracle.PLACES[place]
    flat = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")
    moved = shapely.transform(shape, lambda x, y: flat(x + east_m, y + north_m, inverse=True), interleaved=False)
    return clean(column_of([moved])).geometries[0]


def town(random, place):
    """Return each provider's records, and the sets of `server/id` that are one object when `city` leads."""
    held, truth = {"city": [], "osm": [], "survey": []}, []

    def add(server, own_id, kind, shape, **attributes):
        shift = {"city": (0, 0), "osm": (1.5, -1), "survey": (-2, 1)}[server]
        held[server].append(Record(own_id, kind, on_globe(place, shape, *shift), oracle.random_attributes(random)))
        held[server][-1].attributes.update(attributes)
        return f"{server}/{own_id}"

    for n in range(70):
        x, y = (n % 10 - 5) * 170 + random.uniform(20, 60), (n // 10 - 4) * 230 + random.uniform(50, 90)
        house = shapely.box(x, y, x + random.uniform(15, 30), y + random.uniform(15, 30))
        if n % 7 == 0:
            houses = [shapely.box(x + 15 * k, y, x + 15 * k + 15, y + 20) for k in range(3)]
            block = add("osm", f"block{n}", "Building", shapely.box(x, y, x + 45, y + 20), floorArea=900)
            truth += [{add("city", f"b{n}-{k}", "Building", one), block} for k, one in enumerate(houses)]
        elif n % 7 == 1:
            name = f"Hotel {_NAMES[n // 7]}"
            inn = add("osm", f"inn{n}", "Restaurant", house.centroid, name=name)
            truth.append({add("city", f"b{n}", "Building", house, name=name), inn})
        else:
            servers = random.sample(sorted(held), random.randint(1, 3))
            truth.append({add(server, f"b{n}", "Building", house) for server in servers})
    for n in range(4):
        y, name = (n - 2) * 230, f"{_NAMES[n]} Road"
        whole = add("osm", f"road{n}", "Street", shapely.LineString([(20, y), (820, y)]), name=name)
        for k in range(2):
            half = shapely.LineString([(20 + 400 * k, y), (420 + 400 * k, y)])
            truth.append({add("city", f"s{n}-{k}", "Street", half, name=name), whole})
    return held, truth


def fused_by_truth(held, truth):
    """Fuse the town by brute force, from the truth about it."""
    records = {f"{server}/{record.id}": record for server in held for record in held[server]}
    things = []
    for group in truth:
        ranked = sorted(group, key=lambda own: -PRIORITIES[own.partition("/")[0]])
        located = [f"nexus:{own.replace('/', '/main/')}" for own in ranked]
        fused = oracle.thing(located[0], records[ranked[0]])
        for own in ranked[1:]:
            fused.attributes = records[own].attributes | fused.attributes
            fused.classes = fused.classes | oracle.CLASSES[records[own].class_path]
            if sum(own in other for other in truth) > 1:  # a block's amounts do not go to each of its houses
                for amount in {"floorArea", "rank"} - set(records[ranked[0]].attributes):
                    fused.attributes.pop(amount, None)
        fused.representations = located
        things.append(fused)
    return things
