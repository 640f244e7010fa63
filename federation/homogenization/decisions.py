"""The operator's corrections: two representations are the same, or are not. They are kept over a restart."""

import asyncio
import hashlib

from service_interface.database import FileFormat
from service_interface.tables import Place, Tables

FORMAT = FileFormat(
    "list of decisions",
    b"NXde",
    ["CREATE TABLE decisions (a TEXT NOT NULL, b TEXT NOT NULL, same INTEGER NOT NULL, PRIMARY KEY (a, b))"],
)


def pair_of(one: str, other: str) -> tuple[str, str]:
    """Return two locators in the order in which decisions are kept."""
    return (one, other) if one < other else (other, one)


class Decisions:
    """All decisions, in memory, and in a SQLite file or in PostgreSQL."""

    def __init__(self, place: Place) -> None:
        self.tables = Tables(FORMAT, place)
        self.tables.follow(self._reload)
        self._changing = asyncio.Lock()
        self.same = self._read()
        self.version = self._digest()
        """Names these decisions, the same after a restart and on every node."""

    def _read(self) -> dict[tuple[str, str], bool]:
        return {(a, b): bool(same) for a, b, same in self.tables.read("SELECT a, b, same FROM decisions ORDER BY a, b")}

    def _digest(self) -> str:
        return hashlib.sha256(repr(sorted(self.same.items())).encode()).hexdigest()[:16]

    def _adopt(self, same: dict[tuple[str, str], bool]) -> None:
        self.same = dict(sorted(same.items()))  # so that every node lists and applies them in one order
        self.version = self._digest()

    async def _reload(self) -> None:
        async with self._changing:
            self._adopt(await asyncio.to_thread(self._read))

    async def set(self, one: str, other: str, same: bool | None) -> None:
        """Decide a pair. None hands it back to the matcher."""
        pair = pair_of(one, other)
        async with self._changing:
            await asyncio.to_thread(self._write, pair, same)
            others = {kept: verdict for kept, verdict in self.same.items() if kept != pair}
            self._adopt(others if same is None else {**others, pair: same})

    def _write(self, pair: tuple[str, str], same: bool | None) -> None:
        if same is None:
            self.tables.write("DELETE FROM decisions WHERE a = ? AND b = ?", *pair)
        else:
            upsert = "INSERT INTO decisions VALUES (?, ?, ?) ON CONFLICT (a, b) DO UPDATE SET same = excluded.same"
            self.tables.write(upsert, *pair, same)

    def close(self) -> None:
        self.tables.close()
