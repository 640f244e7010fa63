"""Makes a sample of the current version of every stored format, by running the services that write them.

    python -m tests.samples.remake [--only-missing]

Run it when a format gets a new version. The samples of earlier versions stay, and must not be made again.
"""

import gzip
import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from msgspec import msgpack

from service_interface.backups import copy_database
from tests.support import needs, peers, redises
from tests.support.live import fix
from tests.support.processes import AUTHORIZED, TOKEN, Services, ask, http, nexus
from tests.support.store_contract import delete, rename

FOLDER = Path(__file__).parent
KEYED = delete("b", 'key="sample"')
FOR_EVER = ("--expire", 1e10, "--keep-history", "forever")
FENCE = "<subscribe><fence><box>24.5 60 25.5 61</box></fence></subscribe>"


def posted(service, route, **body):
    return http.post(f"{service.url}/{route}", headers=AUTHORIZED, **body).raise_for_status()


def make_store(services):
    file, store = services.folder / "shops.csv", services.folder / "store.nexus"
    file.write_text("id,name,lat,lon,validFrom\na,Bakery,60.1,24.9,1952\nb,Kiosk,60.2,24.9,\n")
    nexus("load", file, "--store", store, "--type", "Shop", "--keep-history", "forever")
    server = services.start("serve", store, "--writable", "--name", "s")
    ask(server.url, rename("a", "Bar", 'validFrom="1990"'))
    ask(server.url, KEYED)
    return store


def fill_node(services, node):
    for name in ("one", "two"):
        (file := services.folder / f"{name}.csv").write_text("id,lat,lon\nx,60.1,24.9\n")
        services.provider(node, name, "serve", file, "--type", "Shop")
    posted(node, "matches/decisions", json={"a": "nexus:one/one/x", "b": "nexus:two/two/x", "same": True})


def fill_location(services, *flags):
    service = services.start("location", "--data", services.folder / "location", *FOR_EVER[:2], "--name", "l", *flags)
    posted(service, "subscriptions", content=FENCE)
    posted(service, "positions", json=[fix(own, 24, 60.5, "2026-01-01T00:00:00Z") for own in ("ada", "erased")])
    posted(service, "positions", json=fix("ada", 25, 60.5, "2026-01-01T01:00:00Z"))
    http.delete(f"{service.url}/positions/erased", headers=AUTHORIZED).raise_for_status()  # this seals the history
    posted(service, "positions", json=fix("bob", 26, 60.5, "2026-01-01T01:00:00Z"))
    return service


def keep(name, content):
    path = FOLDER / f"{name}.gz"
    if not (path.exists() and "--only-missing" in sys.argv):
        path.write_bytes(gzip.compress(content, mtime=0))
        print(path.name)


def keep_file(path):
    copy_database(path, copy := path.with_name("copy"))
    with closing(sqlite3.connect(copy)) as db:
        mark, version = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
        db.execute("VACUUM")
    keep(f"{mark.to_bytes(4).decode()}-{version}.sqlite", copy.read_bytes())
    copy.unlink()


def keep_schema(postgres, role):
    schema = f"nexus_{role}_sample"
    with postgres.admin() as db:
        versions = [str(one) for (one,) in db.execute(f"SELECT version FROM {schema}.nexus_formats ORDER BY kind")]
    dumping = [needs.tool("pg_dump"), "--no-owner", "--schema", schema, postgres.address("owner")]
    keep(f"{role}-{'-'.join(versions)}.sql", subprocess.run(dumping, capture_output=True, check=True).stdout)


def keep_redis():
    with tempfile.TemporaryDirectory() as scratch, redises.RedisServer(Path(scratch)) as redis:
        with Services(Path(scratch)) as services:
            service = fill_location(services, "--redis", redis.address)
            posted(service, "tokens", json={"scopes": ["admin"], "label": "sample"})
        hashes = {key.decode(): redis.client.hgetall(key) for key in redis.client.scan_iter(_type="hash")}
        streams = {key.decode(): redis.client.xrange(key) for key in redis.client.scan_iter(_type="stream")}
    keep(f"redis-{int(hashes['nexus:{l}:meta'][b'format'])}.msgpack", msgpack.encode((hashes, streams)))


def main():
    os.environ["NEXUS_TOKEN"] = TOKEN
    keep_redis()
    with tempfile.TemporaryDirectory() as scratch, peers.postgres() as postgres:
        folder, address = Path(scratch), postgres.address("owner")
        for place in ((), ("--database", f"{address}?register=sample")):
            with Services(folder) as services:
                fill_node(services, node := services.node(*place))
                posted(node, "tokens", json={"scopes": ["admin"], "label": "sample"})
                if not place:
                    fill_location(services)
                    nexus("copy", make_store(services), f"{address}?store=sample")
        names = ("node/register", "node/decisions", "node/tokens", "location/positions", "location/trajectories")
        for name in (*(f"{name}.sqlite" for name in names), "location/fences.sqlite", "store.nexus"):
            keep_file(folder / name)
        for role in ("store", "register"):
            keep_schema(postgres, role)


if __name__ == "__main__":
    main()
