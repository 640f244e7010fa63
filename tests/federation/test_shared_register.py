"""Two nodes on one register in PostgreSQL, and a server whose store is there too."""

from random import Random

import shapely

from awm.model.objects import Record
from tests.support import oracle
from tests.support.overlapping_town import on_globe
from tests.support.processes import AUTHORIZED, ask, eventually, http, nexus, statuses
from tests.support.worlds import geojson_file

CAFES = '<select><where><equal attribute="name">Aurora Cafe</equal></where></select>'
FAR_AWAY = "<select><where><intersects><box>0 0 2 2</box></intersects></where></select>"


def insert(own_id):
    return f'<insert><Shop id="{own_id}"><geometry><point>1 1</point></geometry></Shop></insert>'


def city_file(path, random, cafe_x):
    cafe = Record("cafe", "Restaurant", on_globe("helsinki", shapely.Point(cafe_x, 0)), {"name": "Aurora Cafe"})
    records = [cafe, *oracle.random_records(random, "helsinki", 60)]
    return geojson_file(path, records), [oracle.thing(f"nexus:{path.stem}/{path.stem}/{r.id}", r) for r in records]


def test_two_nodes_give_the_same_answers(services, postgres, new_address, tmp_path):
    register, store, random = new_address("register"), new_address("store"), Random(1)
    nodes = [
        services.start("node", "--data", tmp_path / "one", "--database", register, wait=False),
        services.start("node", "--data", register.replace("127.0.0.1", "localhost"), wait=False),
    ]
    (a, things), (b, _) = city_file(tmp_path / "a.geojson", random, 0), city_file(tmp_path / "b.geojson", random, 170)
    nexus("load", a, "--store", store)
    services.provider(nodes[0], "a", "serve", store, "--writable")
    leaving = services.provider(nodes[1], "b", "serve", b)
    one, other = (node.url for node in nodes)

    def alike(awql):
        first, second = ask(other, awql), ask(one, awql)
        assert first == second and first["complete"], awql
        return first

    assert http.get(f"{one}/areas").json() == http.get(f"{other}/areas").json()
    assert sum(len(alike(oracle.random_query(random, "helsinki", things)[0])["features"]) for _ in range(25)) > 100
    assert alike('<select limit="5" cursor="{next}"/>'.format(**alike('<select limit="5"/>')))["features"]

    assert len(alike(CAFES)["features"]) == 2
    decision = {"a": "nexus:a/a/cafe", "b": "nexus:b/b/cafe", "same": True}
    assert http.post(f"{one}/matches/decisions", json=decision, headers=AUTHORIZED).status_code == 200
    assert len(alike(CAFES)["features"]) == 1

    made = http.post(f"{other}/tokens", json={"scopes": ["write"]}, headers=AUTHORIZED).json()
    writer = {"Authorization": f"Bearer {made['token']}"}
    assert http.post(f"{one}/awql", content=insert("far"), headers=writer).status_code == 200
    assert len(alike(FAR_AWAY)["features"]) == 1
    assert http.delete(f"{other}/tokens/{made['id']}", headers=AUTHORIZED).status_code == 204
    assert http.post(f"{one}/awql", content=insert("late"), headers=writer).status_code == 401

    postgres.stop()
    try:
        for node in (one, other):
            answer = ask(node, CAFES)
            assert (answer["complete"], [own["id"] for own in answer["features"]]) == (False, ["nexus:b/b/cafe"])
        assert http.post(f"{one}/tokens", json={"scopes": ["write"]}, headers=AUTHORIZED).status_code == 503
    finally:
        postgres.start()
    eventually(lambda: all(ask(node, CAFES)["complete"] for node in (one, other)))
    eventually(lambda: all("can be read again" in node.log.read_text() for node in nodes))

    leaving.kill()
    assert http.delete(f"{one}/register/servers/b", headers=AUTHORIZED).status_code == 204
    assert list(statuses(other)) == ["a"]
    assert [own["server"] for own in alike(CAFES)["features"][0]["representations"]] == ["a"]
    assert not any("s3cret" in log.read_text() for log in tmp_path.glob("*.log"))
