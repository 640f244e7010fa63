"""The demo, as a newcomer meets it."""

import signal

import httpx
import pytest
from lxml import etree

from awm.resources import SCHEMAS
from tests.support.processes import http

PAPERS_QUERY = """<awql><select type="Building Street VirtualInformationTower">
  <where><withinDistance metres="500"><point>24.94 60.17</point></withinDistance></where>
</select></awql>"""


def test_the_papers_query_is_merged_from_several_servers_and_ctrl_c_stops_them_all(services, monkeypatch):
    # The user's settings are the node's alone.
    for name, value in {"NAME": "mine", "BASE_URL": "https://maps.example", "ALLOW_ADDRESSES": "loopback"}.items():
        monkeypatch.setenv(f"NEXUS_{name}", value)
    demo = services.demo()
    answer = etree.fromstring(http.post(f"{demo.url}/awql", content=PAPERS_QUERY).content)
    etree.XMLSchema(file=str(SCHEMAS / "awml.xsd")).assertValid(answer)
    classes = {etree.QName(one).localname for one in answer.iterfind("{*}member/*")}
    assert classes == {"Building", "Street", "VirtualInformationTower"}
    assert answer.get("complete") == "true" and len(answer.find("{*}sources")) >= 3

    drawn = http.get(f"{demo.url}/map.svg?bbox=24.938,60.168,24.946,60.172&width=800&height=600")
    assert "OpenStreetMap contributors" in drawn.text
    assert len(etree.fromstring(drawn.content).xpath("//*[contains(@class, 'Building')]")) > 20

    urls = [server["url"] for server in http.get(f"{demo.url}/register/servers?f=json").json()["servers"]]
    demo.process.send_signal(signal.SIGINT)
    assert demo.process.wait(60) == 0
    for url in [demo.url, *urls]:
        with pytest.raises(httpx.TransportError):
            http.get(f"{url}/health")
