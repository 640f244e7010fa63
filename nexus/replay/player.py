"""Sends a track's fixes in order of time, at its own pace or another."""

import asyncio
import re
from collections.abc import Callable, Iterator
from itertools import islice
from math import isnan
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic, time
from typing import Any

import msgspec
import numpy as np

from awm.continuous.fixes import ARRIVED, MOBILE, TIME, Fixes
from awm.continuous.positions import Positions
from awm.errors import BadInput, NotFound, SourceFailed, Unavailable
from awm.geometry.metres import Floats
from awm.time.instants import iso
from nexus.replay.gpx import read_gpx
from nexus.replay.table import read_track_table
from nexus.replay.track import Hints, Track
from service_interface.http import Http
from service_interface.live.handover import read_message
from service_interface.live.position_routes import Tally
from spatial_model_server.readers.archives import data_files
from spatial_model_server.readers.decoding import start_of

_NO_TABLE = re.compile(r"\{|\[\s*[{\[]|SQLite format|.{8}\.FIT|\$G[A-Z]{4},", re.DOTALL)
"""How JSON, a GeoPackage, Garmin's FIT and NMEA start."""
_BATCH = 1_000
_SHORTEST_PAUSE_S = 0.05
_RETRIES_S = (0.25, 0.5, 1, 2, 4)


def read_track(path: Path, hints: Hints) -> Track:
    """Read GPX or a table, whatever the file is called. It may be compressed."""
    notes: list[str] = []
    with TemporaryDirectory() as scratch:
        tracks = [_read(file, hints, Path(scratch)) for file in islice(data_files(path, Path(scratch), notes), 2)]
    if len(tracks) > 1:
        raise BadInput(f"{path.name} holds several files; unpack it, and play each")
    (track,) = tracks
    if not track.fixes:
        raise BadInput(f"{path.name} holds no usable fix" + (f" ({track.skipped[0]})" if track.skipped else ""))
    track.notes += notes
    return track


def _read(path: Path, hints: Hints, scratch: Path) -> Track:
    start = start_of(path).lstrip("\ufeff \t\r\n")
    if start.startswith("<"):
        return read_gpx(path, hints, scratch)
    if _NO_TABLE.match(start):
        raise BadInput(f"{path.name} is neither GPX nor a table; convert it, as with GPSBabel or ogr2ogr")
    return read_track_table(path, hints)


def in_order(track: Track) -> Fixes:
    """Sort the fixes by time, and drop repeats. Speeds and headings that are missing come from the true times."""
    fixes = Positions().apply(Fixes.of(track.fixes)).fixes
    if track.dated:
        fixes.numbers[:] = fixes.completed
    return fixes.take(np.argsort(fixes.numbers[:, TIME], kind="stable"))


def schedule_s(fixes: Fixes, speed: float, longest_pause_s: float) -> Floats:
    """Say how long after the start each fix is due."""
    pauses_s = np.diff(fixes.numbers[:, TIME], prepend=fixes.numbers[0, TIME]) / speed
    return np.cumsum(np.minimum(pauses_s, longest_pause_s))


def as_json(fixes: Fixes, *, keep_times: bool) -> Iterator[dict[str, Any]]:
    """Unless their times are kept, fixes are dated now, a microsecond apart, so that one sent again is a repeat."""
    start_s = time() - len(fixes) * 1e-6
    rows = zip(fixes.ids, fixes.numbers[:, :ARRIVED].tolist(), fixes.kinds, fixes.extras, strict=True)
    for number, (own, (time_s, lon, lat, *amounts), kind, extras) in enumerate(rows):
        fix = {"id": own, "time": iso(time_s if keep_times else start_s + number * 1e-6), "lon": lon, "lat": lat}
        named = zip(("speed_ms", "heading", "accuracy_m"), amounts, strict=True)
        fix |= {name: amount for name, amount in named if not isnan(amount)}
        yield fix | ({"type": kind.class_path} if kind.class_path != MOBILE else {}) | (extras or {})


async def play(
    fixes: Fixes, due_s: Floats, url: str, token: str, *, keep_times: bool, progress: Callable[[int], None]
) -> Tally:
    total, start, sent = Tally(), monotonic(), 0
    async with Http() as http:
        while sent < len(fixes):
            if (wait_s := start + due_s[sent] - monotonic()) > 0:
                await asyncio.sleep(max(wait_s, _SHORTEST_PAUSE_S))
            end = max(min(int(due_s.searchsorted(monotonic() - start, "right")), sent + _BATCH), sent + 1)
            batch = list(as_json(fixes.take(slice(sent, end)), keep_times=keep_times))
            tally = await _post(http, url, token, msgspec.json.encode(batch))
            total.accepted += tally.accepted
            total.ignored += tally.ignored
            total.rejected += tally.rejected
            progress(sent := end)
    return total


async def _post(http: Http, url: str, token: str, body: bytes) -> Tally:
    """A service that is starting or restarting gets a few seconds. Sending a fix twice does no harm."""
    pauses_s = list(_RETRIES_S)
    while True:
        try:
            headers = {"Content-Type": "application/json"}
            reply = await http.request(
                "POST", f"{url}/positions?strict=false", body, headers, token=token, timeout_s=60
            )
            return read_message(reply.body, Tally)
        except NotFound:
            raise BadInput(f"{url} takes no positions; it must be a location service or a node") from None
        except (SourceFailed, Unavailable):
            if not pauses_s:
                raise
            await asyncio.sleep(pauses_s.pop(0))
