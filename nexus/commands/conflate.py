"""`nexus conflate`."""

import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from awm.errors import BadInput
from nexus.commands.file_flags import NO_FLAGS, FileFlags, FileTypes, with_file_flags

if TYPE_CHECKING:
    from federation.conflation import Conflation, Dataset
    from spatial_model_server.readers.contract import Options

_FUSED_ENDINGS = (".geojson", ".json", ".gml", ".awml", ".xml", ".csv", ".gpkg", ".shp", ".fgb")


@with_file_flags
def conflate(
    file_a: Annotated[Path, typer.Argument(metavar="FILE_A", help="Gives the geometry of each fused object.")],
    file_b: Annotated[Path, typer.Argument(metavar="FILE_B", help="Adds its attributes, and its other objects.")],
    types: FileTypes = None,
    pairs: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write the pairs that are the same.")] = None,
    review: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write the doubtful pairs.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FUSED_FILE", help="Write all objects, fused: .geojson, .gml, .csv, .gpkg, .shp or .fgb."),
    ] = None,
    picture: Annotated[Path | None, typer.Option(metavar="OUT.svg", help="Draw the matches.")] = None,
    flags: FileFlags = NO_FLAGS,
    flags_a: FileFlags = NO_FLAGS,
    flags_b: FileFlags = NO_FLAGS,
) -> None:
    """Find the objects that two data files share. With no file to write, the pairs are printed.

    The flags from --crs on describe both files. For one file, add -a or -b, as in --crs-a or --layer-b.

    Example: nexus conflate city.gpkg osm.pbf --type Building --pairs pairs.csv --out fused.geojson
    """
    if out and out.suffix.lower() not in _FUSED_ENDINGS:
        raise BadInput(f"--out {out.name} must end in one of {', '.join(_FUSED_ENDINGS)}; --picture writes SVG")
    if picture and picture.suffix.lower() != ".svg":
        raise BadInput(f"--picture {picture.name} must end in .svg")
    _check_targets([file_a, file_b], {"--pairs": pairs, "--review": review, "--out": out, "--picture": picture})

    from federation.conflation import Conflation
    from federation.conflation.picture import write_picture

    reading_a, reading_b = (flags.overridden_by(own).parsed(types) for own in (flags_a, flags_b))
    conflation = Conflation.of(_read(file_a, reading_a), _read(file_b, reading_b), classes_given=bool(types))
    if pairs:
        pairs.write_bytes(conflation.pairs_csv(same=True))
    if review:
        review.write_bytes(conflation.pairs_csv(same=False))
    if out:
        _write_fused(conflation, out)
    if picture:
        picture.write_bytes(write_picture(conflation))
    if not (pairs or review or out or picture):
        sys.stdout.buffer.write(conflation.pairs_csv(same=True))
        sys.stdout.flush()
    _summarize(conflation, listed=bool(review))


def _check_targets(inputs: list[Path], targets: dict[str, Path | None]) -> None:
    """Fail before the work is done, and never write over an input or another result."""
    used = {path.resolve(): "an input" for path in inputs}
    for flag, path in targets.items():
        if path is None:
            continue
        if path.resolve() in used:
            raise BadInput(f"{flag} {path} would overwrite {used[path.resolve()]}")
        if path.is_dir() or not path.parent.is_dir():
            raise BadInput(f"{flag} {path} is a folder" if path.is_dir() else f"there is no folder {path.parent}")
        used[path.resolve()] = f"the file of {flag}"


def _read(path: Path, reading: "Options") -> "Dataset":
    from federation.conflation import Dataset
    from nexus.commands.files import counted, remarks, say
    from spatial_model_server.loading import read_records

    records, report = read_records(path, reading)
    say(f"Read {counted(len(records), 'object')} from {path}", *remarks(report))
    return Dataset(path.name, records, report.attribution)


def _write_fused(conflation: "Conflation", file: Path) -> None:
    from nexus.commands import output

    with closing(output.Spool()) as spool:
        spool.add(conflation.fused())
        output.deliver(spool, output.destination(None, file))


def _summarize(conflation: "Conflation", *, listed: bool) -> None:
    from nexus.commands.files import counted, say

    i, j, _, same = conflation.matches
    hint = " (--review lists them)" if not same.all() and not listed else ""
    say(f"{counted(int(same.sum()), 'pair')} the same, {(~same).sum():,} doubtful{hint}")
    for dataset, paired in ((conflation.a, i[same]), (conflation.b, j[same])):
        say(f"  {len(dataset.records) - len(set(paired.tolist())):,} only in {dataset.name}")
    if not len(same) and conflation.a.records and conflation.b.records:
        say("Nothing matched. Check that the files cover one place, with the right --crs, and hold like things.")
