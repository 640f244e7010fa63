"""What repeats on the clock: weekly spans, and patterns of ticks as in the SSTD 2001 paper on granularities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from awm.calendars.zones import DAY_S
from awm.errors import BadInput, quoted
from awm.geometry.metres import Floats
from awm.model.objects import Mask

WEEK_S = 7 * DAY_S
MONDAY_S = 4 * DAY_S
"""The first Monday of 1970."""
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_LONGEST_PATTERN = 10_000


class Span(NamedTuple):
    """A stretch of clock time that starts on some weekdays (Monday is 0). It may end on the next day."""

    days: tuple[int, ...] = tuple(range(7))
    from_s: int = 0
    to_s: int = DAY_S


class Pattern(NamedTuple):
    """Ticks from a clock time on: F belongs to a granule, E ends one, and G is a gap."""

    start_s: int
    tick_s: int
    repeat: str
    prefix: str = ""

    def canonical(self) -> Pattern:
        """Return the shortest way to write the same ticks.

        >>> Pattern(0, 60, "GEGE", "E").canonical()
        Pattern(start_s=0, tick_s=60, repeat='EG', prefix='')
        """
        repeat, prefix = self.repeat[: (self.repeat * 2).find(self.repeat, 1)], self.prefix
        while prefix and prefix[-1] == repeat[-1]:
            repeat, prefix = repeat[-1] + repeat[:-1], prefix[:-1]
        return self._replace(repeat=repeat, prefix=prefix)


@dataclass(frozen=True)
class Rota:
    """Runs of clock time, as rows of start, end and the start of their granule.

    `head` happens once. `cycle` is repeated every `period_s` from `origin_s` on, and also before it if `endless`.
    """

    head: Floats
    cycle: Floats
    origin_s: float
    period_s: int
    endless: bool

    @classmethod
    def weekly(cls, spans: tuple[Span, ...]) -> Rota:
        """Make each span on each of its days a granule."""
        runs = np.array(sorted([d * DAY_S + at for at in (s.from_s, s.to_s, s.from_s)] for s in spans for d in s.days))
        if (clash := runs[:, 1] > np.append(runs[1:, 0], runs[0, 0] + WEEK_S)).any():
            raise BadInput(f"a span that starts on {WEEKDAYS[runs[clash][0, 0] // DAY_S]} overlaps the next one")
        return cls(np.empty((0, 3)), runs + float(MONDAY_S), MONDAY_S, WEEK_S, endless=True)

    @classmethod
    def of(cls, pattern: Pattern) -> Rota:
        """Make a run of each tick that is no gap."""
        start_s, tick_s, repeat, prefix = pattern
        if set(prefix + repeat) - set("FEG") or "E" not in repeat:
            raise BadInput(f"a pattern is made of F, E and G, and repeats an E; {quoted(prefix + repeat)} is not")
        if len(prefix + repeat) > _LONGEST_PATTERN:
            raise BadInput(f"a pattern has at most {_LONGEST_PATTERN} ticks; make the tick longer")
        # The first repetition may finish a granule of the prefix, and so may begin the second's. The third is typical.
        runs, opened = [], None
        for tick, symbol in enumerate(prefix + repeat * 3):
            if symbol != "G":
                opened = tick if opened is None else opened
                runs.append((tick, tick + 1, opened))
                opened = None if symbol == "E" else opened
        clock_s = np.array(runs, dtype=float) * tick_s + start_s
        origin_s = start_s + (len(prefix) + 2 * len(repeat)) * tick_s
        once = clock_s[:, 0] < origin_s
        return cls(clock_s[once], clock_s[~once], origin_s, len(repeat) * tick_s, endless=False)

    def at(self, clock_s: Floats) -> tuple[Mask, Floats]:
        """Tell which clock times lie in a run, and return those runs."""
        turn = np.floor((clock_s - self.cycle[0, 0]) / self.period_s)
        shift_s = turn * self.period_s
        runs = self.cycle[np.searchsorted(self.cycle[:, 0], clock_s - shift_s, side="right") - 1] + shift_s[:, None]
        if not self.endless:
            runs[turn < 0] = self.head[np.searchsorted(self.head[:, 0], clock_s[turn < 0], side="right") - 1]
        inside = (runs[:, 0] <= clock_s) & (clock_s < runs[:, 1])
        return inside, runs[inside]

    def between(self, from_s: float, to_s: float) -> Floats:
        """Return the runs that meet an interval of clock time, in order."""
        first, last = ((at - self.cycle[0, 0]) // self.period_s for at in (from_s, to_s))
        shifts_s = np.arange(first if self.endless else max(first, 0), last + 1) * self.period_s
        runs = np.vstack([self.head, (self.cycle + shifts_s[:, None, None]).reshape(-1, 3)])
        return np.asarray(runs[(runs[:, 1] > from_s) & (runs[:, 0] <= to_s)])
