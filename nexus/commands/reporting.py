"""Prints the answer to a question: a join, a summary, trajectories."""

import sys
from dataclasses import replace

import msgspec

from awm.errors import BadInput, SourceFailed
from awm.formats.reports import table_of, write_report
from awm.model.answers import Answer, worst_statuses
from awm.model.objects import Objects
from awm.model.reports import Report
from awm.query.questions import Question, ask
from awm.source import Source
from nexus.commands import output
from nexus.commands.table import print_table
from service_interface.remote import RemoteSource


async def deliver(source: Source, question: Question, to: output.Destination, limit: int | None) -> None:
    """Ask, and write the report where it is to go."""
    if limit:
        raise BadInput("--limit goes with a select; put any other request's limit in its AWQL")
    if to.form in ("table", "json"):
        report = await _every_page(source, question)
        if to.form == "json":
            _write(write_report(report, "json")[0], to)
        else:
            header, rows = table_of(report)
            print_table(header, [[_cell(value) for value in row] for row in rows])
            sys.stderr.writelines(f"{name}: {_cell(fact)}\n" for name, fact in report.facts.items() if fact is not None)
        output.report(Answer(Objects.of([]), report.sources))
        complete, cursor = not report.cut_short, report.facts.get("next")
    elif isinstance(source, RemoteSource):
        reply = await source.document(question, to.form)
        _write(reply.body, to)
        complete, cursor = reply.headers.get("Nexus-Complete") != "false", reply.headers.get("Nexus-Next")
    else:
        report = await ask(source, replace(question, form=to.form))
        _write(write_report(report, to.form)[0], to)
        complete, cursor = report.complete, report.facts.get("next")
    if cursor:
        print(f'More rows follow; ask again with cursor="{cursor}".', file=sys.stderr)
    elif not complete:
        print("warning: the answer is not complete; its JSON says why", file=sys.stderr)


async def _every_page(source: Source, question: Question) -> Report:
    """Join the pages, unless the request has a limit of its own."""
    reports = [await ask(source, question)]
    while (cursor := reports[-1].facts.get("next")) and getattr(question, "limit", None) is None:
        if len(reports) > 1 and cursor == reports[-2].facts["next"]:
            raise SourceFailed("the source repeats a page")
        reports.append(await ask(source, question.continued(cursor)))
    if len(reports) == 1:
        return reports[0]
    last, sources = reports[-1], worst_statuses(one for report in reports for one in report.sources)
    return Report(last.kind, [row for report in reports for row in report.rows], sources, last.facts, last.cut_short)


def _write(document: bytes, to: output.Destination) -> None:
    if to.file:
        to.file.write_bytes(document)
    else:
        sys.stdout.buffer.write(document)


def _cell(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else msgspec.json.encode(value).decode()
