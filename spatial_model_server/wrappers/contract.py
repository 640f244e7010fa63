"""What each kind of service provides: its layers, and one page of features at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from awm.errors import BadInput, SourceFailed, quoted, suggest
from awm.geometry.boxes import Box
from awm.geometry.crs import WGS84, Crs
from spatial_model_server.readers.contract import Batch, Options, Tally
from spatial_model_server.readers.mapper import Mapper

MOST_FEATURES = 200_000
"""How many features of one layer are held for one answer."""

Bounds = tuple[float, float, float, float]


class Refused(SourceFailed):
    """The service was reached, and answered with an error. A simpler request may still succeed."""


class ColumnTest(NamedTuple):
    """A column compares so with one of the values."""

    column: str
    comparison: str
    values: tuple[str | float, ...]


@dataclass(frozen=True)
class Ask:
    """One request. It has ids, or else any of a box and tests."""

    size: int
    bounds: Bounds | None = None
    """In the layer's own system, and in the order in which they are to be sent."""
    tests: tuple[ColumnTest, ...] = ()
    ids: tuple[str, ...] | None = None
    start: str | int = 0
    """A page's link to the next, or how many features to pass over."""


class Reply(NamedTuple):
    """One page as the service sent it."""

    batches: list[Batch]
    skipped: Tally
    total: int | None = None
    """How many features match, if the service says."""
    next: str | None = None


@dataclass(kw_only=True, eq=False)
class Feed(ABC):
    """One feature type, collection or table."""

    name: str
    full_name: str
    """With its namespace or schema."""
    crs: Crs = WGS84
    """The system in which boxes are sent."""
    box: Box | None = None
    """Where the service says that its features are."""
    count: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The type of each column that the service declares."""
    comparisons: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """For each column, the comparisons that the service makes as AWQL does."""
    page_size: int = 1000
    ids_per_request: int = 1
    takes_offsets: bool = False
    sends_text: bool = False
    """Its values come as text, whatever their type."""
    is_exact: bool = False
    """It keeps to its protocol, so that nothing has to be tried out."""

    @abstractmethod
    def prepare(self) -> None:
        """Read the metadata that costs a request for each layer."""

    @abstractmethod
    def page(self, ask: Ask, mapper: Mapper) -> Reply: ...

    def keys(self, ask: Ask) -> list[str] | None:
        """List the ids of all matches, where that is much cheaper than reading them."""
        return None


@dataclass(frozen=True)
class Service:
    """Some layers at one address."""

    label: str
    """Names it in messages, and holds no secret."""
    feeds: Sequence[Feed]
    attribution: str = ""
    survey_every_s: float = 60
    close: Callable[[], None] = lambda: None


def chosen(service: Service, options: Options) -> list[Feed]:
    """Pick the layers that `--layer` names, or all. Two that share a name go by their full names."""
    names = [feed.name for feed in service.feeds]
    known = {name for feed in service.feeds for name in (feed.name, feed.full_name)}
    for name in (*options.layers, *options.mapping.types):
        if name not in known:
            advice = suggest(name, known) or f"; it has {', '.join(names[:40]) or 'none'}{', ...' * (len(names) > 40)}"
            raise BadInput(f"{service.label} has no layer {quoted(name)}{advice}")
    if not names:
        raise BadInput(f"{service.label} has no layer of features")
    feeds = [feed for feed in service.feeds if not options.layers or {feed.name, feed.full_name} & {*options.layers}]
    for feed in feeds:
        if names.count(feed.name) > 1:
            feed.name = feed.full_name
    return feeds


def advertised_box(numbers: Sequence[object]) -> Box | None:
    """Read west, south, east and north as a service states them, or give None if they cannot be that."""
    try:
        west, south, east, north = (float(str(number)) for number in numbers)
    except ValueError:
        return None
    if not (abs(west) <= 181 and abs(east) <= 181 and -91 <= south <= north <= 91):
        return None
    limits = (180, 90, 180, 90)
    return Box(*(min(max(edge, -most), most) for edge, most in zip((west, south, east, north), limits, strict=True)))
