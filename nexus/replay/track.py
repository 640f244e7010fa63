"""The fixes of a track file, and what the user should know of how it was read."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from awm.continuous.fixes import Fix
from awm.errors import BadInput
from awm.formats.fixes import read_fix, read_time_s
from awm.geometry.crs import Crs
from awm.time.instants import as_instant
from spatial_model_server.readers.contract import Spelling
from spatial_model_server.readers.spellings import read_coordinate

_FAR_DEGREES = 10


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. None leaves it to the file."""

    id: str | None = None
    type: str | None = None
    id_column: str | None = None
    time_column: str | None = None
    lon_column: str | None = None
    lat_column: str | None = None
    crs: Crs | None = None
    spelling: Spelling = field(default_factory=Spelling)
    keep_times: bool = False
    """Whether the days matter, and not only the pace."""


@dataclass
class Track:
    """Fixes in the file's order."""

    fixes: list[Fix] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    dated: bool = True
    """False if the file has no times to go by. Its fixes are then a second apart, in the file's order."""

    def read(self, rows: Iterable[tuple[int | None, dict[str, Any]]]) -> None:
        """Add rows that have the fields of a JSON fix, each with its line. A bad one is named and left out."""
        rows = list(rows)
        given = [value for _, fields in rows if (value := fields.get("time")) is not None]
        seconds = {round(time_s) for value in given if (time_s := as_instant(value)) is not None}
        # Some loggers write one and the same time on every point.
        is_stuck = len(seconds) == 1 and len({fields.get("id") for _, fields in rows}) < len(given)
        self.dated = 2 * len(given) >= len(rows) and not is_stuck
        if not self.dated:
            self.notes.append("the file has no times to go by, so its fixes are played a second apart")
        counts, is_far = Counter[str](), _far_from_null_island(fields for _, fields in rows)
        for line, fields in rows:
            try:
                fix = read_fix({**fields, "time": 0})
                if is_far and fix.lon == fix.lat == 0:
                    raise BadInput("0 0 is what a receiver writes while it has no position")
                self.fixes.append(fix._replace(time_s=_time_s(fields.get("time")) if self.dated else counts[fix.id]))
                counts[fix.id] += 1
            except BadInput as error:
                self.skipped.append(str(BadInput(error.message, line=line)))


def _time_s(value: object) -> float:
    if value is None:
        raise BadInput("the fix has no time")
    return value if isinstance(value, float) else read_time_s(value)


def _far_from_null_island(rows: Iterable[dict[str, Any]]) -> bool:
    places = ((fields["lon"], fields["lat"]) for fields in rows)
    away = [abs(lon) + abs(lat) for lon, lat in places if type(lon) is type(lat) is float and (lon or lat)]
    return median(away or [0]) > _FAR_DEGREES


def number_in(cell: str | None) -> float | None:
    """Read a number with either decimal mark. Anything else gives None."""
    return read_coordinate(cell) if cell and not cell[-1].isalpha() else None


def amount_in(cell: str | None) -> float | None:
    """Devices write a negative amount for unknown. One that cannot be read is no reason to lose its fix."""
    number = number_in(cell)
    return number if number is not None and 0 <= number <= 1e9 else None


def heading_in(cell: str | None) -> float | None:
    """AIS writes 360 or 511 for unknown."""
    heading = amount_in(cell)
    return heading if heading is not None and heading < 360 else None
