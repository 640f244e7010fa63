"""TLS, logs, metrics and stopping, on real processes."""

import json
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from shapely import Point

from awm.errors import BadInput
from awm.model.objects import Record
from federation.register.registrar import Application
from service_interface import tls
from tests.support.certificates import certificates_in
from tests.support.processes import AUTHORIZED, TOKEN, ask, eventually, http, mock_server, nexus
from tests.support.strangers import awml, member, watching
from tests.support.worlds import store_source


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return certificates_in(tmp_path_factory.mktemp("tls"))


@pytest.fixture
def shops(tmp_path):
    store_source(tmp_path, "shops", [Record("s1", "Shop", Point(10, 60), {})]).store.close()
    return tmp_path / "shops.nexus"


def lines_of(service):
    return [json.loads(line) for line in service.log.read_text().splitlines() if line.startswith("{")]


def test_one_file_sets_up_tls_and_logs_and_a_request_can_be_followed(services, certificates, shops, monkeypatch):
    (settings := services.folder / "nexus.toml").write_text(
        f'tls-cert = "{certificates}/cert.pem"\ntls-key = "{certificates}/key.pem"\ntls-ca = "{certificates}/ca.pem"\n'
        f'log-format = "json"\nlog-requests = true\n[node]\nlog-level = "debug"\n[serve]\nsource = "{shops}"\n'
    )
    monkeypatch.setenv("NEXUS_CONFIG", str(settings))
    node = services.start("node", "--data", services.folder / "node", wait=False)
    url = f"https://127.0.0.1:{node.port}"
    server = services.start("serve", "--register", url, wait=False)
    with httpx.Client(verify=ssl.create_default_context(cafile=certificates / "ca.pem"), trust_env=False) as client:
        (entry,) = eventually(lambda: client.get(f"{url}/register/servers").json()["servers"])
        assert entry["url"] == f"https://127.0.0.1:{server.port}"
        headers = {"X-Request-ID": "trace-1", **AUTHORIZED}
        response = client.post(f"{url}/awql?f=json&token=hidden", content="<select/>", headers=headers)
        assert (response.headers["x-request-id"], len(response.json()["features"])) == ("trace-1", 1)
        made = client.get(f"{url}/nowhere", headers={"X-Request-ID": 'no " id'}).headers["x-request-id"]
        assert len(made) == 16
        families = text_string_to_metric_families(client.get(f"{url}/metrics").text)
    samples = {(one.name, *sorted(one.labels.values())): one.value for family in families for one in family.samples}
    assert samples["nexus_source_calls_total", "ok", "shops"] == samples["nexus_source_seconds_count", "shops"] == 1
    assert samples["nexus_source_objects_total", "shops"] == samples["nexus_source_up", "shops"] == 1

    def traced(service):
        return [line for line in lines_of(service) if line.get("request_id") == "trace-1"]

    assert [(line["route"], line["status"]) for line in eventually(lambda: traced(server))] == [("/awql", 200)]
    assert [line.get("source") or line["route"] for line in traced(node)] == ["shops", "/awql"]
    assert not any(secret in one.log.read_text() for one in (node, server) for secret in (TOKEN, "hidden"))
    assert f"https://127.0.0.1:{server.port}" in nexus("servers", url).stdout


async def test_a_certificate_must_be_trusted_and_be_for_the_address(tmp_path, certificates, monkeypatch):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificates / "cert.pem", certificates / "key.pem")
    for authority, host in (("", "127.0.0.1"), (certificates / "ca.pem", "localhost")):
        monkeypatch.setenv("NEXUS_TLS_CA", str(authority))
        async with watching(tmp_path) as world:
            stranger = await world.stranger(joins=False, tls=context)
            with pytest.raises(BadInput, match=r"the certificate of .* is not trusted"):
                await world.registrar.admit(Application(f"https://{host}:{stranger.port}"))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"CERT": "missing.pem"}, "missing.pem: No such file"),
        ({"CERT": "cert.pem"}, "not a PEM certificate with its own key"),
        ({"CERT": "cert.pem", "KEY": "ca-key.pem"}, "not a PEM certificate with its own key"),
        ({"KEY": "key.pem"}, "tls-key needs tls-cert"),
        ({"CA": "key.pem"}, "holds no PEM certificate"),
    ],
)
def test_a_file_that_will_not_do_is_named(certificates, monkeypatch, files, message):
    for name, file in files.items():
        monkeypatch.setenv(f"NEXUS_TLS_{name}", str(certificates / file))
    with pytest.raises(BadInput, match=message):
        tls.listening() or tls.calling()


def test_a_node_that_is_stopped_finishes_its_requests_and_ends_its_streams(services):
    node, is_asked, may_answer = services.node("--deadline", 100, "--grace", 100), threading.Event(), threading.Event()

    def respond(method, path, headers, body):
        if headers["X-Request-ID"] == "slow":
            is_asked.set()
            may_answer.wait(100)
        return (200, "application/xml", awml(member("s1"))) if method == "POST" else (404, "text/plain", b"")

    def is_closed():
        try:
            httpx.get(f"{node.url}/health", trust_env=False, verify=False)
        except httpx.ConnectError:
            return True
        return False

    with mock_server(respond) as url, ThreadPoolExecutor(2) as pool:
        assert http.post(f"{node.url}/register/servers", json={"url": url}, headers=AUTHORIZED).is_success
        subscribed = http.post(f"{node.url}/subscriptions", content='<subscribe type="Vehicle"/>', headers=AUTHORIZED)
        with http.stream("GET", subscribed.json()["events"]) as events:
            slow = pool.submit(
                http.post, f"{node.url}/awql?f=json", content="<select/>", headers={"X-Request-ID": "slow"}
            )
            assert is_asked.wait(60)
            node.process.terminate()
            events.read()  # it raises if the stream is cut instead of ended
        eventually(is_closed)
        may_answer.set()
        assert slow.result().json()["complete"] and len(slow.result().json()["features"]) == 1
    assert node.process.wait(60) == 143


def test_a_replica_that_is_stopped_leaves_and_the_last_stays_to_be_missed(services, shops):
    node = services.node()
    first, last = (services.start("serve", shops, "--replica", "--register", node.url, wait=False) for _ in range(2))

    def addresses():
        return {one["url"] for s in http.get(f"{node.url}/register/servers").json()["servers"] for one in s["replicas"]}

    eventually(lambda: addresses() == {first.url, last.url})
    first.process.terminate()
    while first.process.poll() is None:
        assert len(ask(node.url, '<select strict="true"/>')["features"]) == 1
    assert addresses() == {last.url} and "fails" not in node.log.read_text()
    last.process.terminate()
    last.process.wait(60)
    assert addresses() == {last.url} and not ask(node.url, "<select/>")["complete"]
    eventually(lambda: "--remove NAME" in nexus("servers", node.url).stderr)
    nexus("servers", node.url, "--remove", "shops")
    assert not addresses() and ask(node.url, "<select/>")["complete"]
