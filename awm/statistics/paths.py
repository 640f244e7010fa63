"""Statistics of where mobile objects went, such as kilometres per night shift, or hours per district.

Legs are split wherever they pass from one group to another, in space or in time. Each piece then belongs where its
middle does, and an object's pieces in a group are added up to one row of figures.
"""

import asyncio
import math
from dataclasses import dataclass, replace
from time import time

import numpy as np

from awm.calendars.calendar import Calendar
from awm.geometry.metres import Floats
from awm.model.answers import SourceStatus
from awm.model.classes import check_types
from awm.model.objects import Array
from awm.query.conditions import ALWAYS, Condition, conjuncts
from awm.query.questions import Question
from awm.source import Source
from awm.statistics.grids import ByGrid
from awm.statistics.groupings import ByCalendar, Fused, Grouping, spread_within_reason
from awm.statistics.measures import Figures
from awm.statistics.places import ByObjects
from awm.statistics.tally import Facts, Tally
from awm.stopping import checkpoint
from awm.trajectories.legs import Legs
from awm.trajectories.recorded import Archive
from awm.trajectories.scene import Predicate, Scene
from awm.trajectories.selection import candidates, scenes

_LEGS_AT_ONCE = 20_000
_WEEK_S = 7 * 86_400
# A shorter piece is an artefact of rounding where a path only touches a group.
_SHORTEST_S = 1e-4


@dataclass(frozen=True)
class Paths:
    """Each object stands for its path in an interval, during the periods in which a condition holds."""

    start_s: float = -math.inf
    end_s: float = math.inf
    during: Condition = ALWAYS

    async def add_to(
        self, tally: Tally, source: Source, question: Question, types: tuple[str, ...], where: Condition
    ) -> tuple[SourceStatus, ...]:
        """Add the paths of the objects that a condition picks, and say where they came from."""
        description, archive, now_s, ids = await source.describe(), Archive(source, question), time(), None
        if all(area.classes is not None for area in description.areas):
            check_types(types, description.class_paths())
        if conjuncts(where):
            latest, rest = await candidates(archive, types, where)
            ids = frozenset(latest.ids[rest.matches(latest.objects())])
        interval = (self.start_s, max(now_s, self.start_s) if math.isinf(self.end_s) else self.end_s, now_s)
        local = all(part.local for part in self.during.walk() if isinstance(part, Predicate))
        districts = (one.region() for one in tally.layout.groupings if isinstance(one, ByObjects))
        region = self.during.region() or next(districts, None)
        async for scene in scenes(archive, self.during, interval, region, local=local, types=types, ids=ids):
            await asyncio.to_thread(self._add, tally, scene)
        return archive.sources

    def _add(self, tally: Tally, scene: Scene) -> None:
        _, legs = scene.legs.during(scene.when(self.during))
        if not len(legs):
            return
        objects, layout = scene.tracks.latest.objects(), tally.layout
        fused = [None if _cuts_time(one) else one.fused(objects) for one in layout.by_value]
        found = []
        for start in range(0, len(legs), _LEGS_AT_ONCE):
            checkpoint()
            pieces = legs.take(slice(start, start + _LEGS_AT_ONCE))
            for grouping in layout.groupings:
                pieces = _split_for(grouping, pieces)
            found.append(_assigned(tally, pieces, fused))
        figures = Figures.of(objects, layout.quantities)
        in_groups, in_any = (_summed(np.hstack(side)) for side in zip(*found, strict=True))
        tally.add_figures(in_groups[1].astype(np.intp), *(_figures(tally, figures, one) for one in (in_groups, in_any)))


def _cuts_time(grouping: Grouping) -> bool:
    return isinstance(grouping, ByCalendar) and grouping.attribute is None


def _assigned(tally: Tally, pieces: Legs, of_owners: list[Fused | None]) -> tuple[Floats, Floats]:
    """Return owner, row, metres and seconds of the pieces in each group, and of those in any."""
    middles = (pieces.first + pieces.last) / 2
    fused = [
        one.at_times(middles[:, 0]) if isinstance(one, ByCalendar) and own is None else _of(own, pieces.owners)
        for one, own in zip(tally.layout.by_value, of_owners, strict=True)
    ]
    items, rows, _ = tally.assigned(Facts(Figures.none(0, ()), tuple(fused), middles[:, 1:]))
    columns = np.array([pieces.owners, np.zeros(len(pieces)), pieces.lengths_m, pieces.durations_s])
    in_groups = columns[:, items]
    in_groups[1] = rows
    return _summed(in_groups), _summed(columns[:, np.unique(items)])


def _of(fused: Fused | None, owners: Array) -> Fused:
    assert fused
    return Fused(fused.codes[owners], fused.values)


def _summed(columns: Floats) -> Floats:
    """Add up the metres and seconds of each owner and row."""
    owners, rows = columns[:2].astype(np.int64)
    _, firsts, same = np.unique(owners << 32 | rows, return_index=True, return_inverse=True)
    return np.vstack([columns[:2, firsts], *(np.bincount(same, amounts) for amounts in columns[2:])])


def _figures(tally: Tally, of_owners: Figures, columns: Floats) -> Figures:
    owners, _, lengths_m, durations_s = columns
    figures, speeds_ms = of_owners.take(owners.astype(np.intp)), lengths_m / np.where(durations_s, durations_s, np.nan)
    for at, (name, is_size) in enumerate(tally.layout.quantities):
        if is_size:
            figures.set_sizes(at, {"length": lengths_m, "duration": durations_s, "speed": speeds_ms}[name])
    return figures


def _split_for(grouping: Grouping, legs: Legs) -> Legs:
    """Split legs so that each piece lies wholly in its groups."""
    if isinstance(grouping, ByGrid):
        legs = _split(legs, 2, *grouping.parallels(legs.bounds))
        return _split(legs, 1, *grouping.meridians(legs.bounds))
    if isinstance(grouping, ByObjects):
        return _split_at_shares(legs, *_crossings(legs, grouping))
    if isinstance(grouping, ByCalendar) and _cuts_time(grouping):
        calendar = replace(grouping.calendar, per=3600) if grouping.cycle == "hourOfDay" else grouping.calendar
        return _split(legs, 0, *_borders_in_time(calendar, legs.first[:, 0], legs.last[:, 0]))
    return legs


def _borders_in_time(calendar: Calendar, starts_s: Floats, ends_s: Floats) -> tuple[Array, Floats]:
    """Pair intervals with the starts and ends of spans within them."""
    # Spans are listed only for weeks that have legs, so that one stray fix from 1970 costs nothing.
    weeks = np.unique(np.concatenate([starts_s, ends_s]) // _WEEK_S)
    runs = np.split(weeks, np.flatnonzero(np.diff(weeks) > (ends_s - starts_s).max() / _WEEK_S + 1) + 1)
    spans = [calendar.spans(run[0] * _WEEK_S, (run[-1] + 1) * _WEEK_S) for run in runs]
    borders_s = np.unique(np.concatenate([side for one in spans for side in one[:2]]))
    firsts = np.searchsorted(borders_s, starts_s)
    which, steps = spread_within_reason(np.searchsorted(borders_s, ends_s) - firsts)
    return which, borders_s[firsts[which] + steps]


def _split(legs: Legs, axis: int, which: Array, values: Floats) -> Legs:
    """Split some legs where their time (0), longitude (1) or latitude (2) has a value."""
    first, last = legs.first[which, axis], legs.last[which, axis]
    return _split_at_shares(legs, which, (values - first) / np.where(last == first, np.nan, last - first))


def _split_at_shares(legs: Legs, which: Array, shares: Floats) -> Legs:
    inner = (shares > 0) & (shares < 1)
    which, starts = np.append(np.arange(len(legs)), which[inner]), np.append(np.zeros(len(legs)), shares[inner])
    order = np.lexsort([starts, which])
    which, starts, whole = which[order], starts[order], legs.take(which[order])
    ends = np.where(np.diff(which, append=-1) == 0, np.roll(starts, -1), 1)
    pieces = Legs(whole.owners, whole.at(starts), whole.at(ends), whole.foreseen)
    return pieces.take((pieces.durations_s > _SHORTEST_S) | (ends - starts == 1))


def _crossings(legs: Legs, districts: ByObjects) -> tuple[Array, Floats]:
    """Find the shares of legs at which they meet a district's border."""
    edges, index = districts.edges
    which, edge = index.meeting(legs.bounds)
    way, side = (legs.last - legs.first)[which, 1:], edges[edge, 2:] - edges[edge, :2]
    apart = edges[edge, :2] - legs.first[which, 1:]
    turn = _cross(way, side)
    turn[turn == 0] = np.nan
    met = np.abs(_cross(apart, way) / turn - 0.5) <= 0.5 + 1e-9
    return which[met], (_cross(apart, side) / turn)[met]


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
