"""Lets a write be sent again, and still be applied once."""

import hashlib
from dataclasses import replace

from awm.errors import BadInput, quoted
from awm.query.conditions import In
from awm.query.tree import Change, Once

REMEMBERED_S = 7 * 86_400
"""How long a server remembers a key."""

NO_OBJECT = In("name", ())
"""A delete with this condition only fetches the receipt that is remembered for its key."""

_LONGEST_KEY = 200


def once(key: str, request: bytes, digest: str | None = None) -> Once:
    """Check a key, and tie it to the request that it came with."""
    if not (0 < len(key) <= _LONGEST_KEY and key.isprintable()):
        raise BadInput(f"a write's key has 1 to {_LONGEST_KEY} printable characters, unlike {quoted(key)}")
    return Once(key, (digest or hashlib.sha256(request).hexdigest())[:32])


def keyed(change: Change, header: str | None, request: bytes) -> Change:
    """Give a change the key of an `Idempotency-Key` header, if there is one."""
    if header is None:
        return change
    key = header.strip().removeprefix('"').removesuffix('"')
    if change.once and change.once.key != key:
        raise BadInput(f"the Idempotency-Key {quoted(key)} is not the request's own key {quoted(change.once.key)}")
    return replace(change, once=change.once or once(key, request))
