"""A brute-force oracle for motion, which shares no code with the product, and helpers that ask about it."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import shapely

from awm.time.instants import as_instant, iso


def between(start_s, end_s):
    return f'from="{iso(start_s)}" to="{iso(end_s)}"'


def sometimes(start_s, end_s, inside):
    return f"<where><sometimes {between(start_s, end_s)}>{inside}</sometimes></where>"


def by_object(fixes):
    """Sort (id, time, lon, lat) rows into an array for each id. Of two with one time, the first counts."""
    tracks = defaultdict(dict)
    for own, time_s, lon, lat in fixes:
        tracks[own].setdefault(time_s, (time_s, lon, lat))
    return {own: np.array(sorted(places.values())) for own, places in tracks.items()}


def in_window(tracks, box, start_s, end_s, gap_s=7200):
    """Name the objects whose path, cut to an interval, meets a box."""
    window, found = shapely.box(*box), set()
    for own, track in tracks.items():
        if (track[:, 1:].max(axis=0) < box[:2]).any() or (track[:, 1:].min(axis=0) > box[2:]).any():
            continue
        shapes = [shapely.Point(lon, lat) for time_s, lon, lat in track.tolist() if start_s <= time_s <= end_s]
        for first, last in pairwise(track.tolist()):
            if last[0] - first[0] <= gap_s and first[0] <= end_s and last[0] >= start_s:
                times_s = max(first[0], start_s), min(last[0], end_s)
                ends = np.column_stack([np.interp(times_s, (first[0], last[0]), (first[i], last[i])) for i in (1, 2)])
                shapes.append(shapely.LineString(ends) if (ends[0] != ends[1]).any() else shapely.Point(ends[0]))
        if shapes and shapely.intersects(window, shapes).any():
            found.add(own)
    return found


async def paths(door, attributes="", inside="", **options):
    """Return each object's parts as lists of (time, lon, lat)."""
    rows = (await door.ask(f"<trajectories {attributes}>{inside}</trajectories>", **options))["trajectories"]
    return {
        row["id"]: [
            [(as_instant(time), *place) for time, place in zip(part["times"], part["coordinates"], strict=True)]
            for part in row["parts"]
        ]
        for row in rows
    }
