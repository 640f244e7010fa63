"""Whatever is done to a good request, the reply is an answer or a clear refusal, and a refusal changes nothing."""

import re
from random import Random

import pytest
from fastapi.testclient import TestClient
from lxml import etree

from awm.model.areas import WritePolicy
from service_interface.app import create_app
from tests.support import oracle
from tests.support.processes import AUTHORIZED, TOKEN
from tests.support.specimens import RECORDS
from tests.support.worlds import store_source

GML = 'xmlns:gml="http://www.opengis.net/gml/3.2"'
RING = "<gml:exterior><gml:LinearRing><gml:posList>0 0 4 0 4 4 0 0</gml:posList></gml:LinearRing></gml:exterior>"
POLYGON = f'<gml:Polygon {GML} srsName="EPSG:4326">{RING}</gml:Polygon>'
GOOD = [
    f'<select limit="2"><where><withinDistance metres="500">{POLYGON}</withinDistance></where></select>',
    f'<select type="Building"><nearest k="2">{POLYGON}</nearest><include>name geometry</include></select>',
    '<select><where><within><box>-1 -1 30 70</box></within></where><generalize scale="25000"/></select>',
    '<select limit="3"><order attribute="big" descending="true"/><order attribute="nested"/></select>',
    f'<insert><Building class="Hut"><height>3</height><n type="json">[1]</n><geometry>{POLYGON}</geometry></Building>'
    "</insert>",
    '<update><where><id>1</id></where><set attribute="levels" type="integer">2</set>'
    "<geometry><point>1 2</point></geometry></update>",
]
ODD = [
    "",
    " ",
    "-1",
    "0",
    "1e400",
    "1e308",
    "1e-320",
    "nan",
    "9" * 5000,
    "180",
    "90",
    "-90",
    "٣",
    "%",
    "\\",
    "a/b",
    "null",
]


def mutated(random, text):
    tokens = re.findall(r"[\w.:-]+|.", text, re.DOTALL)
    words = [n for n, token in enumerate(tokens) if token[0].isalnum() or len(token) > 1]
    numbers = [n for n in words if re.fullmatch(r"[\d.-]+", tokens[n])] or words
    for _ in range(random.randint(1, 2)):
        tokens[random.choice(random.choice([words, numbers, numbers]))] = random.choice(ODD + random.sample(tokens, 3))
    return "".join(tokens)


@pytest.mark.parametrize("seed", range(3))
def test_mutated_requests(tmp_path, seed):
    random = Random(seed)
    things = [
        oracle.thing(f"nexus:s/main/{record.id}", record) for record in oracle.random_records(random, "equator", 9)
    ]
    source = store_source(tmp_path, "s", RECORDS, writes=WritePolicy())
    statuses = set()
    with TestClient(create_app(source, name="s", token=TOKEN)) as client:
        for _ in range(250):
            request = mutated(random, random.choice([*GOOD, oracle.random_query(random, "equator", things)[0]]))
            form, before = random.choice(["awml", "geojson", "csv", "svg"]), client.get("/areas").json()
            try:
                response = client.post(f"/awql?f={form}", content=request, headers=AUTHORIZED)
            except Exception as error:
                raise AssertionError(f"f={form}: {request[:600]}") from error
            statuses.add(response.status_code)
            if form == "awml":
                etree.fromstring(response.content)
            assert response.is_success or client.get("/areas").json() == before
    assert {200, 400} <= statuses <= {200, 400, 403, 404, 409, 413}
