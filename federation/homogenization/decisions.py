"""The operator's corrections: two representations are the same, or are not. They are kept over a restart."""

import asyncio
import hashlib
from pathlib import Path

from service_interface.database import FileFormat, plain_errors

FORMAT = FileFormat(
    "list of decisions",
    b"NXde",
    ["CREATE TABLE decisions (a TEXT NOT NULL, b TEXT NOT NULL, same INTEGER NOT NULL, PRIMARY KEY (a, b))"],
)


def pair_of(one: str, other: str) -> tuple[str, str]:
    """Return two locators in the order in which decisions are kept."""
    return (one, other) if one < other else (other, one)


class Decisions:
    """All decisions, in memory and in one SQLite file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._db = FORMAT.connect(path)
        self._changing = asyncio.Lock()
        self.same: dict[tuple[str, str], bool] = {
            (a, b): bool(same) for a, b, same in self._db.execute("SELECT a, b, same FROM decisions")
        }
        self.version = self._digest()
        """Names these decisions, the same after a restart."""

    def _digest(self) -> str:
        return hashlib.sha256(repr(sorted(self.same.items())).encode()).hexdigest()[:16]

    async def set(self, one: str, other: str, same: bool | None) -> None:
        """Decide a pair. None hands it back to the matcher."""
        pair = pair_of(one, other)
        async with self._changing:
            await asyncio.to_thread(self._write, pair, same)
            self.same.pop(pair, None)
            if same is not None:
                self.same[pair] = same
            self.version = self._digest()

    def _write(self, pair: tuple[str, str], same: bool | None) -> None:
        with plain_errors(self._path):
            if same is None:
                self._db.execute("DELETE FROM decisions WHERE a = ? AND b = ?", pair)
            else:
                self._db.execute("INSERT OR REPLACE INTO decisions VALUES (?, ?, ?)", (*pair, same))

    def close(self) -> None:
        self._db.close()
