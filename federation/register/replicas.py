"""Several addresses under one name: which of them speaks for the name, and which hold what that one does.

The address whose description the register shows is the *lead*. These rules are pure functions of a registration.
"""

import hashlib
from collections.abc import Collection
from dataclasses import replace

from awm.errors import Conflict
from federation.register.registration import Registration, Replica

MOST_REPLICAS = 32


def agrees(server: Registration, replica: Replica) -> bool:
    """Tell whether a replica holds what the lead does.

    Each load of a file gives a new version, so read-only copies are compared by their areas. Where writes
    are taken only the version will do, or an acknowledged write could be missing from an answer.
    """
    lead = server.addresses[server.url]
    if lead.writable or replica.writable:
        return replica.version == lead.version
    return replica.content == lead.content


def heard(known: Registration, told: Registration, failing: Collection[str]) -> Registration:
    """Return an entry after one of its addresses, or a new one, has described itself."""
    before = known.addresses.get(told.url)
    if before and not known.replicas:
        return told
    now = replace(_replica_of(told), draining=bool(before and before.draining))
    known = _listed(known)
    stranded = all(url in failing for url, one in known.addresses.items() if agrees(known, one))
    if told.url == known.url:
        leads = True
    elif known.addresses[known.url].writable:
        # A copy that has merely stood still lacks the lead's writes, however long the lead is away.
        leads = now.writable and (now.version != before.version if before else stranded)
    else:
        leads = now.writable or stranded or (before is not None and now.version != before.version)
    server = _with(told if leads else known, (known.addresses | {told.url: now}).values())
    if before is None:  # most likely it is one of the dead, back on another port
        server = next(filter(None, (without(server, url) for url in failing)), server)
    if len(server.replicas) > MOST_REPLICAS:
        raise Conflict(f"{known.name!r} has {MOST_REPLICAS} addresses already, which is the most")
    return server


def drained(server: Registration, url: str, draining: bool) -> Registration:
    if server.addresses[url].draining == draining:
        return server
    server = _listed(server)
    return _with(server, (server.addresses | {url: replace(server.addresses[url], draining=draining)}).values())


def without(server: Registration, url: str) -> Registration | None:
    """Return an entry without one address, or None if no other can stand for it."""
    others = [one for one in server.replicas if one.url != url]
    if url != server.url:
        return _with(server, others)
    heirs = [one for one in others if agrees(server, one)] or ([] if server.addresses[url].writable else others)
    if not heirs:
        return None
    heir = max(heirs, key=lambda one: one.writable)
    return _with(server.at(heir), others)


def merged(base: Registration, ours: Registration, theirs: Registration) -> Registration:
    """Join two nodes' changes of one entry. If both have a new description, theirs stands, since it is stored."""
    if theirs == base:
        return ours
    lead, other = (ours, theirs) if (theirs.url, theirs.description) == (base.url, base.description) else (theirs, ours)
    before, addresses = _listed(base).addresses, dict(_listed(lead).addresses)
    for url, one in _listed(other).addresses.items():
        if url not in before:
            addresses.setdefault(url, one)
        elif own := addresses.get(url):
            draining = own.draining if one.draining == before[url].draining else one.draining
            stands = url == lead.url or own.version != before[url].version
            addresses[url] = replace(own if stands else one, draining=draining)
    server = _with(lead, addresses.values())
    for url in (before.keys() - other.addresses.keys()) & addresses.keys():
        server = without(server, url) or server
    return server


def _with(lead: Registration, replicas: Collection[Replica]) -> Registration:
    needed = len(replicas) > 1 or any(one.draining for one in replicas)
    return lead.changed(replicas=tuple(replicas) if needed else ())


def _listed(server: Registration) -> Registration:
    return server if server.replicas else server.changed(replicas=(_replica_of(server),))


def _replica_of(server: Registration) -> Replica:
    description = server.description
    return Replica(server.url, server.token, description.version, _content(server), description.writes is not None)


def _content(server: Registration) -> str:
    description = server.description
    areas = (
        (
            prefix,
            area.private,
            server.catalogue.boxes[prefix],
            sorted((p, s.count) for p, s in (area.classes or {}).items()),
        )
        for prefix, area in server.areas.items()
    )
    return hashlib.sha256(repr((description.plain, description.node, sorted(areas))).encode()).hexdigest()[:16]
