"""Prints the answer to a question: a join, a summary, trajectories."""

import sys
from dataclasses import replace

import msgspec

from awm.errors import BadInput
from awm.formats.reports import table_of, write_report
from awm.model.answers import Answer
from awm.model.objects import Objects
from awm.query.questions import Question, ask
from awm.source import Source
from nexus.commands import output
from nexus.commands.table import print_table
from service_interface.remote import RemoteSource


async def deliver(source: Source, question: Question, to: output.Destination, limit: int | None) -> None:
    """Ask, and write the report where it is to go."""
    if limit:
        raise BadInput("--limit goes with a select; put any other request's limit in its AWQL")
    if to.form == "table":
        report = await ask(source, question)
        header, rows = table_of(report)
        print_table(header, [[_cell(value) for value in row] for row in rows])
        sys.stderr.writelines(f"{name}: {_cell(value)}\n" for name, value in report.facts.items())
        output.report(Answer(Objects.of([]), report.sources))
        return
    if isinstance(source, RemoteSource):
        document = await source.document(question, to.form)
    else:
        document, _ = write_report(await ask(source, replace(question, form=to.form)), to.form)
    if to.file:
        to.file.write_bytes(document)
    else:
        sys.stdout.buffer.write(document)


def _cell(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else msgspec.json.encode(value).decode()
