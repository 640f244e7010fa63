"""A trip as an object declares it, in its attribute `trip`."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from awm.errors import BadInput
from awm.time.instants import as_instant

TRIP = "trip"
Position = tuple[Annotated[float, Meta(ge=-180, le=180)], Annotated[float, Meta(ge=-90, le=90)]]


class Plan(Struct, frozen=True, forbid_unknown_fields=True):
    """Without `from`, a trip starts at the object's latest fix. Without `to`, the object waits there."""

    start: Position | None = field(default=None, name="from")
    via: Annotated[tuple[Position, ...], Meta(max_length=50)] = ()
    to: Position | None = None
    depart: str | float | None = None
    mode: Literal["walk", "bike", "car"] = "car"

    def __post_init__(self) -> None:
        if self.depart is not None and self.depart_s is None:
            raise ValueError("`depart` must be an ISO 8601 time")
        if self.start and self.depart is None:
            raise ValueError("`from` needs `depart`")
        if self.via and not (self.start and self.to):
            raise ValueError("`via` needs `from`, `depart` and `to`, or a stop that was passed would be visited again")

    @property
    def depart_s(self) -> float | None:
        return as_instant(self.depart)


def read_plan(value: Any) -> Plan | None:
    """Read the attribute. `false` withdraws a trip, and a text or a number, such as a timetable's id, is none."""
    if not isinstance(value, dict):
        return None
    try:
        return msgspec.convert(value, Plan)
    except msgspec.ValidationError as error:
        raise BadInput(f'a trip looks like {{"to": [24.95, 60.17], "mode": "car"}}: {error}') from None
