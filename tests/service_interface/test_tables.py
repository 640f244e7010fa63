"""Small tables that several processes share, on both engines."""

import asyncio
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from awm.errors import BadInput, Forbidden, NexusError, Unavailable
from service_interface import following
from service_interface.database import FileFormat
from service_interface.following import Following
from service_interface.postgres import Database
from service_interface.tables import Tables

NOTES = FileFormat("list of notes", b"NXzz", ["CREATE TABLE notes (name TEXT PRIMARY KEY, size INTEGER, body BLOB)"])
LATER = replace(NOTES, steps=[*NOTES.steps, "ALTER TABLE notes ADD COLUMN weight REAL"])
ADD = "INSERT INTO notes (name) VALUES (?)"


@pytest.fixture(params=["sqlite", "postgres"])
def opened(request, tmp_path):
    address = request.param == "postgres" and request.getfixturevalue("new_address")("register")
    with ExitStack() as stack:
        yield lambda kind=NOTES: stack.enter_context(
            closing(Tables(kind, Database(address, "register") if address else tmp_path / "notes.sqlite"))
        )


class Holder:
    def __init__(self, tables):
        self.tables, self.names, self.reloads = tables, [], 0
        tables.follow(self.reload)
        self.following = Following([tables])

    async def reload(self):
        self.names = [name for (name,) in self.tables.read("SELECT name FROM notes ORDER BY name")]
        self.reloads += 1


def test_values_come_back_as_they_went_in_and_sort_by_their_bytes(opened):
    tables = opened(LATER)
    rows = [("B", 2**40, b"\0\xff", 0.1), ("_ 100% '?'", 1, b"", None), ("a", None, None, 1e300)]
    for row in reversed(rows):
        assert tables.write("INSERT INTO notes VALUES (?, ?, ?, ?)", *row) == 1
    assert opened(LATER).read("SELECT * FROM notes WHERE name LIKE '%' ORDER BY name") == rows
    assert tables.write("DELETE FROM notes WHERE size = ?", True) == 1


def test_an_older_format_is_upgraded_and_a_newer_one_refused(opened):
    opened().write(ADD, "kept")
    assert opened(LATER).read("SELECT name, weight FROM notes") == [("kept", None)]
    with pytest.raises(BadInput, match="format version 2, and this Nexus reads up to 1"):
        opened()


async def test_a_request_sees_what_another_process_wrote_before_it(opened):
    holder, other = Holder(opened()), opened()
    async with holder.following.running():
        for number in range(10):
            other.write(ADD, f"n{number}")
            await asyncio.gather(*(holder.following.catch_up() for _ in range(20)))
            assert holder.names[-1] == f"n{number}"
        holder.tables.write(ADD, "own")
        await holder.following.catch_up()
    assert holder.reloads == 10


def test_services_that_start_together_make_the_tables_once(new_address):
    address = new_address("register")

    def start(number):
        with closing(Tables(NOTES, Database(address, "register"))) as tables:
            tables.write(ADD, str(number))
            return len(tables.read("SELECT name FROM notes"))

    with ThreadPoolExecutor(4) as threads:
        assert max(threads.map(start, range(4))) == 4


async def test_a_restart_of_the_database_is_outlived(postgres, new_address):
    address = new_address("register")
    holder, other = Holder(Tables(NOTES, Database(address, "register"))), Tables(NOTES, Database(address, "register"))
    with closing(holder.tables), closing(other):
        async with holder.following.running():
            other.write(ADD, "before")
            await holder.following.catch_up()
            postgres.stop()
            try:
                await holder.following.catch_up()
                assert holder.names == ["before"]
                with pytest.raises(Unavailable, match="cannot be reached: Connection refused"):
                    holder.tables.write(ADD, "lost")
            finally:
                postgres.start()
            other.write(ADD, "since")  # over a connection that broke while it was idle
            async with asyncio.timeout(30):
                while holder.names != ["before", "since"]:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)


async def test_a_stalled_connection_holds_up_no_request_and_is_replaced(postgres, new_address, monkeypatch, caplog):
    monkeypatch.setattr(following, "PATIENCE_S", 0.05)
    monkeypatch.setattr(following, "_STALLED_S", 1.0)
    address = new_address("register")
    holder = Holder(Tables(NOTES, Database(f"{address}&application_name=stalled", "register")))
    with closing(holder.tables), closing(Tables(NOTES, Database(address, "register"))) as other:
        with postgres.admin() as admin:
            pids = [
                pid for (pid,) in admin.execute("SELECT pid FROM pg_stat_activity WHERE application_name = 'stalled'")
            ]
        other.write(ADD, "unseen")
        try:
            for pid in pids:
                os.kill(pid, signal.SIGSTOP)
            async with holder.following.running(), asyncio.timeout(30):
                await holder.following.catch_up()
                assert holder.names == []
                while holder.names != ["unseen"]:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
        finally:
            for pid in pids:
                os.kill(pid, signal.SIGCONT)
    assert "did not answer in time" in caplog.text


@pytest.mark.parametrize(
    ("address", "error", "words"),
    [
        ("postgresql://owner:s3cret@127.0.0.1:{port}/postgres", Unavailable, "password authentication failed"),
        ("postgresql://owner:s3cret%2Fw%40rd@127.0.0.1:{port}/none", Unavailable, 'database "none" does not exist'),
        ("postgresql://reader:s3cret%2Fw%40rd@127.0.0.1:{port}/postgres", Forbidden, "permission denied"),
        ("postgresql://owner:a/s3cret@127.0.0.1:{port}/postgres", BadInput, "percent-encoded"),
        ("postgresql://owner:a@s3cret@127.0.0.1:{port}/postgres", BadInput, "percent-encoded"),
        ("postgresql://owner:s3cret%zz@127.0.0.1:{port}/postgres", BadInput, "percent-encoded"),
        ("postgresql://owner:s3cret@127.0.0.1:{port}/postgres?colour=red", BadInput, "options that PostgreSQL knows"),
        ("postgresql://owner:s3cret@127.0.0.1:{port}/postgres?register=a%20b", BadInput, "cannot name a register"),
        ("mysql://owner:s3cret@127.0.0.1:{port}/postgres", BadInput, "must look like postgresql://"),
    ],
)
def test_a_wrong_address_is_explained_without_its_password(postgres, address, error, words):
    address = address.format(port=postgres.port)
    with pytest.raises(NexusError, match=words) as raised, closing(Database(address, "register")) as database:
        Tables(NOTES, database)
    assert type(raised.value) is error
    assert "s3cret" not in str(raised.value)
