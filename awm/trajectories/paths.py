"""Objects' motion within some periods, and the forms in which it is exported."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from awm.formats import csv, xml
from awm.formats.awml_writer import DECLARATION
from awm.formats.reports import head_of
from awm.formats.xml import tag
from awm.model.classes import name_of
from awm.model.objects import Array
from awm.model.reports import Report
from awm.time.instants import iso_times
from awm.time.periods import Periods
from awm.trajectories.scene import Scene

Row = dict[str, Any]


def identities(scene: Scene) -> list[Row]:
    latest = scene.tracks.latest
    named = zip(latest.ids, latest.locators(), latest.kinds, strict=True)
    return [{"id": own, "locator": locator, "type": name_of(kind.class_path)} for own, locator, kind in named]


def trajectories(scene: Scene, periods: Periods) -> dict[int, Row]:
    """Return, by its number in the scene, each object that has a period, with a part for each."""
    which, legs = scene.legs.during(periods)
    if not len(legs):
        return {}
    # A part also ends at the antimeridian, and where the prediction starts.
    fresh = np.ones(len(legs), dtype=bool)
    fresh[1:] = (np.diff(which) != 0) | (legs.first[1:, 1] * legs.last[:-1, 1] == -(180**2))
    fresh[1:] |= legs.predicted[1:] != legs.predicted[:-1]
    starts, lasting = np.flatnonzero(fresh), legs.durations_s > 0
    written = np.column_stack([fresh, lasting]).ravel()
    places = np.stack([legs.first, legs.last], axis=1).reshape(-1, 3)[written]
    ends = [*(np.cumsum(written)[2 * starts] - 1).tolist(), len(places)]
    times, coordinates = iso_times(places[:, 0]), np.round(places[:, 1:], 9).tolist()
    lengths_m, who, rows = np.bincount(legs.owners, legs.lengths_m), identities(scene), dict[int, Row]()
    for owner, predicted, start, end in zip(
        legs.owners[starts].tolist(), legs.predicted[starts].tolist(), ends, ends[1:], strict=False
    ):
        if owner not in rows:
            summary = {"from": times[start], "to": None, "length_m": round(float(lengths_m[owner]), 2)}
            rows[owner] = who[owner] | summary | {"attributes": scene.tracks.latest.extras[owner] or {}, "parts": []}
        rows[owner]["to"] = times[end - 1]
        rows[owner]["parts"].append(
            {"times": times[start:end], "coordinates": coordinates[start:end], "predicted": predicted}
        )
    return rows


def rounded(numbers: Array, digits: int) -> list[float | None]:
    """An unknown number becomes None."""
    return [None if number != number else number for number in np.round(numbers, digits).tolist()]


@dataclass(frozen=True)
class Paths(Report):
    """A row for each object, with its `parts`."""

    def written(self, form: str) -> tuple[bytes, str] | None:
        match form:
            case "geojson" | "mfjson":
                features = list(map(_lines if form == "geojson" else _prisms, self.rows))
                return _collection(self, features), "application/geo+json"
            case "gpx":
                return _gpx(self.rows), "application/gpx+xml"
            case "csv":
                header = ["id", "type", "part", "time", "lon", "lat", "predicted"]
                return csv.write_table(header, list(_points(self.rows))), "text/csv"
        return None


@dataclass(frozen=True)
class Places(Report):
    """Rows that each have a `lon` and a `lat`."""

    def written(self, form: str) -> tuple[bytes, str] | None:
        if form != "geojson":
            return None
        points = ({"type": "Point", "coordinates": [row["lon"], row["lat"]]} for row in self.rows)
        features = [
            {"type": "Feature", "geometry": point, "properties": row}
            for row, point in zip(self.rows, points, strict=True)
        ]
        return _collection(self, features), "application/geo+json"


def _collection(report: Report, features: list[Row]) -> bytes:
    return msgspec.json.encode({"type": "FeatureCollection", **head_of(report), "features": features})


def _feature(row: Any, **more: Any) -> Row:
    own = {name: value for name, value in row.items() if name not in ("attributes", "parts")}
    return {"type": "Feature", "id": row["id"], "properties": row["attributes"] | own, **more}


def _lines(row: Any) -> Row:
    """A line needs two positions, so a fix on its own stands twice."""
    lines, times = (
        [part[key] * (1 + (len(part[key]) < 2)) for part in row["parts"]] for key in ("coordinates", "times")
    )
    feature = _feature(row, geometry={"type": "MultiLineString", "coordinates": lines})
    predicted_from = next((part["times"][0] for part in row["parts"] if part["predicted"]), None)
    feature["properties"] |= {"times": times, "predicted_from": predicted_from}
    return feature


def _prisms(row: Any) -> Row:
    """Write the Prism encoding of OGC Moving Features JSON 1.0, whose default systems are CRS84 and ISO 8601."""
    prisms = [
        {
            "type": "MovingPoint",
            "datetimes": part["times"],
            "coordinates": part["coordinates"],
            "interpolation": "Linear" if len(part["times"]) > 1 else "Discrete",
        }
        for part in row["parts"]
    ]
    motion = prisms[0] if len(prisms) == 1 else {"type": "MovingGeometryCollection", "prisms": prisms}
    return _feature(row, temporalGeometry=motion, time=[row["from"], row["to"]])


def _gpx(rows: Sequence[Any]) -> bytes:
    def segment(part: Row) -> str:
        # GPX's longitudes end just short of 180.
        points = (
            f'<trkpt lat="{lat:.9f}" lon="{min(lon, 179.999999999):.9f}"><time>{time}</time></trkpt>\n'
            for time, (lon, lat) in zip(part["times"], part["coordinates"], strict=True)
        )
        return tag("trkseg", "\n" + "".join(points))

    tracks = (
        tag("trk", tag("name", xml.escape(row["id"])) + tag("type", row["type"]) + "".join(map(segment, row["parts"])))
        for row in rows
    )
    root = tag(
        "gpx", "\n".join(["", *tracks, ""]), xmlns="http://www.topografix.com/GPX/1/1", version="1.1", creator="Nexus"
    )
    return f"{DECLARATION}{root}\n".encode()


def _points(rows: Sequence[Any]) -> Iterator[list[Any]]:
    for row in rows:
        for number, part in enumerate(row["parts"], 1):
            for time, (lon, lat) in zip(part["times"], part["coordinates"], strict=True):
                yield [row["id"], row["type"], number, time, lon, lat, part["predicted"]]
