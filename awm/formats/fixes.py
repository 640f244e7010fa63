"""Reads position reports as JSON and AWML. A bad fix is named, and the others of its batch are kept."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from operator import attrgetter
from time import time
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from awm.continuous.fixes import ACCURACY, HEADING, LAT, LON, MOBILE, POSITION, SPEED, TIME, Fix, Fixes, Kind
from awm.errors import BadInput, TooLarge, quoted
from awm.formats import xml
from awm.formats.awml_reader import read_object
from awm.geometry.boxes import check_position
from awm.geometry.cleaning import DECIMALS
from awm.model.classes import class_path, is_a, name_of
from awm.model.objects import Record, column_of
from awm.model.values import as_number, check_nesting
from awm.time.instants import EARLIEST_S, MILLISECONDS_FROM, as_instant
from awm.trips.plans import TRIP, read_plan

T = TypeVar("T")

LARGEST_BATCH = 200_000
LONGEST_ID = 200
LARGEST_EXTRAS = 4096
AHEAD_S = 86_400.0
"""A fix dated later than this is refused: no true fix could ever replace it."""

_FIELDS = ("id", "lon", "lat", "time", "type", "speed_ms", "heading", "accuracy_m")
_Amount = Annotated[float, Meta(ge=0, le=1e9)]


class Rejected(Struct):
    """A fix that was not taken: its place in the batch, counted from 0, and why."""

    index: int
    id: str | None
    message: str


@dataclass(frozen=True)
class Batch:
    """The good fixes of a request, and the bad ones."""

    fixes: Fixes
    rejected: list[Rejected] = field(default_factory=list)

    def place_of(self, rows: list[int]) -> list[int]:
        """Return the places in the request of some rows of `fixes`."""
        places = np.delete(np.arange(len(self.fixes) + len(self.rejected)), [one.index for one in self.rejected])
        return list(places[rows].tolist())


class _Plain(Struct, forbid_unknown_fields=True, gc=False):
    """The usual fix. A batch of these is checked as it is decoded, many times faster than by `read_fix`."""

    id: Annotated[str, Meta(min_length=1, max_length=LONGEST_ID)] | int
    lon: Annotated[float, Meta(ge=-180, le=180)]
    lat: Annotated[float, Meta(ge=-90, le=90)]
    time: datetime | Annotated[float, Meta(ge=0, lt=MILLISECONDS_FROM)] | None = None
    type: str | None = None
    speed_ms: _Amount | None = None
    heading: Annotated[float, Meta(ge=0, lt=360)] | None = None
    accuracy_m: _Amount | None = None


_PLAIN = msgspec.json.Decoder(list[_Plain] | _Plain)
_NUMBERS = {"lon": LON, "lat": LAT, "speed_ms": SPEED, "heading": HEADING, "accuracy_m": ACCURACY}


def read_json(body: bytes) -> Batch:
    """Read one fix or an array of them."""
    body = body.removeprefix(b"\xef\xbb\xbf")
    try:
        plain = _PLAIN.decode(body)
        return Batch(_columns(plain if isinstance(plain, list) else [plain]))
    except (msgspec.MsgspecError, BadInput, UnicodeError):
        items = decode_json(body)
    return batch_of(items if isinstance(items, list) else [items], read_fix)


def decode_json(body: bytes) -> Any:
    try:
        value = msgspec.json.decode(body)
    except (msgspec.MsgspecError, RecursionError, UnicodeError) as error:
        raise BadInput(f"the body is not JSON: {error}" if body.strip() else "the body is empty") from None
    check_nesting(value, "the body")
    return value


def _columns(plain: list[_Plain]) -> Fixes:
    _check_size(len(plain))
    fixes = Fixes.blank(len(plain))
    ids: list[Any] = [one.id for one in plain]
    texts = ids if set(map(type, ids)) == {str} else list(map(read_id, ids))
    if not "".join(texts).isprintable():
        raise BadInput("an id needs a closer look")
    fixes.ids[:] = texts
    for name, column in _NUMBERS.items():
        if (values := list(map(attrgetter(name), plain))).count(None) < len(plain):
            fixes.numbers[:, column] = values
    if (times := [one.time for one in plain]).count(None) < len(plain):
        fixes.numbers[:, TIME] = np.array([_seconds(at) if type(at) is datetime else at for at in times], dtype=float)
        if (fixes.numbers[:, TIME] > time() + AHEAD_S).any() or (fixes.numbers[:, TIME] < EARLIEST_S).any():
            raise BadInput("a time needs a closer look")
    if any(types := [one.type for one in plain]):
        kinds = {name: _kind(name) for name in set(types)}
        fixes.kinds[:] = column_of([kinds[name] for name in types])
    return _finished(fixes)


def _seconds(at: datetime) -> float:
    return (at if at.tzinfo else at.replace(tzinfo=UTC)).timestamp()


def _finished(fixes: Fixes) -> Fixes:
    """Round as all geometries are. Fixes without a time are dated now, a microsecond apart to keep their order."""
    numbers = fixes.numbers
    numbers[:, POSITION] = np.round(numbers[:, POSITION], DECIMALS) + 0.0
    undated = np.flatnonzero(np.isnan(numbers[:, TIME]))
    numbers[undated, TIME] = time() - (len(undated) - np.arange(len(undated))) * 1e-6
    return fixes


def _check_size(count: int) -> None:
    if count > LARGEST_BATCH:
        raise TooLarge(f"a batch holds up to {LARGEST_BATCH:,} fixes, not {count:,}")


def batch_of(items: Iterable[T], read: Callable[[T], Fix]) -> Batch:
    """Read each item, and note those that fail."""
    items = list(items)
    _check_size(len(items))
    good, rejected = [], []
    for index, item in enumerate(items):
        try:
            good.append(read(item))
        except BadInput as error:
            own = item.get("id") if isinstance(item, dict | xml.Element) else getattr(item, "id", None)
            rejected.append(Rejected(index, None if own is None else str(own)[:LONGEST_ID], str(error)))
    return Batch(_finished(Fixes.of(good)), rejected)


def read_fix(fields: Any) -> Fix:
    """Check one fix. Keys that it does not know become attributes."""
    if not isinstance(fields, Mapping):
        raise BadInput(f'a fix looks like {{"id": "bus-7", "lon": 24.94, "lat": 60.17}}, not {quoted(fields)}')
    own, lon, lat = read_id(fields.get("id")), number(fields, "lon"), number(fields, "lat")
    if lon is None or lat is None:
        raise BadInput(f"the fix has no {'lon' if lon is None else 'lat'!r}")
    check_position(lon, lat)
    speed_ms, heading, accuracy_m = (number(fields, name) for name in _FIELDS[5:])
    for name, amount in (("speed_ms", speed_ms), ("accuracy_m", accuracy_m)):
        if amount is not None and not 0 <= amount <= 1e9:
            raise BadInput(f"{name} cannot be {amount:g}; leave it out if it is unknown")
    if heading is not None and abs(heading) > 360:
        raise BadInput(f"heading is in degrees from north, so it cannot be {heading:g}; leave it out if it is unknown")
    extras = {name: value for name, value in fields.items() if name not in _FIELDS and value is not None}
    if extras and len(msgspec.json.encode(extras)) > LARGEST_EXTRAS:
        raise BadInput(f"the fix's further attributes take more than {LARGEST_EXTRAS} bytes")
    if any(isinstance(value, int) and abs(value) >= 2**63 for value in _leaves(extras)):
        raise BadInput("a whole number among the fix's attributes needs more than 64 bits; send it as text")
    read_plan(extras.get(TRIP))
    time_s, kind = _time_s(fields.get("time")), _kind(fields.get("type"))
    return Fix(own, time_s, lon, lat, speed_ms, heading and heading % 360, accuracy_m, kind, extras or None)


def _leaves(value: Any, depth: int = 0) -> list[Any]:
    if not isinstance(value, dict | list):
        return [value]
    if depth > 20:
        raise BadInput("the fix's attributes are nested more than 20 deep")
    return [
        leaf for inner in (value.values() if isinstance(value, dict) else value) for leaf in _leaves(inner, depth + 1)
    ]


def read_id(value: Any) -> str:
    """Check a device's id."""
    if value is None:
        raise BadInput("the fix has no 'id'")
    if type(value) not in (str, int) or not 0 < len(text := str(value)) <= LONGEST_ID or xml.ILLEGAL.search(text):
        raise BadInput(f"an id is a whole number, or text of 1 to {LONGEST_ID} characters, not {quoted(value)}")
    return text


def number(fields: Mapping[str, Any], name: str) -> float | None:
    """Read a number, also from text. One that is missing or empty gives None."""
    if (value := fields.get(name)) is None or value == "":
        return None
    read = as_number(value) if isinstance(value, str) else value
    if isinstance(read, bool) or not isinstance(read, int | float) or not abs(read) < 1e300:
        raise BadInput(f"{name} must be a number, not {quoted(value)}")
    return float(read)


def read_time_s(value: Any) -> float:
    if (time_s := as_instant(value)) is None:
        raise BadInput(f"time must be ISO 8601, or seconds or milliseconds since 1970, not {quoted(value)}")
    return time_s


def _time_s(value: Any) -> float:
    if value is None or value == "":
        return math.nan
    if (time_s := read_time_s(value)) > time() + AHEAD_S:
        raise BadInput(f"the time {quoted(value)} lies more than a day ahead; check the device's clock")
    return time_s


def _kind(name: Any) -> Kind | None:
    if name is None or name == "":
        return None
    if not isinstance(name, str) or len(name) > 400:
        raise BadInput(f"type names a class, such as Vehicle or Vehicle/Bus, not {quoted(name)}")
    if not is_a(path := class_path(name, MOBILE), [MOBILE]):
        raise BadInput(f"a {name_of(path)} does not move; type must be {MOBILE} or a class below it")
    return Kind(path)


def fix_of(record: Record) -> Fix:
    """Read an object as a fix."""
    if record.geometry is None or record.geometry.geom_type != "Point" or record.geometry.is_empty:
        raise BadInput("a fix needs a <geometry> that is a point")
    own = {"id": record.id or None, "type": record.class_path, "lon": record.geometry.x, "lat": record.geometry.y}
    return read_fix({**record.attributes, **own})


def read_awml(body: bytes) -> Batch:
    """Read mobile objects: one, or the members of a document or an `<insert>`."""
    root = xml.parse(body)
    xml.check_depth(root)
    return batch_of(_objects(root), _fix_in)


def _objects(element: xml.Element) -> list[xml.Element]:
    if (name := xml.name_of(element)) in ("awql", "insert", "awml", "member"):
        return [found for child in xml.children(element) for found in _objects(child)]
    return [] if name in ("sources", "plan") else [element]


def _fix_in(element: xml.Element) -> Fix:
    with xml.at(element):
        return fix_of(read_object(element))
