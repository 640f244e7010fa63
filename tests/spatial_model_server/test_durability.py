"""Law 4: what was acknowledged is kept, through `kill -9`."""

import threading
from collections import Counter
from random import Random

import httpx
import pytest

from tests.support.processes import ask, eventually


def insert(batch):
    note = '<PostIt id="{0}-{1}"><text>{0}</text><geometry><point>24.9 60.1</point></geometry></PostIt>'
    return f"<insert>{''.join(note.format(batch, n) for n in range(20))}</insert>"


def write_until_killed(url, name, acknowledged):
    for number in range(5000):
        try:
            ask(url, insert(f"{name}-{number}"))
        except httpx.TransportError:
            return
        acknowledged.append(f"{name}-{number}")


@pytest.mark.parametrize("seed", range(2))
def test_acknowledged_writes_survive_and_no_request_is_half_done(services, tmp_path, seed):
    random, acknowledged = Random(seed), []
    for life in range(3):
        server = services.start("serve", tmp_path / "notes.nexus", "--writable")
        writers = [
            threading.Thread(target=write_until_killed, args=(server.url, f"{life}-{n}", acknowledged))
            for n in range(3)
        ]
        enough = len(acknowledged) + random.randrange(5, 30)
        for writer in writers:
            writer.start()
        eventually(lambda enough=enough: len(acknowledged) >= enough)
        server.kill()
        for writer in writers:
            writer.join()
    server = services.start("serve", tmp_path / "notes.nexus")
    kept = Counter(f["properties"]["text"] for f in ask(server.url, '<select limit="100000"/>')["features"])
    assert set(acknowledged) <= set(kept)
    assert set(kept.values()) == {20}
