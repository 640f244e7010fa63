"""The fixes of a track file, and what the user should know of how it was read."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from awm.continuous.fixes import Fix
from awm.errors import BadInput
from awm.formats.fixes import read_fix, read_time_s
from awm.geometry.crs import Crs
from awm.time.instants import as_instant
from spatial_model_server.readers.contract import Spelling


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
        given = [fields.get("time") for _, fields in rows]
        several = len({str(fields.get("id")) for _, fields in rows}) < len(rows)
        seconds = {round(time_s) for value in given if (time_s := as_instant(value)) is not None}
        # Some loggers write one and the same time on every point.
        self.dated = any(given) and not (several and len(seconds) == 1)
        counts: dict[str, int] = {}
        for line, fields in rows:
            try:
                if self.dated and fields.get("time") is None:
                    raise BadInput("the fix has no time")
                fix = read_fix({**fields, "time": 0})
                counts[fix.id] = counts.get(fix.id, -1) + 1
                self.fixes.append(fix._replace(time_s=read_time_s(fields["time"]) if self.dated else counts[fix.id]))
            except BadInput as error:
                self.skipped.append(str(BadInput(error.message, line=line)))
        if not self.dated:
            self.notes.append("the file has no times to go by, so its fixes are played a second apart")
