"""Turns fixes as they came into a chunk, and lets late ones fall into place."""

from dataclasses import replace

import numpy as np

from awm.continuous.fixes import ARRIVED, LAT, TIME_BEFORE, Fixes
from awm.model.objects import Array, Mask
from awm.trajectories.tracks import in_order, joins
from location_service.history.chunks import FIX, LEG, Packed, joined
from location_service.history.reading import Reader
from location_service.history.roster import Roster


def digest(given: Fixes, serials: Array, reader: Reader) -> Packed | None:
    """Note fixes in the reader's roster, and return those that are no repeats with every leg that touches one."""
    roster = reader.roster
    owners = roster.enrol(given.ids, serials)
    rows = in_order(owners, given.numbers[:, 0])
    fresh = _rows(owners[rows], given.numbers.take(rows, axis=0))
    fresh["kind"] = roster.number_kinds(given.kinds)[rows]
    late = fresh["at"][:, 0] <= roster.last_s(fresh["owner"])

    known = joined([_latest(roster, fresh["owner"][~late]), *_neighbours(reader, fresh.compress(late))], FIX)
    both = joined([known, fresh], FIX)
    order = in_order(both["owner"], both["at"][:, 0])
    both, new = both.take(order), order >= len(known)
    if not len(taken := order[new] - len(known)):
        return None
    fresh = fresh.take(taken) if len(taken) < len(fresh) else fresh
    _note(roster, fresh, late[taken], given, rows[taken], reader.gap_s)
    return Packed.of(fresh, _legs(both, new, reader.gap_s))


def _rows(owners: Array, numbers: Array) -> Array:
    fixes = np.zeros(len(owners), FIX)
    fixes["owner"], fixes["at"], fixes["after"] = owners, numbers[:, : LAT + 1], numbers[:, TIME_BEFORE]
    fixes["arrived"] = np.ceil(numbers[:, ARRIVED])
    return fixes


def _starts(owners: Array) -> Array:
    """Return where each owner's rows start."""
    return np.flatnonzero(np.diff(owners.astype(np.intp), prepend=-1))


def _latest(roster: Roster, owners: Array) -> Array:
    owners = owners[_starts(owners)]
    owners = owners[~np.isnan(roster.last_s(owners))]
    return _rows(owners, roster.latest.numbers.take(owners, axis=0))


def _neighbours(reader: Reader, late: Array) -> list[Array]:
    if not len(late):
        return []
    return [reader.around(np.unique(late["owner"]), late["at"][:, 0].min(), late["at"][:, 0].max())]


def _legs(fixes: Array, new: Mask, gap_s: float) -> Array:
    linked = joins(fixes["owner"], np.column_stack([fixes["at"], fixes["after"]]), gap_s)
    ends = np.flatnonzero(new | (linked & np.roll(new, 1)))
    first, last = fixes.take(ends - linked[ends]), fixes.take(ends)
    legs = np.empty(len(ends), LEG)
    legs["owner"], legs["first"], legs["last"] = last["owner"], first["at"], last["at"]
    legs["arrived"][:, 0], legs["arrived"][:, 1] = first["arrived"], last["arrived"]
    return legs


def _note(roster: Roster, fixes: Array, late: Mask, given: Fixes, rows: Array, gap_s: float) -> None:
    """Bring the roster up to date. `rows` says where each of the sorted fixes stands among the given."""
    firsts = _starts(fixes["owner"])
    lasts, owners, times_s = np.append(firsts[1:], len(fixes)) - 1, fixes["owner"][firsts], fixes["at"][:, 0]
    facts, kinds = roster.facts.take(owners), fixes["kind"]
    facts["mixed"] |= np.minimum.reduceat(kinds, firsts) != np.maximum.reduceat(kinds, firsts)
    facts["mixed"] |= (facts["arrived"] > 0) & (facts["kind"] != kinds[lasts])
    facts["kind"] = np.where(late[lasts], facts["kind"], kinds[lasts])
    facts["arrived"] = np.maximum(facts["arrived"], np.maximum.reduceat(fixes["arrived"], firsts))
    facts["first_s"] = np.minimum(facts["first_s"], times_s[firsts])
    if late.any():
        late_s, amended_s = np.where(late, times_s, np.nan), facts["amended_s"]
        amended_s[:, 0] = np.fmin(amended_s[:, 0], np.fmin.reduceat(late_s, firsts) - gap_s)
        amended_s[:, 1] = np.fmax(amended_s[:, 1], np.fmax.reduceat(late_s, firsts) + gap_s)
    roster.facts[owners] = facts
    latest = given.take(rows[lasts[~late[lasts]]])
    # Every answer shows these fixes, so their speeds and headings are worked out once, here.
    roster.latest.put(owners[~late[lasts]], replace(latest, numbers=latest.completed))
