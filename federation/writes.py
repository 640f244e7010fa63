"""Finds the one server that a write belongs to.

A request is atomic because one server applies it in one transaction. One that would need two is refused.
"""

from collections.abc import Collection
from dataclasses import replace

from awm.errors import Conflict, Forbidden
from awm.model.classes import name_of
from awm.model.locators import prefix_of
from awm.model.objects import Record
from awm.query import changes
from awm.query.conditions import HasId, all_of
from awm.query.tree import Change, Delete, Insert, Update
from federation.register.index import Register
from federation.register.registration import Registration

_NOWHERE = (True, 100, float("inf"))


def home_of(register: Register, insert: Insert) -> Registration:
    """Choose the writable server whose areas suit the new objects best, by class and place."""
    homes = {home.name: home for home in (_home(register, record) for record in insert.records)}
    return _only(homes, "insert")


def _home(register: Register, record: Record) -> Registration:
    willing = [s for s in register.servers.values() if s.description.writes and s.description.writes.accepts(record)]
    if not willing:
        raise Forbidden(f"no writable server takes a {name_of(record.class_path)} at this place")
    return willing[0] if len(willing) == 1 else min(willing, key=lambda server: _misfit(server, record))


def _misfit(server: Registration, record: Record) -> tuple[object, ...]:
    """A server that was set up for this class or this place counts as holding it, even while it is empty."""
    policy, areas = server.description.writes, server.description.areas
    far, unlike, distance_m = min((changes.misfit(area, record) for area in areas), default=_NOWHERE)
    if policy and policy.box:
        far, distance_m = False, 0.0
    if policy and policy.types:
        far, unlike = far and bool(areas), 0
    return far, unlike, distance_m, -max((area.priority for area in areas), default=0), server.name


def is_far(server: Registration, record: Record) -> bool:
    """Tell whether a server holds objects, but none near a new one, and was not set up for its place."""
    return bool(server.description.areas and _misfit(server, record)[0])


def holder_of(
    register: Register, change: Update | Delete, matches: Collection[str]
) -> tuple[Registration, Update | Delete]:
    """Return the server that holds all the matches, and the change as that server is to apply it."""
    held = (register.holding(prefix) for prefix in set(map(prefix_of, matches)))
    holders = {one.server.name: one.server for one in held if one}
    if read_only := sorted(name for name, server in holders.items() if server.description.writes is None):
        raise Forbidden(f"some of the objects belong to the read-only server {read_only[0]!r}; nothing was changed")
    # The condition goes along, so that an object which has changed in the meantime is left alone.
    where = all_of([HasId(frozenset(matches)), change.where])
    return _only(holders, type(change).__name__.lower()), replace(change, types=(), where=where)


def could_take(server: Registration, change: Change) -> bool:
    """Tell whether a server could apply a change, or could have applied it before."""
    if (policy := server.description.writes) is None:
        return False
    if isinstance(change, Insert):
        return all(map(policy.accepts, change.records[:1]))
    areas = (area.with_past for area in server.description.areas)
    return any(area.holds(change.types) and change.where.may_match(area) for area in areas)


def _only(servers: dict[str, Registration], action: str) -> Registration:
    if len(servers) != 1:
        raise Conflict(
            f"this {action} concerns the servers {' and '.join(sorted(servers))}, and a request is atomic on one "
            "server only; send one request for each. Nothing was changed"
        )
    return next(iter(servers.values()))
