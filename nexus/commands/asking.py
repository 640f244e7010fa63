"""The work of `nexus query`: a request from a file and flags, sent to any target."""

import re
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from awm.errors import BadInput
from awm.formats.awql_as_of import as_asked_instant
from awm.formats.awql_reader import read_query
from awm.geometry.boxes import Box, parse_point
from awm.model.areas import WritePolicy
from awm.model.objects import DECODED, Column
from awm.query.conditions import Relates, all_of
from awm.query.questions import Question
from awm.query.tree import AsOf, Nearest, Query, Select
from awm.source import Source, pages
from nexus.commands import output, reporting
from nexus.commands.options import names

if TYPE_CHECKING:
    from spatial_model_server.readers.contract import Options

_DEFAULT_K = 10
_BARE_ADDRESS = re.compile(r"[\w.-]+:\d+(/|/awql)?")


def read_request(awql_file: str | None) -> Query | Question:
    """Read AWQL from a file or from standard input. With neither, the request selects everything."""
    if awql_file is None:
        return Select()
    if awql_file == "-":
        return read_query(sys.stdin.buffer.read())
    if awql_file.lstrip().startswith("<"):
        raise BadInput("AWQL comes from a file or from standard input: echo '<select/>' | nexus query TARGET -")
    try:
        return read_query(Path(awql_file).read_bytes())
    except BadInput as error:
        raise BadInput(f"{awql_file}: {error}") from None


def with_flags(
    request: Query | Question,
    types: str | None,
    bbox: str | None,
    near: str | None,
    k: int | None,
    *,
    explain: bool,
    strict: bool,
) -> Query | Question:
    """Narrow a request by the command's flags."""
    if k and not near:
        raise BadInput("--k counts the objects nearest to a point, so it needs --near")
    if not isinstance(request, Select):
        if types or bbox or near:
            raise BadInput("--type, --bbox and --near go with a select; put any other request's condition in its AWQL")
        if isinstance(request, Question):
            return replace(request, explain=explain or request.explain, strict=strict or request.strict)
        return request
    if near and request.order:
        raise BadInput("--near orders by distance, so it cannot go with <order>")
    return replace(
        request,
        types=names(types) or request.types,
        where=all_of([Relates("intersects", Box.parse(bbox).geometry()), request.where]) if bbox else request.where,
        nearest=Nearest(parse_point(near), k or _DEFAULT_K) if near else request.nearest,
        explain=explain or request.explain,
        strict=strict or request.strict,
    )


def dated(request: Query | Question, valid_at: str | None, known_at: str | None) -> Query | Question:
    """Make a request one about another time."""
    if valid_at is None and known_at is None:
        return request
    if not isinstance(request, Select | Question):
        raise BadInput("--valid-at and --known-at go with a query; date a write with validFrom and validTo")
    before = request.as_of or AsOf()
    valid_s = before.valid_s if valid_at is None else as_asked_instant(valid_at, "--valid-at")
    known_s = before.known_s if known_at is None else as_asked_instant(known_at, "--known-at")
    return replace(request, as_of=AsOf(valid_s, known_s))


async def ask(
    target: str, reading: "Options | None", request: Query | Question, to: output.Destination, limit: int | None
) -> None:
    """Send a request, and write the answer."""
    if to.form in output.TRAJECTORY_FORMS and not isinstance(request, Question):
        raise BadInput(f"the format {to.form} goes with <trajectories>")
    async with open_target(target, reading) as source:
        if isinstance(request, Question):
            await reporting.deliver(source, replace(request, privileged=True), to, limit)
            return
        if not isinstance(request, Select):
            receipt = await source.write(request)
            sys.stdout.writelines(f"{locator}\n" for locator in receipt.locators)
            print(f"{len(receipt.locators):,} {receipt.action}", file=sys.stderr)
            return
        needs = frozenset({Column.AWML}) if to.form == "awml" else DECODED
        with closing(output.Spool()) as spool:
            async for answer in pages(source, replace(request, needs=needs, privileged=True), most=limit):
                spool.add(answer)
            output.deliver(spool, to)
            output.report(spool.summary)
            if not spool.count and not spool.summary.sources and request.where.region() is not None:
                print("No server has such objects there. Coordinates are longitude, then latitude.", file=sys.stderr)


@asynccontextmanager
async def open_target(target: str, reading: "Options | None") -> AsyncIterator[Source]:
    """Open an address, a service to wrap, a store or a data file. `reading` is what flags say of the data."""
    if _BARE_ADDRESS.fullmatch(target):
        raise BadInput(f"an address starts with http:// or https://, as in http://{target}")
    if target.startswith(("http://", "https://")):
        from service_interface.http import Http, service_url
        from service_interface.remote import RemoteSource
        from service_interface.tokens import token_for

        async with Http() as http:
            yield RemoteSource(http, service_url(target), token_for(target))
        return

    from nexus.commands.files import file_options, load_files
    from spatial_model_server import opening, wrappers
    from spatial_model_server.loading import AreaSettings
    from spatial_model_server.source import StoreSource

    options = reading or file_options(None, None)
    if opening.is_wrapped(target, names_layers=bool(options.layers)):
        wrapper = wrappers.open_wrapper(target, wrappers.default_name(target), options)
        async with wrapper.companion():
            yield wrapper.source
        return
    with opening.open_source(target, lambda store, path: load_files(store, [path], options, AreaSettings())) as store:
        writes = WritePolicy() if opening.is_store(target) else None
        yield StoreSource(store, opening.default_name(target), writes=writes)
