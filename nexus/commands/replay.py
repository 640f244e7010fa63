"""`nexus replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nexus.commands import options

if TYPE_CHECKING:
    from awm.continuous.fixes import Fixes
    from awm.geometry.metres import Floats
    from nexus.replay.track import Track
    from service_interface.live.position_routes import Tally

_Column = Annotated[str | None, typer.Option(metavar="NAME", help="Name this column, if it is not found.")]
_SHOWN = 5


def replay(
    file: Annotated[Path, typer.Argument(metavar="TRACK_FILE", help="GPX, or a table with a fix in each row.")],
    to: Annotated[str, typer.Option(metavar="URL", help="A location service or a node.")],
    speed: Annotated[str, typer.Option(metavar="N|max", help="How many times faster than it was recorded.")] = "1",
    keep_times: Annotated[
        bool, typer.Option("--keep-times", help="Send the file's times. Otherwise a fix is dated when it is sent.")
    ] = False,
    longest_pause: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="Cut longer waits to this.")] = 60.0,
    own_type: Annotated[str | None, typer.Option("--type", metavar="CLASS", help="Such as Vehicle/Bus.")] = None,
    own_id: Annotated[str | None, typer.Option("--id", help="Play all fixes as this one object.")] = None,
    id_column: _Column = None,
    time_column: _Column = None,
    lon_column: _Column = None,
    lat_column: _Column = None,
    crs: options.FileCrs = None,
    encoding: options.Encoding = None,
    date_order: options.DateOrder = None,
) -> None:
    """Play recorded tracks to a location service.

    Example: nexus replay ships.csv --to http://127.0.0.1:8000 --speed 60
    """
    from nexus.commands.files import file_options, say
    from nexus.replay import player
    from nexus.replay.track import Hints
    from service_interface.http import service_url

    url, pace = service_url(to.rstrip("/").removesuffix("/positions")), _pace(speed)
    columns = (id_column, time_column, lon_column, lat_column)
    reading = file_options(None, crs, encoding=encoding, date_order=date_order)
    track = player.read_track(file, Hints(own_id, own_type, *columns, reading.crs, reading.spelling, keep_times))
    say(*(f"{file.name}: {note}" for note in track.notes), *_some("skipped", track.skipped))
    fixes = player.in_order(track)
    tally = _play(fixes, player.schedule_s(fixes, pace, longest_pause), url, keep_times=keep_times and track.dated)
    _report(track, fixes, tally)


def _play(fixes: "Fixes", due_s: "Floats", url: str, *, keep_times: bool) -> "Tally":
    import asyncio

    from rich.console import Console
    from rich.progress import Progress

    from nexus.replay.player import play
    from service_interface.tokens import own_token

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Playing", total=len(fixes))

        def show(sent: int) -> None:
            bar.update(task, completed=sent)

        return asyncio.run(play(fixes, due_s, url, own_token(), keep_times=keep_times, progress=show))


def _report(track: "Track", fixes: "Fixes", tally: "Tally") -> None:
    from awm.errors import BadInput
    from nexus.commands.files import counted, say

    say(*_some("rejected", [f"{one.id}: {one.message}" for one in tally.rejected]))
    if tally.rejected and not tally.accepted + tally.ignored:
        raise BadInput("every fix was rejected")
    repeats, bad = tally.ignored + len(track.fixes) - len(fixes), len(tally.rejected) + len(track.skipped)
    counts = f"{tally.accepted:,} accepted, {repeats:,} late or repeated, {bad:,} bad"
    print(f"Played {len(track.fixes):,} fixes of {counted(len(set(fixes.ids)), 'object')}: {counts}")


def _pace(speed: str) -> float:
    from awm.errors import BadInput, quoted
    from awm.model.values import as_number

    pace = float("inf") if speed.lower() == "max" else as_number(speed[:40].removesuffix("x"))
    if pace is None or pace <= 0:
        raise BadInput(f"--speed must be a number above 0, or max, not {quoted(speed)}")
    return pace


def _some(what: str, faults: list[str]) -> list[str]:
    more = [f"and {len(faults) - _SHOWN:,} more were {what}"] if len(faults) > _SHOWN else []
    return [*(f"{what} {fault}" for fault in faults[:_SHOWN]), *more]
