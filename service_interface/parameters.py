"""Refuses a misspelled query parameter, which would otherwise be ignored and give a wrong answer."""

from fastapi import Request
from fastapi.dependencies.utils import get_flat_params

from awm.errors import BadInput, quoted, suggest


async def refuse_misspellings(request: Request) -> None:
    """A router's dependency. A name like none of the route's passes, since clients add some to defeat caches."""
    known = {one.alias for one in get_flat_params(request.scope["route"].dependant)}
    for name in request.query_params.keys() - known:
        if suggestion := suggest(name, known):
            raise BadInput(f"unknown parameter {quoted(name)}{suggestion}")
