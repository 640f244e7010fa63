"""What a subscriber is told, and the log from which it resumes."""

from collections import deque
from collections.abc import Callable
from itertools import islice
from math import cos, hypot, isnan, nan, radians
from typing import Literal

from msgspec import Struct

from awm.model.values import Attributes
from awm.time.instants import iso

Name = Literal["enter", "move", "leave", "cross"]
Operation = Literal["I1", "I2", "D1", "D2", "M1"]
"""Inserted (I1) or moved in (I2), deleted (D1) or moved out (D2), or modified within the result (M1)."""

_METRES_PER_DEGREE = 111_195.0


class Sighting(Struct, array_like=True, gc=False):
    """One state of an object. All subscribers share it."""

    key: str
    """Names the object within a subscription: a device's id, or a static object's locator."""
    id: str
    locator: str
    class_path: str
    time_s: float
    lon: float
    lat: float
    speed_ms: float = nan
    heading: float = nan
    accuracy_m: float = nan
    extras: Attributes | None = None
    wkb: bytes | None = None
    """A static object's geometry."""

    def attributes(self) -> Attributes:
        if self.wkb is not None:
            return self.extras or {}
        numbers = {"speed_ms": self.speed_ms, "heading": self.heading, "accuracy_m": self.accuracy_m}
        known = {name: value for name, value in numbers.items() if not isnan(value)}
        return {**(self.extras or {}), "time": iso(self.time_s), **known}

    def step_m(self, other: "Sighting") -> float:
        """Measure a step roughly, as filters need it."""
        across = ((self.lon - other.lon + 180) % 360 - 180) * cos(radians((self.lat + other.lat) / 2))
        return hypot(across, self.lat - other.lat) * _METRES_PER_DEGREE


class Event(Struct, array_like=True, gc=False):
    name: Name
    operation: Operation | None
    sighting: Sighting
    fence: str | None = None


class EventLog:
    """The latest events, numbered from 1, and the picture that a client has once it has applied them all."""

    def __init__(self, length: int) -> None:
        self.head = 0
        self.picture: dict[tuple[str, str | None], Event] = {}
        self.events: deque[Event] = deque(maxlen=length)

    def add(self, event: Event) -> None:
        self.head += 1
        self.events.append(event)
        if event.name == "leave":
            self.picture.pop((event.sighting.key, event.fence), None)
        elif event.name != "cross":
            self.picture[event.sighting.key, event.fence] = event

    def after(self, number: int) -> list[Event] | None:
        """Return the events after the one with this number, or None if they are no longer all here."""
        if not 0 <= self.head - number <= len(self.events):
            return None
        return list(islice(reversed(self.events), self.head - number))[::-1]

    def afresh(self) -> list[Event]:
        """Return the events that give an empty client the picture."""
        return [Event("enter", "I1", event.sighting, event.fence) for event in self.picture.values()]

    def rewrite(self, change: Callable[[Event], Event]) -> None:
        """Replace every event that is kept."""
        self.events = deque(map(change, self.events), maxlen=self.events.maxlen)
        self.picture = {key: change(event) for key, event in self.picture.items()}


def blanked(event: Event, ids: set[str]) -> Event:
    """Take an erased object's positions, times and attributes out of an event, so that only its id is left."""
    seen = event.sighting
    if seen.key not in ids:
        return event
    blank = Sighting(seen.key, seen.id, seen.locator, seen.class_path, nan, nan, nan)
    return Event(event.name, event.operation, blank, event.fence)
