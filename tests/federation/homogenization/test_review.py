"""Doubtful pairs and the operator's decisions, over HTTP."""

import shapely

from awm.model.objects import Record
from tests.support.overlapping_town import on_globe
from tests.support.processes import AUTHORIZED, ask, http
from tests.support.worlds import geojson_file

A, B = "nexus:a/a/cafe", "nexus:b/b/cafe"


def test_a_doubtful_pair_stays_two_objects_until_the_operator_decides(services, tmp_path):
    node = services.node()
    for server, name, x in (("a", "Aurora Cafe", 0), ("b", "Aurora Cafe", 170)):
        records = [Record("cafe", "Restaurant", on_globe("helsinki", shapely.Point(x, 0)), {"name": name})]
        services.provider(node, server, "serve", geojson_file(tmp_path / f"{server}.geojson", records))
    decisions, picture = f"{node.url}/matches/decisions", f"{node.url}/map.svg?bbox=24.939,60.169,24.944,60.171"

    def state():
        doubtful = http.get(f"{node.url}/matches/doubtful").json()["pairs"]
        drawn = http.get(picture).text.count('data-id="nexus:b/') > 0
        return (
            [(pair["a"]["id"], pair["b"]["id"]) for pair in doubtful],
            len(ask(node.url, "<select/>")["features"]),
            drawn,
        )

    assert state() == ([(A, B)], 2, True)
    assert http.post(decisions, json={"a": A, "b": B, "same": True}).status_code == 401
    for other, status in (("nexus:b/b/gone", 404), ("cafe", 400), (A, 400)):
        assert http.post(decisions, json={"a": A, "b": other, "same": True}, headers=AUTHORIZED).status_code == status
    for same, expected in ((False, ([], 2, True)), (True, ([], 1, False))):
        assert http.post(decisions, json={"a": B, "b": A, "same": same}, headers=AUTHORIZED).status_code == 200
        assert state() == expected
    assert http.get(decisions).json() == {"decisions": [{"a": A, "b": B, "same": True}]}
    assert http.delete(decisions, params={"a": A, "b": B}, headers=AUTHORIZED).status_code == 204
    assert state() == ([(A, B)], 2, True)
