"""`nexus query`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from awm.errors import BadInput
from nexus.commands.file_flags import NO_FLAGS, FileFlags, with_file_flags


class Format(StrEnum):
    TABLE = "table"
    AWML = "awml"
    GEOJSON = "geojson"
    JSON = "json"
    CSV = "csv"
    SVG = "svg"
    GPX = "gpx"
    MFJSON = "mfjson"


@with_file_flags
def query(
    target: Annotated[
        str, typer.Argument(help="A service's address, a store, a data file, or wfs:URL, ogcapi:URL, postgresql://...")
    ],
    awql_file: Annotated[str | None, typer.Argument(help="A file of AWQL, or - for standard input.")] = None,
    types: Annotated[
        list[str] | None, typer.Option("--type", metavar="CLASS", help="The classes to select. May be repeated.")
    ] = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Only objects that meet this box.")] = None,
    near: Annotated[str | None, typer.Option(metavar="LON,LAT", help="The nearest objects first.")] = None,
    k: Annotated[int | None, typer.Option("--k", min=1, help="How many nearest objects. [default: 10]")] = None,
    flags: FileFlags = NO_FLAGS,
    limit: Annotated[int | None, typer.Option(min=1, help="Stop after this many objects.")] = None,
    form: Annotated[Format | None, typer.Option("--format", help="The form of the answer. [default: table]")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write .gpkg, .shp, .fgb, .geojson, .gml, .csv, .svg, .gpx or .mfjson."),
    ] = None,
    valid_at: Annotated[str | None, typer.Option(metavar="TIME", help="What held at this time.")] = None,
    known_at: Annotated[str | None, typer.Option(metavar="TIME", help="As it was known at this time.")] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Tell which servers were asked, and why.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Fail instead of giving a partial answer.")] = False,
) -> None:
    """Ask a node, a server, a store or a file. Every page is followed unless --limit is given.

    Example: nexus query http://127.0.0.1:8000 --type Museum --near 24.94,60.17 --k 3
    """
    if out and out.resolve() in [Path(own).resolve() for own in (target, awql_file) if own]:
        raise BadInput(f"--out {out} would overwrite an input")

    import asyncio

    from nexus.commands import asking, output

    request = asking.read_request(awql_file)
    request = asking.with_flags(request, " ".join(types or ()), bbox, near, k, explain=explain, strict=strict)
    request = asking.dated(request, valid_at, known_at)
    reading = flags.parsed() if flags.given else None
    flags.warn_if_unused(target)
    asyncio.run(asking.ask(target, reading, request, output.destination(form, out), limit))
