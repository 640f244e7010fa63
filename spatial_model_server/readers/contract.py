"""What a reader is given, and what it gives back."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from awm.errors import BadInput
from awm.geometry.crs import WGS84, Crs, UnknownCrs
from awm.model.objects import Record
from spatial_model_server.readers.mapping import Mapping

BATCH_SIZE = 2_000
_EXAMPLES = 3
_NAMED = 5


@dataclass(frozen=True)
class Spelling:
    """What settles text that can be read in two ways. None leaves it to the file."""

    encoding: str | None = None
    decimal: str | None = None
    """The decimal mark: "." or ","."""
    date_order: str | None = None
    """How 01/02/2024 is read: "dmy" or "mdy"."""


@dataclass(frozen=True)
class Options:
    """What the user says about a file."""

    types: tuple[str, ...] = ()
    """The class of its objects. Where a format brings its own classes, the ones to keep."""
    crs: Crs | None = None
    swap_axes: bool = False
    """The coordinates are in the other order than the file or its system says."""
    spelling: Spelling = field(default_factory=Spelling)
    layers: tuple[str, ...] = ()
    """The layers, sheets or feature types to read. Empty means all."""
    mapping: Mapping = field(default_factory=Mapping)


class Position(str):
    """Stands in for an id where a file gives none: the object's place in the file, which the next edit may shift."""

    __slots__ = ()


class Batch(NamedTuple):
    """Records with the file's own ids, and geometries still in the file's own system."""

    records: list[Record]
    crs: Crs = WGS84


class Tally:
    """Counts objects by reason, and remembers a few ids of each."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, reason: str, own_id: str) -> None:
        self.counts[reason] += 1
        if len(self.examples[reason]) < _EXAMPLES:
            self.examples[reason].append(own_id)

    def include(self, other: "Tally") -> None:
        self.counts += other.counts
        for reason, examples in other.examples.items():
            self.examples[reason] = (self.examples[reason] + examples)[:_EXAMPLES]

    def lines(self) -> list[str]:
        return [
            f"{count:,}: {reason} ({', '.join(self.examples[reason])}{', ...' * (count > _EXAMPLES)})"
            for reason, count in self.counts.most_common()
        ]


@dataclass
class Report:
    """All that happened to a file's objects, so that nothing is lost in silence."""

    loaded: Counter[str] = field(default_factory=Counter)
    """By class path."""
    repaired: Tally = field(default_factory=Tally)
    skipped: Tally = field(default_factory=Tally)
    systems: set[str] = field(default_factory=set)
    attribution: str = ""
    warnings: list[str] = field(default_factory=list)
    share_read: float | None = None
    """How much of the current file has been read, where its reader can tell."""

    def include(self, other: "Report") -> None:
        """Add the repairs, losses and warnings of another report."""
        self.repaired.include(other.repaired)
        self.skipped.include(other.skipped)
        self.warnings += other.warnings


def batched(records: Iterable[Record], crs: Crs = WGS84) -> Iterator[Batch]:
    """Group records into batches."""
    remaining = iter(records)
    while some := list(islice(remaining, BATCH_SIZE)):
        yield Batch(some, crs)


def listed(names: Sequence[str]) -> str:
    """Name the first few of many."""
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)


def missing_crs(path: Path, cause: str = "names no coordinate system") -> BadInput:
    """Make the error for a file whose coordinates could be anywhere."""
    return BadInput(f"{path.name} {cause}; say which it is with --crs, as in --crs EPSG:25832")


def unplaced(path: Path, error: UnknownCrs, line: int | None = None) -> BadInput:
    """Make the error for a file in which a system is unnamed or unknown."""
    return BadInput(missing_crs(path, f"cannot be placed: {error.message.partition(';')[0]}").message, line=line)
