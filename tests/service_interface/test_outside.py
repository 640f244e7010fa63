"""A service behind a proxy, and towards other origins."""

import re

from fastapi.testclient import TestClient

from federation.app import create_node_app

BASE = "https://maps.example/nexus"


def test_links_use_the_public_address_and_the_docs_need_no_other_host(tmp_path, monkeypatch):
    monkeypatch.setenv("NEXUS_BASE_URL", BASE + "/")
    with TestClient(create_node_app(tmp_path, token="t")) as client:
        assert all(link["href"].startswith(BASE) for link in client.get("/ogc").json()["links"])
        assert f"{BASE}/wfs" in client.get("/wfs?SERVICE=WFS&REQUEST=GetCapabilities").text
        assert client.post("/subscriptions", content='<subscribe type="Shop"/>').headers["location"].startswith(BASE)
        assert client.get("/schemas/awql.xsd").is_success and client.get("/viewer/main.js").is_success
        addresses = re.findall(r"(?:src=|href=|url: )[\"']([^\"']+)", client.get("/docs").text)
        assert len(addresses) > 2 and all(address.startswith("/nexus/") for address in addresses)
        assert all(client.get(address.removeprefix("/nexus")).is_success for address in addresses)
        assert "<select" in client.get("/openapi.json").text


def test_only_listed_origins_may_read(tmp_path, monkeypatch):
    monkeypatch.setenv("NEXUS_CORS", "https://one.example, https://two.example/")
    with TestClient(create_node_app(tmp_path, token="t")) as client:
        for origin, allowed in (("https://two.example", "https://two.example"), ("https://other.example", None)):
            answer = client.post("/awql", content="<select/>", headers={"Origin": origin})
            assert answer.headers.get("access-control-allow-origin") == allowed


def test_a_monitor_may_ask_with_head_and_a_browser_can_show_a_schema(tmp_path):
    with TestClient(create_node_app(tmp_path, token="t")) as client:
        assert client.head("/health").status_code == 200
        assert client.get("/schemas/awql.xsd").headers["content-type"].startswith("application/xml")
