"""What a node asks of a server on behalf of a join: a synopsis, then boxes, and last the shapes that matter."""

import asyncio
import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from awm.joins import wavelets
from awm.joins.layers import Layer
from awm.joins.supply import Supply
from awm.joins.synopses import MOST_CELLS, Grid
from awm.model import locators
from awm.model.answers import worst_statuses
from awm.model.objects import Array, Mask, column_of
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition
from awm.query.questions import Question
from awm.source import Source

Row = Mapping[str, Any]

DAMAGED = (ValueError, KeyError, IndexError, TypeError, AttributeError)
"""What reading a row raises if it is not what was asked for."""

LEAST_BYTES = 64


@dataclass(frozen=True, kw_only=True)
class Synopsis(Question):
    """Asks for the grid of some classes: whole, or as wavelet coefficients that fit in a number of bytes."""

    types: tuple[str, ...] = ()
    size_bytes: int | None = None

    async def answer(self, source: Source) -> Report:
        supply = Supply(source)
        layer = await supply.layer(self.select(self.types))
        return self.report(await asyncio.to_thread(Grid.of, layer.bounds), supply)

    def report(self, grid: Grid, supply: Supply) -> Report:
        return Report("synopses", [write_grid(grid, self.size_bytes)], worst_statuses(supply.statuses()))


def write_grid(grid: Grid, size_bytes: int | None = None) -> Row:
    row = {"count": round(grid.count), "xs": grid.xs.tolist(), "ys": grid.ys.tolist(), "squareness": grid.squareness}
    counts, widths, heights = grid.tables
    if size_bytes is None:
        return {**row, "counts": counts.tolist(), "widths": widths.tolist(), "heights": heights.tolist()}
    kept = wavelets.compress(counts, widths + heights, size_bytes)
    haar = {"places": kept.places.tolist(), "counts": _single(kept.counts), "sizes": _single(kept.sizes)}
    return {**row, "haar": haar, "width_share": float(widths.sum() / ((widths + heights).sum() or 1))}


def _single(values: Array) -> list[float]:
    return [float(f"{value:.7g}") for value in values]


def read_grid(row: Row) -> Grid:
    xs, ys = np.array(row["xs"], dtype=float), np.array(row["ys"], dtype=float)
    if not all(
        edges.ndim == 1 and 1 < len(edges) <= MOST_CELLS + 1 and (np.diff(edges) > 0).all() for edges in (xs, ys)
    ):
        raise ValueError("a grid's edges are malformed")
    if haar := row.get("haar"):
        kept = wavelets.Coefficients(*(np.array(haar[name]) for name in wavelets.Coefficients._fields))
        counts, sizes = wavelets.expand(kept, len(xs) - 1)
        tables = np.array([counts, sizes * row["width_share"], sizes * (1 - row["width_share"])])
    else:
        tables = np.array([row["counts"], row["widths"], row["heights"]], dtype=float)
    numbers = np.array([*xs, *ys, row["squareness"]], dtype=float)
    if not (((tables >= 0) & (tables < 1e15)).all() and (np.abs(numbers) < 1e5).all()):
        raise ValueError("a grid's numbers are out of range")
    return Grid(xs, ys, tables.reshape(3, len(xs) - 1, len(ys) - 1), float(row["squareness"]))


@dataclass(frozen=True, kw_only=True)
class Outlines(Question):
    """Asks for the locators and boxes of a query's objects, in order. With `pick`, for the shapes of some of those."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    pick: bytes | None = None
    """A bit for each object."""

    async def answer(self, source: Source) -> Report:
        return await self.answer_from(Supply(source))

    async def answer_from(self, supply: Supply) -> Report:
        layer = await supply.layer(self.select(self.types, self.where))
        return Report("outlines", [await asyncio.to_thread(self._row, layer)], worst_statuses(supply.statuses()))

    def _row(self, layer: Layer) -> Row:
        if self.pick is None:
            return {
                "locators": " ".join(layer.locators.tolist()),
                "bounds": packed(layer.bounds.astype("<f8").tobytes()),
            }
        picked = np.unpackbits(np.frombuffer(self.pick, dtype=np.uint8), count=len(layer)).astype(bool)
        wkb = layer.wkb[picked].tolist()
        lengths = np.fromiter(map(len, wkb), dtype="<u4", count=len(wkb))
        return {"lengths": packed(lengths.tobytes()), "wkb": packed(b"".join(wkb))}


def packed(data: bytes) -> str:
    return base64.b64encode(data).decode()


def pick_of(mask: Mask) -> bytes:
    return np.packbits(mask).tobytes()


def read_boxes(row: Row) -> tuple[Array, Array]:
    """Return locators and bounds."""
    own = row["locators"].split()
    bounds = np.frombuffer(base64.b64decode(row["bounds"]), dtype="<f8").reshape(len(own), 4)
    if not locators.all_valid(own) or not ((names := column_of(own))[:-1] < names[1:]).all():
        raise ValueError("the locators are malformed or out of order")
    if not ((bounds[:, :2] <= bounds[:, 2:]).all() and (np.abs(bounds) <= [180, 90, 180, 90]).all()):
        raise ValueError("a box is not on the globe")
    return names, bounds


def read_shapes(row: Row) -> Array:
    """Return WKB."""
    data, ends = base64.b64decode(row["wkb"]), np.frombuffer(base64.b64decode(row["lengths"]), dtype="<u4").cumsum()
    return column_of(list(map(data.__getitem__, map(slice, [0, *ends[:-1].tolist()], ends.tolist()))))
