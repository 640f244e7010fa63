"""`nexus conflate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from awm.errors import BadInput
from nexus.commands.options import FileType

if TYPE_CHECKING:
    from awm.model.answers import Answer
    from federation.conflation import Conflation, Dataset

_FUSED_FORMS = {
    ".geojson": "geojson",
    ".json": "geojson",
    ".awml": "awml",
    ".gml": "awml",
    ".xml": "awml",
    ".csv": "csv",
}


def conflate(
    file_a: Annotated[Path, typer.Argument(metavar="FILE_A", help="Gives the geometry of each fused object.")],
    file_b: Annotated[Path, typer.Argument(metavar="FILE_B")],
    file_type: FileType = None,
    pairs: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write the pairs that are the same.")] = None,
    review: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write the doubtful pairs.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FUSED_FILE", help="Write all objects, fused: .geojson, .gml or .csv.")
    ] = None,
    picture: Annotated[Path | None, typer.Option(metavar="OUT.svg", help="Draw the matches.")] = None,
    crs_a: Annotated[str | None, typer.Option(metavar="CRS", help="FILE_A's CRS, if not --crs.")] = None,
    crs_b: Annotated[str | None, typer.Option(metavar="CRS", help="FILE_B's CRS, if not --crs.")] = None,
    crs: Annotated[
        str | None, typer.Option("--crs", metavar="CRS", help="Both files' CRS, such as EPSG:25832.")
    ] = None,
) -> None:
    """Find the objects that two data files share. With no file to write, the pairs are printed.

    Example: nexus conflate city.gpkg osm.pbf --type Building --pairs pairs.csv --out fused.geojson
    """
    if out and out.suffix.lower() not in _FUSED_FORMS:
        raise BadInput(f"--out {out.name} must end in one of {', '.join(_FUSED_FORMS)}; --picture writes SVG")
    if picture and picture.suffix.lower() != ".svg":
        raise BadInput(f"--picture {picture.name} must end in .svg")
    _check_targets([file_a, file_b], {"--pairs": pairs, "--review": review, "--out": out, "--picture": picture})

    from federation.conflation import Conflation
    from federation.conflation.picture import write_picture

    a, b = _read(file_a, file_type, crs_a or crs), _read(file_b, file_type, crs_b or crs)
    conflation = Conflation.of(a, b, classes_given=bool(file_type))
    if pairs:
        pairs.write_bytes(conflation.pairs_csv(same=True))
    if review:
        review.write_bytes(conflation.pairs_csv(same=False))
    if out:
        out.write_bytes(_written(conflation.fused(), _FUSED_FORMS[out.suffix.lower()]))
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


def _read(path: Path, file_type: str | None, crs: str | None) -> "Dataset":
    from federation.conflation import Dataset
    from nexus.commands.files import file_options
    from spatial_model_server.loading import read_records

    records, report = read_records(path, file_options(file_type, crs))
    _say(f"Read {_count(len(records), 'object')} from {path}")
    for lead, lines in (
        ("  repaired ", report.repaired.lines()),
        ("  skipped  ", report.skipped.lines()),
        ("warning:", dict.fromkeys(report.warnings)),
    ):
        for line in lines:
            _say(f"{lead} {line}")
    return Dataset(path.name, records, report.attribution)


def _written(answer: "Answer", form: str) -> bytes:
    from awm.formats import awml_writer, csv, geojson

    return {"geojson": geojson.write_answer, "awml": awml_writer.write_answer, "csv": csv.write_answer}[form](answer)


def _summarize(conflation: "Conflation", *, listed: bool) -> None:
    i, j, _, same = conflation.matches
    hint = " (--review lists them)" if not same.all() and not listed else ""
    _say(f"{_count(int(same.sum()), 'pair')} the same, {(~same).sum():,} doubtful{hint}")
    for dataset, paired in ((conflation.a, i[same]), (conflation.b, j[same])):
        _say(f"  {len(dataset.records) - len(set(paired.tolist())):,} only in {dataset.name}")
    if not len(same) and conflation.a.records and conflation.b.records:
        _say("Nothing matched. Check that the files cover one place, with the right --crs, and hold like things.")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _say(line: str) -> None:
    # Ids and warnings come from the file, which must not steer the terminal.
    print("".join(letter if letter.isprintable() else " " for letter in line), file=sys.stderr)
