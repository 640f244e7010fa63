"""The one table between errors and HTTP statuses, read in both directions."""

from awm import errors
from awm.errors import NexusError

_STATUSES: dict[type[NexusError], int] = {
    errors.BadInput: 400,
    errors.Unauthorized: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.TooMany: 429,
    errors.SourceFailed: 502,
    errors.Unavailable: 503,
    errors.SourceTimedOut: 504,
}
_KINDS = {status: kind for kind, status in _STATUSES.items()}


def status_of(error: NexusError) -> int:
    return next((_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES), 500)


def kind_of(status: int) -> type[NexusError]:
    """Return the error that another service's status stands for."""
    return _KINDS.get(status, errors.SourceFailed)
