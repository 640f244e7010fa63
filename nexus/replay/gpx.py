"""GPX 1.0 and 1.1, with any namespace or none."""

from itertools import pairwise
from pathlib import Path
from typing import Any

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.xml import Element
from awm.time.instants import as_instant
from nexus.replay.track import Hints, Track, amount_in, heading_in, number_in
from spatial_model_server.readers.decoding import as_plain_xml


def read_gpx(path: Path, hints: Hints, scratch: Path) -> Track:
    """Read the tracks, or else the routes. Tracks that follow each other in time are one device's log."""
    track = Track()
    root = xml.parse(as_plain_xml(path, hints.spelling.encoding, scratch, track.notes).read_bytes())
    if xml.name_of(root) != "gpx":
        raise BadInput(f"{path.name} is <{xml.name_of(root)}>; a track is GPX or a table")
    ways = _ways(root, "trk", "trkpt") or _ways(root, "rte", "rtept")
    if not ways:
        raise BadInput(f"{path.name} has no track or route; waypoints are places, which `nexus load` takes")
    own = hints.id or path.stem
    ids = [own] * len(ways)
    is_export = root.get("creator") == "Nexus"  # it has a track for each object, named by its id
    if not hints.id and (is_export or _overlap([points for _, points in ways])):
        names = [name for name, _ in ways]
        ids = names if all(names) and len(set(names)) == len(names) else [f"{own}-{n + 1}" for n in range(len(ways))]
    track.read(
        (point.sourceline, {"id": own_id, "type": hints.type, "name": name or None, **_fields(point)})
        for own_id, (name, points) in zip(ids, ways, strict=True)
        for point in points
    )
    return track


def _ways(root: Element, way: str, point: str) -> list[tuple[str, list[Element]]]:
    found = ((_text(one, "name") or "", list(one.iter(f"{{*}}{point}"))) for one in root.iterfind(f"{{*}}{way}"))
    return [(name[:200], points) for name, points in found if points]


def _overlap(ways: list[list[Element]]) -> bool:
    times = ([t for point in points if (t := as_instant(_text(point, "time"))) is not None] for points in ways)
    spans = sorted((min(own), max(own)) for own in times if own)
    return any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def _text(element: Element, path: str) -> str | None:
    return (element.findtext(f"{{*}}{path}" if "/" not in path else path) or "").strip() or None


def _fields(point: Element) -> dict[str, Any]:
    """GPX 1.0 has a speed in metres a second and a course; 1.1 keeps them among the extensions."""
    speed, course = (_text(point, f".//{{*}}{name}") for name in ("speed", "course"))
    lon, lat = (point.get(name, "").strip() for name in ("lon", "lat"))
    return {
        "lon": number_in(lon) or lon,
        "lat": number_in(lat) or lat,
        "time": _text(point, "time"),
        "speed_ms": amount_in(speed),
        "heading": heading_in(course),
    }
