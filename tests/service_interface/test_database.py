"""Telling a file's kind."""

import subprocess
import sys
from contextlib import closing

import pytest

from service_interface.database import FileFormat, is_database

NOTES = FileFormat("list of notes", b"NXzz", ["CREATE TABLE notes (text TEXT)"])
COUNTING = """
import sqlite3, sys
db = sqlite3.connect(sys.argv[1])
print(db.execute("SELECT count(*) FROM notes").fetchone()[0])
db.close()
"""


def test_asking_for_the_kind_of_an_open_file_loses_no_later_write(tmp_path):
    with closing(NOTES.connect(path := tmp_path / "a #1?.db")) as db:
        for count in (1, 2):
            db.execute("INSERT INTO notes VALUES ('kept')")
            assert NOTES.is_file(path)
            assert int(subprocess.check_output([sys.executable, "-S", "-c", COUNTING, path])) == count


@pytest.mark.parametrize("size", [100, 16_384, 20_000])
def test_a_file_that_was_cut_short_still_tells_its_kind(tmp_path, size):
    NOTES.connect(path := tmp_path / "notes").close()
    path.write_bytes(path.read_bytes()[:size])
    assert NOTES.is_file(path)


@pytest.mark.parametrize("content", [b"", b"x", b"id,lat,lon\n" * 1000])
def test_other_files_are_no_databases(tmp_path, content):
    (path := tmp_path / "data").write_bytes(content)
    assert not is_database(path) and list(tmp_path.iterdir()) == [path]
