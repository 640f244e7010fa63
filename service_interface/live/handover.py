"""The messages by which a node moves objects between location services."""

from typing import TypeVar

import msgspec
from msgspec import Struct

from awm.errors import BadInput

T = TypeVar("T")


class Taken(Struct):
    """A location service's reply to fixes from a node."""

    accepted: int
    arrived: list[str]
    """The objects that were new to it."""


def read_message(body: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise BadInput(f"the hand-over message cannot be read: {error}") from None
