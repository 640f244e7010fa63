"""Places symbols and labels, the most important first, so that none covers another."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from awm.cartography import courses
from awm.cartography.figures import Figures
from awm.cartography.lettering import LINE_HEIGHT_EM, label_of, width_em, wrapped
from awm.cartography.shapes import AREA, LINE, POINT, clipped
from awm.cartography.space import Rectangle, Space, around
from awm.cartography.themes import THEMES, Theme
from awm.cartography.view import View
from awm.geometry.boxes import Box
from awm.model.objects import Array, Mask, Objects
from awm.model.values import Attributes

SYMBOL_PX = 16

_RANK = np.array([theme.rank for theme in THEMES])
_LABEL_UNTIL = np.array([theme.label_until for theme in THEMES])
_SYMBOL_UNTIL = np.array([theme.symbol_until if theme.symbol else 0 for theme in THEMES])
_MINOR_RANK = 40
"""Below this rank a mark keeps its distance from others, so that a busy street stays readable."""
_MINOR_PADDING_PX, _PADDING_PX = 9, 2
_NOTED_RANKS, _BURIED_RANKS = 15, 25
_CLOSE_SCALE, _NUMBERED_SCALE = 1000, 1500
_REPEAT_PX, _ECHO_PX = 320, 120
_SMALLEST_NAMED_AREA_PX = 700
_PIXELS_PER_TRY = 500
"""A map has room for only so many marks, so the least important are not even tried."""
_TOO_FEW = ("", "1", "2", "3", "4")
"""On a city map, a cluster of so few is a dot."""
_BOLD_RANK, _BOLD_WIDER = 70, 1.1


class Symbol(NamedTuple):
    figure: int
    x: float
    y: float
    size_px: float


class Label(NamedTuple):
    """`y` is the middle of the text. A label along a line has a `course`."""

    figure: int
    lines: tuple[str, ...]
    x: float
    y: float
    anchor: str = "middle"
    course: Array | None = None


def is_bold(theme: Theme) -> bool:
    return theme.rank >= _BOLD_RANK


def count_of(objects: Objects, owner: int) -> str:
    """Write how many objects a cluster stands for, in at most four characters."""
    count = objects.attributes[owner].get("count")
    if not isinstance(count, int) or not 0 <= count < 10**9:
        return ""
    return str(count) if count < 1000 else f"{count // 1000}k" if count < 10**6 else f"{count // 10**6}M"


@dataclass
class Marks:
    """The symbols and labels of one map."""

    figures: Figures
    objects: Objects
    view: View
    space: Space
    symbols: list[Symbol] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def place(self) -> None:
        """Place those of the chosen level, then the others clear of its walls."""
        indoor = self.figures.in_layer("indoor")
        if indoor.any():
            self._place(indoor)
            plan = self._in_pixels(self.figures.geometries[indoor])
            self.space.take_points(shapely.get_coordinates(shapely.segmentize(plan, courses.STEP_PX)))
        self._place(~indoor)

    @cached_property
    def _is_city_map(self) -> bool:
        return bool((self.figures.in_layer("ways") | self.figures.in_layer("buildings")).any())

    def _in_pixels(self, geometries: Array) -> Array:
        frame = Box(0, 0, self.view.width, self.view.height)
        return clipped(shapely.transform(geometries, self.view.to_pixels), frame)

    def _place(self, among: Mask) -> None:
        for text, own, geometries in self._candidates(among):
            at, theme = own[0], THEMES[self.figures.themes[own[0]]]
            if self.figures.dimensions[at] == LINE:
                self._along(at, theme, text, geometries)
            elif self.figures.dimensions[at] == AREA:
                self._inside(at, theme, text, geometries[0])
            else:
                self._beside(at, theme, text, *geometries[0])

    def _candidates(self, among: Mask) -> Iterator[tuple[str, list[int], Array]]:
        """Yield each text with its figures and their pixels. The pieces of a street share one."""
        figures, view = self.figures, self.view
        points = figures.dimensions == POINT
        sizes_px = figures.sizes * view.square_pixels_per_square_degree
        roomy = (figures.dimensions != AREA) | (sizes_px > _SMALLEST_NAMED_AREA_PX)
        roomy &= (figures.dimensions == LINE) | ~figures.in_layer("tunnels")
        scales = np.where(figures.named & points, 1, view.scale)  # a place that was asked for is marked at any scale
        labelled = roomy & (scales <= _LABEL_UNTIL[figures.themes])
        marked = points & (scales <= _SYMBOL_UNTIL[figures.themes])
        wanted = np.flatnonzero(among & (labelled | marked))
        attributes = self.objects.attributes[figures.owners[wanted]]
        noted = np.array(["wikipedia" in own for own in attributes], dtype=bool) & points[wanted]
        ranks = (
            _RANK[figures.themes[wanted]] + _NOTED_RANKS * noted - _BURIED_RANKS * figures.in_layer("tunnels")[wanted]
        )
        # Of equals, what is better described tends to matter more.
        weights = np.where(points[wanted], [_weight(own) for own in attributes], sizes_px[wanted])
        order = np.lexsort((-weights, -ranks))

        groups: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
        for at, own in zip(wanted[order].tolist(), attributes[order], strict=True):
            text = self._text(THEMES[figures.themes[at]], own) if labelled[at] else ""
            if text or marked[at]:
                groups[text, -1 if figures.dimensions[at] == LINE else at].append(at)
                if len(groups) > view.width * view.height / _PIXELS_PER_TRY:
                    break
        chosen = np.array([at for own in groups.values() for at in own], dtype=int)
        pixels, spots = np.empty(len(figures), dtype=object), np.zeros((len(figures), 2))
        others, own_points = chosen[~points[chosen]], chosen[points[chosen]]
        pixels[others] = self._in_pixels(figures.geometries[others])
        spots[own_points] = view.to_pixels(shapely.get_coordinates(figures.geometries[own_points]))
        for (text, _), members in groups.items():
            yield text, members, spots[members] if points[members[0]] else pixels[members]

    def _text(self, theme: Theme, attributes: Attributes) -> str:
        close = theme.close_label and self.view.scale <= _NUMBERED_SCALE
        return label_of(attributes, "name") or (label_of(attributes, theme.close_label) if close else "")

    def _padding_px(self, theme: Theme) -> float:
        return _MINOR_PADDING_PX if theme.rank < _MINOR_RANK and self.view.scale > _CLOSE_SCALE else _PADDING_PX

    def _beside(self, at: int, theme: Theme, text: str, x: float, y: float) -> None:
        """A minor symbol is shown only with its name; without room for both, it stays a dot."""
        drawn = theme.symbol not in ("", "none") and (self.view.scale <= theme.symbol_until or self.figures.named[at])
        size = SYMBOL_PX if drawn else 0 if theme.symbol == "none" else theme.dot_at(self.view.scale)
        if theme.symbol == "count":
            count = count_of(self.objects, self.figures.owners[at])
            if count in _TOO_FEW and self._is_city_map and not self.figures.named[at]:
                return
            size += 3 * max(len(count) - 1, 0)
        spot, padding = around(x, y, size, size), self._padding_px(theme)
        if not self.space.is_free(spot, padding):
            return
        if _is_name(text) and self.space.says(text, x, y, _ECHO_PX):
            text = ""
        named = bool(text) and self._write(at, theme, text, x, y, size, padding)
        if drawn and (named or not text or padding == _PADDING_PX):
            self.symbols.append(Symbol(at, x, y, size))
            self.space.take(spot)
        elif named:
            self.space.take(spot)

    def _inside(self, at: int, theme: Theme, text: str, area: shapely.Geometry) -> None:
        width, height = _size_px(theme, wrapped(text))
        left, _, right, _ = area.bounds
        if area.area < 1.5 * width * height or right - left < 0.75 * width:
            return
        centre = area.centroid
        if not area.contains(centre) and area.is_valid and area.geom_type.endswith("Polygon"):
            centre = shapely.get_point(shapely.maximum_inscribed_circle(area, 2), 0)
        x, y = centre.x, centre.y
        if not (_is_name(text) and self.space.says(text, x, y, max(_ECHO_PX, right - left))):
            shifts = (0, height, -height) if area.area > 8 * width * height else (0,)
            any(self._write(at, theme, text, x, y + shift, 0, self._padding_px(theme)) for shift in shifts)

    def _write(self, at: int, theme: Theme, text: str, x: float, y: float, clear_px: float, padding: float) -> bool:
        """Put a label on a place or, if something of a size stands there, on its first free side."""
        lines = wrapped(text)
        width, height = _size_px(theme, lines)
        across, down = clear_px / 2 + 3, (clear_px + height) / 2 + 1
        sides = [("start", across, 0), ("end", -across, 0), ("middle", 0, down), ("middle", 0, -down)]
        for anchor, dx, dy in sides if clear_px else [("middle", 0, 0)]:
            room: Rectangle = around(x + dx + width / 2 * np.sign(dx), y + dy, width, height)
            if self.space.is_free(room, padding / 2):
                self.space.take(room)
                self.space.note(text, x, y)
                self.labels.append(Label(at, lines, x + dx, y + dy, anchor))
                return True
        return False

    def _along(self, at: int, theme: Theme, text: str, lines: Array) -> None:
        length, height = _size_px(theme, (text,))
        lines = lines[shapely.get_dimensions(lines) == LINE]
        if shapely.length(lines).sum() < length:
            return
        for chain in courses.joined(lines):
            for stretch in courses.stretches(chain, length + 4):
                x, y = stretch[len(stretch) // 2].tolist()
                if not self.space.says(text, x, y, _REPEAT_PX + length) and self.space.take_along(stretch, height - 1):
                    self.space.note(text, x, y)
                    self.labels.append(Label(at, (text,), x, y, course=stretch))


def _is_name(text: str) -> bool:
    """A name is written once in a neighbourhood. A house number may come again in the next street."""
    return len(text) > 4


def _weight(attributes: Attributes) -> float:
    count = attributes.get("count")
    return min(count, 10**9) if isinstance(count, int) else len(attributes)


def _size_px(theme: Theme, lines: tuple[str, ...]) -> tuple[float, float]:
    width = max(map(width_em, lines)) * theme.label_px * (_BOLD_WIDER if is_bold(theme) else 1)
    return width + 2, len(lines) * LINE_HEIGHT_EM * theme.label_px
