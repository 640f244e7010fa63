"""What a reader is given, and what it gives back."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from awm.errors import BadInput, quoted
from awm.geometry.crs import WGS84, Crs
from awm.model.objects import Record

BATCH_SIZE = 5_000
_EXAMPLES = 3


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
    spelling: Spelling = field(default_factory=Spelling)
    layers: tuple[str, ...] = ()
    """The layers, sheets or feature types to read. None means all."""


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


Reader = Callable[[Path, Options, Report], Iterator[Batch]]


def batched(records: Iterable[Record], crs: Crs = WGS84) -> Iterator[Batch]:
    """Group records into batches."""
    remaining = iter(records)
    while some := list(islice(remaining, BATCH_SIZE)):
        yield Batch(some, crs)


def chosen_layers(layers: Sequence[str], wanted: Sequence[str], path: Path) -> list[str]:
    """Pick the wanted layers of a file, or all. A name that is not there is refused."""
    for name in wanted:
        if name not in layers:
            raise BadInput(f"{path.name} has no layer {quoted(name)}; it has {', '.join(layers)}")
    return list(wanted or layers)
