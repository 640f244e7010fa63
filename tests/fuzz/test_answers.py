"""Spoiled requests are answered or refused, by a server, a location service and a node. None fails, and none hangs."""

from base64 import urlsafe_b64decode, urlsafe_b64encode

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

from spatial_model_server.source import StoreSource
from tests.fuzz import documents
from tests.fuzz.effort import examples
from tests.fuzz.mutation import spoiled_json, spoiled_parameters, spoiled_xml
from tests.fuzz.parsers import PARSERS
from tests.support.processes import AUTHORIZED

RANDOM = st.randoms(use_true_random=True)
WRITES = [one for one in documents.AWQL if one.startswith((b"<insert", b"<update", b"<delete"))]
READS = [one for one in documents.AWQL if one not in WRITES]


def ask(running, random, document, path="/awql"):
    """Ask the service that has the classes, and the node too if it is answered."""
    note(document)
    holder = "location" if any(name in document for name in (b"Tram", b"Vehicle", b"MobileObject")) else "server"
    options = {"content": document, "headers": random.choice([AUTHORIZED] * 3 + [{}])}
    options["params"] = {"f": random.choice(["json", "geojson", "awml", "csv"])}
    if running.send(holder, "POST", path, **options).is_success:
        running.send("node", "POST", path, **options)


def test_a_servers_failure_is_seen_through_the_node(running, monkeypatch):
    monkeypatch.setattr(StoreSource, "_select", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        running.send("node", "POST", "/awql", content='<select type="Shop"/>')


def test_the_requests_are_answered_before_they_are_spoiled(running):
    for document in READS:
        response = running.send("node", "POST", "/awql?f=json", content=document, headers=AUTHORIZED)
        assert response.is_success and response.headers["nexus-complete"] == "true", (document, response.text)
    for path in documents.PATHS:
        assert running.send("node", "GET", path).is_success, path


@examples(4)
@given(RANDOM)
def test_queries_and_questions(running, random):
    for document in READS:
        ask(running, random, spoiled_xml(random, document, READS))


@examples(10)
@given(RANDOM)
def test_maps_routes_and_the_ogcs_doors(running, random):
    for path in documents.PATHS:
        note(spoiled := spoiled_parameters(random, path))
        running.send("node", "GET", spoiled)


@pytest.mark.parametrize(
    "awql",
    [
        '<select type="Building" limit="2"><order attribute="odd"/><order attribute="time"/></select>',
        '<select type="Building" limit="2"><nearest k="5"><point>24.94 60.17</point></nearest></select>',
        '<history type="Building" limit="2"/>',
    ],
)
@examples(10)
@given(random=RANDOM)
def test_cursors(running, awql, random):
    for name in ("server", "node"):
        given_out = running.send(name, "POST", "/awql", content=awql, headers=AUTHORIZED).headers["nexus-next"]
        note(text := spoiled_json(random, urlsafe_b64decode(given_out + "=="), ()))
        cursor = urlsafe_b64encode(text).decode()
        running.send(name, "POST", "/awql", content=awql, headers=AUTHORIZED, params={"cursor": cursor})


@examples(20)
@given(RANDOM)
def test_subscriptions(running, random):
    ask(running, random, spoiled_xml(random, random.choice(documents.SUBSCRIBE), documents.SUBSCRIBE), "/subscriptions")


@examples(40)
@given(RANDOM)
def test_what_a_write_leaves_can_be_read(running, random):
    ask(running, random, spoiled_xml(random, random.choice(WRITES), WRITES))
    assert running.send("node", "POST", "/awql", content='<history type="PostIt"/>', headers=AUTHORIZED).is_success


@examples(20)
@given(RANDOM)
def test_what_a_report_of_positions_leaves_can_be_read(running, random):
    name, path = random.choice(
        [("fixes", ""), ("traccar", "/osmand"), ("osmand", "/osmand"), ("owntracks", "/owntracks")]
    )
    note(body := PARSERS[name].spoiled(random))
    running.send(random.choice(["node", "location"]), "POST", f"/positions{path}", content=body, headers=AUTHORIZED)
    for awql in ('<select type="MobileObject"/>', '<positions type="MobileObject" time="PT1M"/>'):
        response = running.send("node", "POST", "/awql", content=awql, headers=AUTHORIZED)
        assert response.headers["nexus-complete"] == "true", response.text
