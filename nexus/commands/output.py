"""Writes an answer of any number of pages as one document, in bounded memory."""

import pickle
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

from awm.cartography import svg
from awm.errors import BadInput
from awm.formats import awml_writer, csv, geojson
from awm.model.answers import Answer, worst_statuses
from awm.model.classes import name_of
from awm.model.objects import Objects
from nexus.commands.table import print_table

_EXTRACT = "extract"
TRAJECTORY_FORMS = ("gpx", "mfjson")
_FORMS = {
    **dict.fromkeys((".gpkg", ".shp", ".fgb"), _EXTRACT),
    **dict.fromkeys((".awml", ".gml", ".xml"), "awml"),
    **{f".{form}": form for form in ("geojson", "json", "csv", "svg", *TRAJECTORY_FORMS)},
}


class Spool:
    """Holds pages on disk, since a document starts with what only the last page settles."""

    def __init__(self) -> None:
        self.summary = Answer(Objects.of([]))
        """The sources, cursor and plan of all pages together."""
        self.count = 0
        self._pages = 0
        self._file = tempfile.SpooledTemporaryFile(2**25)  # noqa: SIM115 - closed by `close`

    def add(self, answer: Answer) -> None:
        sources = worst_statuses([*self.summary.sources, *answer.sources])
        self.summary = replace(
            self.summary,
            sources=sources,
            next=answer.next,
            valid_within_m=answer.valid_within_m,
            plan=self.summary.plan or answer.plan,
        )
        if len(answer.objects):
            pickle.dump(answer.objects, self._file)
            self.count += len(answer.objects)
            self._pages += 1

    def __iter__(self) -> Iterator[Objects]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._pages))

    def close(self) -> None:
        self._file.close()


class Destination(NamedTuple):
    """A form, and the file to write it to. No file means standard output."""

    form: str
    file: Path | None


def destination(form: str | None, file: Path | None) -> Destination:
    """Settle the form before anything is asked. Without `--format`, a file's ending names it."""
    if file is None:
        return Destination(form or "table", None)
    if not file.parent.is_dir():
        raise BadInput(f"there is no folder {file.parent}")
    by_ending = _FORMS.get(file.suffix.lower())
    if form == "table" or (form and by_ending == _EXTRACT):
        raise BadInput(f"--format {form} cannot be written to {file.name}")
    if (chosen := form or by_ending) is None:
        raise BadInput(f"the ending of {file.name} names no format; use one of {', '.join(_FORMS)}, or --format")
    return Destination(chosen, file)


def deliver(spool: Spool, to: Destination) -> None:
    """Write the pages where they are to go."""
    if to.file is None:
        write(spool, to.form, sys.stdout.buffer)
        sys.stdout.flush()
        return
    if to.form == _EXTRACT:
        from nexus.commands.extracts import write_extract

        files = write_extract(spool, to.file)
    else:
        files = [to.file]
        with to.file.open("wb") as out:
            write(spool, to.form, out)
    print(f"Wrote {_objects(spool.count)} to {', '.join(map(str, files))}", file=sys.stderr)


def write(spool: Spool, form: str, out: BinaryIO) -> None:
    """Write the pages in one of the forms that `--format` names."""
    match form:
        case "awml":
            out.write(awml_writer.write_start(spool.summary, spool.count))
            out.writelines(b"".join(awml_writer.member_pieces(page)) for page in spool)
            out.write(awml_writer.END)
        case "geojson" | "json":
            out.write(geojson.write_start(spool.summary, spool.count))
            out.writelines(b"," * (number > 0) + geojson.write_features(page) for number, page in enumerate(spool))
            out.write(geojson.END)
        case "csv":
            columns = list(dict.fromkeys(name for page in spool for name in csv.attribute_names(page)))
            out.write(csv.write_header(columns, any(page.distances_m is not None for page in spool)))
            out.writelines(csv.write_rows(page, columns) for page in spool)
        case "svg":
            out.write(svg.write_answer(replace(spool.summary, objects=Objects.concat(list(spool)))))
        case _:
            _print_objects(spool)


def _print_objects(spool: Spool) -> None:
    for number, page in enumerate(spool):
        header = ["locator", "class", "name", "kind"]
        rows = [
            [locator, name_of(path), str(own.get("name") or ""), str(own.get("kind") or "")]
            for locator, path, own in zip(page.locators, page.classes, page.attributes, strict=True)
        ]
        if page.distances_m is not None:
            header.append("distance_m")
            rows = [[*row, f"{distance:.1f}"] for row, distance in zip(rows, page.distances_m, strict=True)]
        print_table(None if number else header, rows)
    sys.stdout.flush()
    print(_objects(spool.count), file=sys.stderr)


def _objects(count: int) -> str:
    return f"{count:,} object{'s' * (count != 1)}"


def report(summary: Answer) -> None:
    """Tell on standard error what the answer lacks, and its plan if one was asked for."""
    for step in summary.plan or ():
        cost = f", {step.objects:,} objects in {step.time_ms:g} ms" if step.asked else ""
        print(f"{step.server}: {'asked' if step.asked else 'not asked'} ({step.reason}){cost}", file=sys.stderr)
    for source in summary.sources:
        if source.status != "ok":
            lead = "the answer is partial; " * source.missing
            print(f"warning: {lead}{source.name}: {source.message}", file=sys.stderr)
    if summary.next:
        print("More objects match than --limit allows.", file=sys.stderr)
