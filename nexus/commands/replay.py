"""`nexus replay`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from nexus.commands import options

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
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
) -> None:
    """Play recorded tracks to a location service.

    Example: nexus replay ships.csv --to http://127.0.0.1:8000 --speed 60
    """
    import asyncio

    from rich.console import Console
    from rich.progress import Progress

    from awm.errors import BadInput
    from nexus.commands.files import file_options
    from nexus.replay import player
    from nexus.replay.track import Hints
    from service_interface.http import service_url
    from service_interface.tokens import own_token

    url, pace = service_url(to.rstrip("/").removesuffix("/positions")), _pace(speed)
    columns = (id_column, time_column, lon_column, lat_column)
    reading = file_options(None, crs, encoding=encoding, decimal=decimal, date_order=date_order)
    hints = Hints(own_id, own_type, *columns, reading.crs, reading.spelling)
    track = player.read_track(file, hints)
    _say(*(f"{file.name}: {note}" for note in track.notes), *_some("skipped", track.skipped))
    fixes = player.in_order(track)
    due_s, console = player.schedule_s(fixes, pace, longest_pause), Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Playing", total=len(fixes))
        playing = player.play(
            fixes,
            due_s,
            url,
            own_token(),
            keep_times=keep_times and track.dated,
            progress=lambda n: bar.update(task, completed=n),
        )
        tally = asyncio.run(playing)
    _say(*_some("rejected", [f"{one.id}: {one.message}" for one in tally.rejected]))
    if tally.rejected and not tally.accepted + tally.ignored:
        raise BadInput("every fix was rejected")
    repeats = tally.ignored + len(track.fixes) - len(fixes)
    counts = (
        f"{tally.accepted:,} accepted, {repeats:,} late or repeated, {len(tally.rejected) + len(track.skipped):,} bad"
    )
    objects = len(set(fixes.ids))
    print(f"Played {len(track.fixes):,} fixes of {objects:,} object{'s' * (objects != 1)}: {counts}")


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


def _say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)
