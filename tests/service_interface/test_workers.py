"""Services of several processes, on one port."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import AUTHORIZED, Services, eventually, free_port, http, nexus, statuses

pytestmark = pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="it finds the workers in /proc")


def shops_file(path, *names):
    point = {"type": "Point", "coordinates": [24.94, 60.17]}
    features = [{"type": "Feature", "id": name, "geometry": point, "properties": {}} for name in names]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def insert(own_id, lon):
    return f'<insert><Shop id="{own_id}"><geometry><point>{lon} 50</point></geometry></Shop></insert>'


def found(client, lon=None):
    where = f"<where><intersects><box>{lon - 0.1} 49 {lon + 0.1} 51</box></intersects></where>" if lon else ""
    answer = client.post("/awql?f=geojson", content=f'<select type="Shop">{where}</select>').json()
    assert answer["complete"]
    return [feature["representations"][0]["id"] for feature in answer["features"]]


def samples(service, name):
    families = text_string_to_metric_families(http.get(f"{service.url}/metrics").text)
    return [sample for family in families for sample in family.samples if sample.name == name]


def workers_of(service):
    """Return the workers' process ids, the oldest first, once both answer."""
    eventually(lambda: [one.value for one in samples(service, "nexus_worker_up")] == [1, 1])
    pid = service.process.pid
    return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def is_alive(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


def client_of(service, wanted, pids):
    """Return a client whose connection one worker has taken, since the other was paused just then."""
    (other,) = set(pids) - {wanted}
    client = httpx.Client(base_url=service.url, timeout=60, limits=httpx.Limits(keepalive_expiry=70), trust_env=False)
    os.kill(other, signal.SIGSTOP)
    try:
        eventually(lambda: "stopped" in Path(f"/proc/{other}/status").read_text())
        assert client.get("/health").status_code == 200
    finally:
        os.kill(other, signal.SIGCONT)
    return client


def clients_of(service):
    pids = workers_of(service)
    return [client_of(service, pid, pids) for pid in pids]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    with Services(folder) as services:
        node = services.node("--workers", 2)
        file = shops_file(folder / "shops.geojson", "first")
        yield node, services.provider(node, "shops", "serve", file, "--type", "Shop", "--writable", "--workers", 2)


def test_a_write_at_any_worker_shows_at_once_at_every_worker_of_the_node(running):
    node, server = running
    readers = clients_of(node)
    for lon, writer in enumerate([*clients_of(server), *readers], 1):
        assert writer.post("/awql", content=insert(f"s{lon}", lon), headers=AUTHORIZED).status_code == 200
        assert [found(reader, lon) for reader in reversed(readers)] == [[f"s{lon}"]] * 2
    assert statuses(node.url) == {"shops": "ok"}
    assert server.log.read_text().count("Server 'shops' at") == server.log.read_text().count("registered at") == 1


@pytest.mark.parametrize("which", [0, 1])
def test_a_subscription_is_one_whichever_worker_is_asked(running, which):
    first, second = clients_of(running[which])
    lon = 10 + which
    where = f"<where><intersects><box>{lon - 0.1} 49 {lon + 0.1} 51</box></intersects></where>"
    location = second.post("/subscriptions", content=f'<subscribe type="Shop">{where}</subscribe>').headers["Location"]
    assert location.startswith(f"{running[which].url}/subscriptions/")
    assert first.get(location).status_code == 200
    with second.stream("GET", f"{location}/events?f=json") as events:
        assert first.post("/awql", content=insert(f"new{which}", lon), headers=AUTHORIZED).status_code == 200
        assert "event: enter" in events.iter_lines()
    assert first.delete(location).status_code == 204


def test_metrics_count_every_workers_requests_once(running):
    def counts():
        own = (one for one in samples(running[0], "nexus_requests_total") if one.labels["route"] == "/areas")
        return {one.labels["worker"]: one.value for one in own}

    for times, client in zip((2, 3), clients_of(running[0]), strict=True):
        for _ in range(times):
            client.get("/areas")
    assert counts() == counts() == {"0": 2, "1": 3}


def test_a_dead_worker_is_replaced_and_a_stop_leaves_nothing(services, tmp_path, monkeypatch):
    (scratch := tmp_path / "t").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    file = shops_file(tmp_path / "shops.geojson", "a")
    server = services.start("serve", file, "--type", "Shop", "--workers", 2)
    first, second = pids = workers_of(server)
    survivor = client_of(server, second, pids)
    os.kill(first, signal.SIGKILL)
    shops_file(file, "a", "b")
    assert survivor.post("/subscriptions", content='<subscribe type="Shop"/>').status_code == 201
    assert found(survivor) == ["a", "b"]
    os.kill(second, signal.SIGTERM)
    eventually(lambda: server.log.read_text().count("is replaced") == 2)
    assert not set(pids) & set(replacements := workers_of(server))
    server.process.terminate()
    server.process.wait(30)
    assert not any(map(is_alive, replacements))
    assert not list(scratch.iterdir())


def test_a_hung_worker_is_replaced_and_an_idle_one_is_not():
    impatient = """
import asyncio, time, fastapi, types, uvicorn
from service_interface.workers import supervisor
supervisor.BEAT_S, supervisor._HUNG_S = 0.05, 2
from service_interface.workers.sharing import shared
worker, app = supervisor.fork_workers(2), fastapi.FastAPI()
app.state.subscriptions = types.SimpleNamespace()
async def serve():
    if not worker.is_first:
        asyncio.get_running_loop().call_later(0.5, time.sleep, 60)
    await uvicorn.Server(uvicorn.Config(shared(app, worker), port=0, log_config=None)).serve()
asyncio.run(serve())
"""
    with subprocess.Popen([sys.executable, "-c", impatient], stderr=subprocess.PIPE, text=True) as service:
        try:
            told = (line for line in service.stderr if "worker" in line)
            killed, replaced = next(told), next(told)
        finally:
            service.kill()
    assert "worker 1 " in killed and "has hung" in killed
    assert "worker 1 " in replaced and "is replaced" in replaced


def test_workers_end_with_a_killed_supervisor(services):
    node = services.node("--workers", 2)
    pids = workers_of(node)
    node.kill()
    eventually(lambda: not any(map(is_alive, pids)), 10)


def test_a_fault_in_the_settings_is_told_once(tmp_path):
    done = nexus("serve", tmp_path / "none.nexus", "--workers", 3, "--port", free_port(), check=False)
    assert (done.returncode, done.stderr.count("there is no store")) == (1, 1)


def test_a_wrapped_service_is_refused():
    done = nexus("serve", f"wfs:http://127.0.0.1:{free_port()}/wfs", "--workers", 2, "--port", 0, check=False)
    assert (done.returncode, "runs in one process" in done.stderr) == (1, True)
