"""Every stored format has a version, and a kept sample of each version still opens. remake.py makes the samples."""

import gzip
import re
import sqlite3
import subprocess
from contextlib import closing
from importlib import import_module

import pytest

from awm.errors import BadInput
from awm.model.areas import WritePolicy
from federation.homogenization.decisions import Decisions
from federation.register.storage import RegisterFile
from service_interface.database import FileFormat
from service_interface.keyring import Keyring
from service_interface.live.fence_file import FenceFile
from service_interface.postgres import Database
from spatial_model_server import opening
from spatial_model_server.source import StoreSource
from spatial_model_server.stores import postgis
from tests.samples.remake import FOLDER, FOR_EVER, KEYED
from tests.support import needs
from tests.support.processes import ask
from tests.support.store_contract import history, names
from tests.support.worlds import run


def all_formats():
    """Find the formats in the source, so that a new one cannot go without a sample."""
    found = {}
    for package in ("awm", "service_interface", "spatial_model_server", "location_service", "federation", "nexus"):
        for path in (needs.ROOT / package).rglob("*.py"):
            if marks := re.findall(r'(?:FileFormat|journal_format)\(\s*"[^"]*",\s*b"(....)"', path.read_text("utf-8")):
                module = import_module(".".join(path.relative_to(needs.ROOT).with_suffix("").parts))
                own = {one.mark.decode(): one for one in vars(module).values() if isinstance(one, FileFormat)}
                found |= {mark: own[mark] for mark in marks}
    return found


FORMATS = all_formats()


async def check_store(place, _):
    with opening.open_store(str(place)) as store:
        source = StoreSource(store, "s", writes=WritePolicy())
        assert (await names(source), await names(source, 'validAt="1960"')) == ({"a": "Bar"}, {"a": "Bakery"})
        versions = await history(source)
        assert await names(source, f'knownAt="{versions[0]["knownFrom"]}"') == {"a": "Bakery", "b": "Kiosk"}
        assert (await run(source, KEYED)).locators == ("nexus:s/shops/b",)


async def check_register(place, _):
    with closing(RegisterFile(place)) as register:
        assert [list(server.areas) for server in register.all()] == [["nexus:one/one/"], ["nexus:two/two/"]]


async def check_decisions(place, _):
    with closing(Decisions(place)) as decisions:
        assert decisions.same == {("nexus:one/one/x", "nexus:two/two/x"): True}


async def check_tokens(place, _):
    with closing(Keyring("own", "node", place)) as keyring:
        keyring.open()
        assert [(token.label, token.status) for token in keyring.tokens.values()] == [("sample", "valid")]


async def check_fences(path, _):
    fences = FenceFile(path)
    assert [[event.name for event in entry.subscription.log.events] for entry in fences.restore()] == [["enter"]]
    await fences.close()


def asked_of_location(path, services, name, awql):
    path.rename(path.with_name(name))
    answer = ask(services.start("location", "--data", path.parent, *FOR_EVER).url, awql)
    return {one["representations"][0]["id"]: one["geometry"]["coordinates"] for one in answer["features"]}


async def check_positions(path, services):
    assert asked_of_location(path, services, "positions.sqlite", "<select/>") == {"ada": [25, 60.5], "bob": [26, 60.5]}


async def check_trajectories(path, services):
    passing = '<at time="2026-01-01T00:30:00Z"><intersects><box>24.4 60 24.6 61</box></intersects></at>'
    found = asked_of_location(path, services, "trajectories.sqlite", f"<select><where>{passing}</where></select>")
    assert list(found) == ["ada"]


CHECKS = {
    "NXst": check_store,
    "NXrg": check_register,
    "NXde": check_decisions,
    "NXtk": check_tokens,
    "NxFe": check_fences,
    "NxPo": check_positions,
    "NxHi": check_trajectories,
}
IN_A_SHARED_REGISTER = ("NXde", "NXrg", "NXtk")


def unpacked(name, folder):
    sample = FOLDER / f"{name}.gz"
    assert sample.exists(), f"there is no sample {sample.name}; run `python -m tests.samples.remake --only-missing`"
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(gzip.decompress(sample.read_bytes()))
    return folder / name


@pytest.mark.parametrize(
    ("mark", "version"), [(mark, n + 1) for mark, kind in sorted(FORMATS.items()) for n in range(len(kind.steps))]
)
async def test_a_sample_of_each_version_opens_and_is_upgraded(mark, version, services, tmp_path):
    path = unpacked(f"{mark}-{version}.sqlite", tmp_path / "data")
    assert path.read_bytes()[60:64] == version.to_bytes(4)
    await CHECKS[mark](path, services)


@pytest.mark.parametrize("mark", sorted(FORMATS))
def test_a_format_was_not_changed_without_a_new_version(mark, tmp_path):
    kind = FORMATS[mark]
    for version in range(1, len(kind.steps) + 1):
        tables = []
        for path in (unpacked(f"{mark}-{version}.sqlite", tmp_path), tmp_path / "new"):
            with closing(kind.connect(path)) as db:
                tables.append({" ".join(str(sql).split()) for (sql,) in db.execute("SELECT sql FROM sqlite_master")})
        assert tables[0] == tables[1]


@pytest.mark.parametrize("mark", sorted(FORMATS))
def test_a_newer_version_is_refused_and_left_alone(mark, tmp_path):
    newest = len(FORMATS[mark].steps)
    path = unpacked(f"{mark}-{newest}.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA user_version = {newest + 1}")
    before = path.read_bytes()
    with pytest.raises(BadInput, match=f"format version {newest + 1}, and this Nexus reads up to {newest}; upgrade"):
        FORMATS[mark].connect(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("mark", sorted(FORMATS))
def test_a_foreign_file_is_refused_and_left_alone(mark, tmp_path):
    (text := tmp_path / "text").write_text("id,lat,lon\n" * 100)
    with closing(sqlite3.connect(unmarked := tmp_path / "unmarked")) as db:
        db.execute("CREATE TABLE own (id)")
    for path in (text, unmarked, unpacked(f"{min(FORMATS.keys() - {mark})}-1.sqlite", tmp_path)):
        before = path.read_bytes()
        with pytest.raises(BadInput, match=f"{path.name} is (damaged or is )?not a Nexus"):
            FORMATS[mark].connect(path)
        assert path.read_bytes() == before


def test_the_manual_lists_every_format():
    rows = re.findall(r"\| `(N...)` \| (\d+) \|", (needs.ROOT / "docs/backup.md").read_text("utf-8"))
    assert {mark: int(version) for mark, version in rows} == {mark: len(one.steps) for mark, one in FORMATS.items()}


def dumps():
    shared = "-".join(str(len(FORMATS[mark].steps)) for mark in IN_A_SHARED_REGISTER)
    kept = {path.name.removesuffix(".gz") for path in FOLDER.glob("*.sql.gz")}
    return sorted(kept | {f"store-{len(postgis.STEPS)}.sql", f"register-{shared}.sql"})


def columns_in(postgres, schema):
    listing = "SELECT table_name, column_name, udt_name, is_nullable FROM information_schema.columns"
    with postgres.admin() as db:
        columns = set(db.execute(f"{listing} WHERE table_schema = %s", [schema]))
    assert columns
    return columns


@pytest.mark.parametrize("name", dumps())
async def test_a_sample_of_each_version_opens_in_postgresql(name, postgres, tmp_path):
    role, address = name.partition("-")[0], postgres.address("owner")
    loading = [needs.tool("psql"), "-qX", "-v", "ON_ERROR_STOP=1", "-f", unpacked(name, tmp_path), address]
    subprocess.run(loading, check=True, capture_output=True)  # noqa: ASYNC221
    try:
        for mark in IN_A_SHARED_REGISTER if role == "register" else ("NXst",):
            await CHECKS[mark](
                f"{address}?{role}=sample" if role == "store" else Database(f"{address}?register=sample", role), None
            )
        if role == "store":  # a register's tables are those of its files
            with opening.open_store(f"{address}?store=fresh_sample", create=True):
                assert columns_in(postgres, "nexus_store_sample") == columns_in(postgres, "nexus_store_fresh_sample")
    finally:
        with postgres.admin() as db:
            db.execute(f"DROP SCHEMA IF EXISTS nexus_{role}_sample, nexus_store_fresh_sample CASCADE")
