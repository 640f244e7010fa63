"""Whatever schemathesis makes of a service's OpenAPI document, no route fails or hangs."""

import pytest
import schemathesis
from hypothesis import given, note
from hypothesis import strategies as st
from schemathesis import GenerationMode

from tests.fuzz.effort import examples
from tests.fuzz.services import NAMES
from tests.support.processes import AUTHORIZED

CALLS_AN_ADDRESS = "POST /register/servers"


def request_of(case, token):
    """Turn a case into httpx's arguments."""
    made = case.as_transport_kwargs(base_url="http://service")
    body = made.get("data")
    return {
        "method": made["method"],
        "path": made["url"].removeprefix("http://service"),
        "params": made.get("params"),
        "headers": {name: text.encode("latin-1") for name, text in {**made["headers"], **token}.items()},
        "json": made.get("json"),
        "content": body if isinstance(body, bytes | None) else str(body).encode(errors="replace"),
    }


@pytest.mark.parametrize("name", NAMES)
def test_the_routes(running, name):
    schema = schemathesis.openapi.from_dict(running.send(name, "GET", "/openapi.json").json())
    operations = [found.ok() for found in schema.exclude(name=CALLS_AN_ADDRESS).get_all_operations()]
    assert "POST /awql" in [operation.label for operation in operations]
    for operation in operations:

        @examples(3)
        @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]))
        def check(case):
            for token in ({}, AUTHORIZED):
                note(request := request_of(case, token))
                running.send(name, **request)

        check()
