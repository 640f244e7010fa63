"""Random joins, with their answers by brute force over every combination of objects."""

import numpy as np
import shapely

from awm.geometry import metres
from awm.model.objects import column_of
from tests.support import oracle

_TOPOLOGY = ["intersects", "within", "contains", "coveredBy", "covers", "touches", "crosses", "overlaps", "disjoint"]
_GRAPHS = {
    "pair": [(0, 1)],
    "twice": [(0, 1), (1, 0)],
    "chain": [(0, 1), (1, 2)],
    "chain from its end": [(2, 1), (0, 2)],
    "clique": [(0, 1), (1, 2), (2, 0)],
    "star": [(1, 0), (1, 2), (3, 1)],
    "cycle": [(0, 1), (1, 2), (2, 3), (3, 0)],
}


def join(*parts, **attributes):
    """Write a join. A part is `("a", "Building"[, where])`, or `("a", "b", relation, {attributes})` for a link."""
    written = []
    for part in parts:
        if len(part) < 4:
            written.append(f'<object name="{part[0]}" type="{part[1]}"><where>{"".join(part[2:])}</where></object>')
        else:
            written.append(f'<link from="{part[0]}" to="{part[1]}" relation="{part[2]}"{_attributes(part[3])}/>')
    return f"<join{_attributes(attributes)}>{''.join(written)}</join>"


def _attributes(values):
    return "".join(f' {name}="{value}"' for name, value in values.items() if value is not None)


def found(report):
    """Return a report's tuples as locators, with the score last if there is one."""
    return [(*row["ids"].values(), *([row["score"]] if "score" in row else [])) for row in report.rows]


class JoinOracle:
    """Knows every relation between every two things. The distances are those of a select."""

    def __init__(self, things, place):
        self.things, self.place = sorted(things, key=lambda thing: thing.locator), place
        self.shapes = column_of([thing.geometry for thing in self.things])
        count = len(things)
        self.metres = metres.distances_m(self.shapes.repeat(count), np.tile(self.shapes, count)).reshape(count, count)

    def _link(self, random, ranking):
        """Return a relation, its attributes, where it holds, and what it costs."""
        kind = "distance" if ranking else random.choice(["near"] * 4 + ["topology"] * 2 + ["before", "north"])
        limit_m = random.choice([0, 60, 250, 500])
        if kind == "distance":
            weight = random.choice([1, 1, 0.25, 3])
            return "distance", {"weight": weight}, self.metres >= 0, weight * self.metres
        if kind == "near":
            return "withinDistance", {"metres": limit_m}, self.metres <= limit_m, 0
        if kind == "before":
            return "before", {}, ~np.tri(len(self.things), dtype=bool), 0
        if kind == "north":
            _, south, _, north = shapely.bounds(self.shapes).T
            return "north", {"metres": 500}, (south[:, None] > north) & (self.metres <= 500), 0
        name = random.choice(_TOPOLOGY + ["intersects"] * 6)
        return name, {}, getattr(shapely, name.replace("By", "_by"))(self.shapes[:, None], self.shapes), 0

    def _input(self, random, most):
        while True:
            types = random.choice([[], ["Building"], ["Street"], ["PointOfInterest"], ["Shop", "Street"]])
            text, test = oracle.random_condition(random, self.place, self.things)
            text, test = (text, test) if random.random() < 0.4 else ("", lambda _: True)
            held = [n for n, t in enumerate(self.things) if (not types or t.classes & set(types)) and test(t)]
            if len(held) <= most:
                return " ".join(types), text, np.array(held, dtype=int)

    def random_join(self, random, *, best=None):
        """Return the parts of a join, and all its tuples in order."""
        edges = _GRAPHS[random.choice(list(_GRAPHS))]
        count = max(map(max, edges)) + 1
        inputs = [self._input(random, 40 if count > 3 else 200) for _ in range(count)]
        parts = [("abcd"[n], types, text) for n, (types, text, _) in enumerate(inputs)]
        axes = np.ix_(*(held for *_, held in inputs))
        passes, score = np.ones([axis.size for axis in axes], dtype=bool), np.zeros([axis.size for axis in axes])
        for number, (a, b) in enumerate(edges):
            name, attributes, holds, cost = self._link(random, best and (not number or random.random() < 0.7))
            if name == "north" and any(part[2] == "north" for part in parts):  # two could contradict each other
                name, holds = "withinDistance", self.metres <= 500
            parts.append(("abcd"[a], "abcd"[b], name, attributes))
            passes &= holds[axes[a], axes[b]]
            score += np.broadcast_to(cost, holds.shape)[axes[a], axes[b]]
        for a in range(count):
            for b in range(a):
                passes &= axes[a] != axes[b]
        rows = np.column_stack([held[at] for (*_, held), at in zip(inputs, np.nonzero(passes), strict=True)])
        scores = np.round(score[passes], 6)
        order = np.lexsort([*rows.T[[1, 2, 0] if (0, 2) in edges else slice(None, None, -1)], scores])[: best or 3000]
        named = column_of([thing.locator for thing in self.things])[rows[order]].tolist()
        return parts, [(*row, score) if best else tuple(row) for row, score in zip(named, scores[order], strict=True)]
