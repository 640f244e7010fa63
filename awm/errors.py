"""The errors that users see. Each message names its cause; `code` is stable for programs."""

from collections.abc import Iterable
from difflib import get_close_matches


class NexusError(Exception):
    """A failure whose message is meant for the user."""

    code = "error"

    def __init__(self, message: str, *, line: int | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.line = line

    def __str__(self) -> str:
        return f"line {self.line}: {self.message}" if self.line else self.message


class BadInput(NexusError):
    """A query, file or argument that cannot be understood."""

    code = "bad-input"


class Unauthorized(NexusError):
    """The token is missing or wrong."""

    code = "unauthorized"


class Forbidden(NexusError):
    """The request is understood and not allowed."""

    code = "forbidden"


class NotFound(NexusError):
    """The named thing does not exist."""

    code = "not-found"


class Conflict(NexusError):
    """The request contradicts what is stored."""

    code = "conflict"


class TooLarge(NexusError):
    """The request passes a stated limit."""

    code = "too-large"


class TooMany(NexusError):
    """One client sends more requests than the stated rate."""

    code = "too-many-requests"


class SourceFailed(NexusError):
    """Another service could not be reached, or its answer cannot be used."""

    code = "source-failed"


class SourceTimedOut(SourceFailed):
    """Another service did not answer in time."""

    code = "source-timed-out"


class Unavailable(NexusError):
    """This service cannot do the work now; a later attempt may succeed."""

    code = "unavailable"


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the end of a message that offers the closest known word, or nothing.

    >>> suggest("buildings", ["Building", "Street"])
    "; did you mean 'Building'?"
    """
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.75)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def quoted(value: object) -> str:
    """Quote a user's value for a message, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
