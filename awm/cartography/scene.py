"""Writes what a stylesheet reads: AWML in view space, sorted into layers. docs/maps.md describes it."""

import json
import math
import zlib
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from itertools import groupby

import numpy as np
import shapely

from awm.cartography import margin, shapes
from awm.cartography.arrows import arrows
from awm.cartography.figures import LAYERS, Figures, arrange
from awm.cartography.lettering import LINE_HEIGHT_EM
from awm.cartography.marks import Label, Marks, count_of, is_bold
from awm.cartography.options import Options
from awm.cartography.providers import colours_of
from awm.cartography.shapes import AREA, LINE, POINT, SHAPE_NAMES
from awm.cartography.space import Space
from awm.cartography.themes import THEMES
from awm.cartography.view import View
from awm.formats import awml_writer, content, xml
from awm.formats.xml import tag
from awm.model.answers import Answer
from awm.model.locators import SCHEME
from awm.model.objects import Array, Objects, column_of
from awm.stopping import checkpoint

NAMESPACE = "urn:nexus:map:1"

_BASELINE_EM = 0.35
"""How far the baseline lies below the middle of a line of text."""
_STRAIGHT_PX = 1.0


def write_scene(answer: Answer, view: View, options: Options, *, attributes: bool) -> bytes:
    """Write the document. The objects' attributes are most of its cost, so they are there only if asked for."""
    figures, levels = arrange(answer.objects, view, options)
    drawn = answer.objects.take(figures.owners)
    legend = None if options.servers is None else _legend(drawn, options.servers)
    space = Space(view.width, view.height)
    edges = "" if options.bare else margin.write_margin(answer, view, legend, space)
    marks = Marks(figures, answer.objects, view, space)
    checkpoint()
    marks.place()
    checkpoint()
    elements = _elements(drawn, figures, view, legend, attributes)
    unmarked = np.delete(np.arange(len(figures)), [symbol.figure for symbol in marks.symbols])
    body = [
        f'<m:map xmlns:m="{NAMESPACE}">',
        _view(answer, view, options, levels, legend),
        *(tag("m:sea", d=own) for own in _sea(options.sea, view)),
        *_layers(figures.take(unmarked), elements[unmarked].tolist(), view),
        tag("m:arrows", d=data) if (data := arrows(figures, answer.objects, view, space)) else "",
        *_marks(marks, elements),
        edges,
        "</m:map>",
    ]
    return awml_writer.write_start(answer, len(answer.objects)) + "".join(body).encode() + awml_writer.END


def _legend(drawn: Objects, servers: Collection[str]) -> dict[str, str]:
    seen = set(map(_server, drawn.locators))
    return {name: colour for name, colour in colours_of([*servers, *seen]).items() if name in seen}


def _view(answer: Answer, view: View, options: Options, levels: list[float], legend: dict[str, str] | None) -> str:
    return tag(
        "m:view",
        width=view.width,
        height=view.height,
        scale=round(view.scale),
        complete=answer.complete and answer.next is None,
        missing=" ".join(source.name for source in answer.sources if source.missing),
        attribution=margin.attribution_of(answer),
        levels=" ".join(f"{level:g}" for level in levels),
        level=None if options.level is None else f"{options.level:g}",
        legend=None if legend is None else json.dumps(legend),
    )


def _elements(
    objects: Objects, figures: Figures, view: View, colours: Mapping[str, str] | None, attributes: bool
) -> Array:
    """Write each object as the element of its standard class."""
    paths, dimensions = shapes.path_data(figures.geometries, view), figures.dimensions.tolist()
    rows = zip(objects.locators, objects.classes, objects.attributes, objects.fusions, dimensions, paths, strict=True)
    written = []
    for locator, path, own, fusion, dimension, data in rows:
        kind = own.get("kind")
        fused = fusion is not None and len(fusion.representations) > 1
        start, end = _tags(path, kind[:100] if isinstance(kind, str) else None, dimension == POINT, fused)
        colour = f' style="color:{colours[_server(locator)]}"' if colours else ""
        inner = content.write_attributes(path, own) if attributes else ""
        written.append(f'{start} data-id="{locator}" d="{data}"{colour}>{inner}{end}')
    return column_of(written)


def _server(locator: str) -> str:
    return locator[len(SCHEME) : locator.index("/")]


@lru_cache(maxsize=4096)
def _tags(class_path: str, kind: str | None, point: bool, fused: bool) -> tuple[str, str]:
    # Themes are in lower case, so a provider's class `water` must not be.
    names = [name[0].upper() + name[1:] for name in class_path.split("/")]
    start = tag(names[0], **{"class": " ".join(names + ["point"] * point + ["fused"] * fused), "data-kind": kind})
    return start.removesuffix("/>"), f"</{names[0]}>"


def _sea(sea: Array | None, view: View) -> list[str]:
    if sea is None:
        return []
    seen = shapes.visible_shapes(sea, shapely.bounds(sea).reshape(-1, 4), view)
    simple = shapely.simplify(seen.geometries[seen.dimensions == AREA], view.degrees_per_pixel / 4)
    return shapes.path_data(simple, view)


def _layers(figures: Figures, elements: list[str], view: View) -> Iterator[str]:
    """Write a layer for each deck, and in it a group for each run of figures that are drawn alike."""
    keys = np.column_stack([figures.layers, figures.decks, figures.themes, figures.dimensions])
    starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-99).any(axis=1)).tolist()
    runs = zip(keys[starts].tolist(), starts, [*starts[1:], len(keys)], strict=False)
    for (layer, deck), own in groupby(runs, lambda run: run[0][:2]):
        groups = (f"{_group(*key[2:], view.scale)}{''.join(elements[a:b])}</m:group>" for key, a, b in own)
        yield tag("m:layer", "".join(groups), name=LAYERS[layer], deck=deck)


@lru_cache(maxsize=1024)
def _group(number: int, dimension: int, scale: float) -> str:
    theme = THEMES[number]
    width = None if dimension == AREA else f"{theme.dot_at(scale) if dimension == POINT else theme.width_at(scale):.1f}"
    cased = (dimension == LINE and theme.is_cased_at(scale)) or None
    name = f"{theme.name} thin" if theme.cased and not cased else theme.name
    return tag("m:group", theme=name, shape=SHAPE_NAMES[dimension], width=width, cased=cased)[:-2] + ">"


def _marks(marks: Marks, elements: Array) -> Iterator[str]:
    """Write the marks of the chosen level apart from the others, which are dimmed."""
    figures = marks.figures
    indoor = figures.in_layer("indoor")
    written: tuple[list[str], list[str]] = ([], [])
    for at, x, y, size_px in marks.symbols:
        theme = THEMES[figures.themes[at]]
        count = count_of(marks.objects, figures.owners[at]) if theme.symbol == "count" else None
        place = {"x": f"{x:.1f}", "y": f"{y:.1f}", "radius": f"{size_px / 2:g}"}
        symbol = tag("m:symbol", elements[at], theme=theme.name, glyph=theme.symbol, count=count, **place)
        written[int(indoor[at])].append(symbol)
    for label in marks.labels:
        written[int(indoor[label.figure])].append(_label(label, figures))
    return (tag("m:marks", "".join(own), name=name) for name, own in zip(("outdoor", "indoor"), written, strict=True))


def _label(label: Label, figures: Figures) -> str:
    theme = THEMES[figures.themes[label.figure]]
    x, y = label.x, label.y
    along: dict[str, str] = {}
    if label.course is not None:
        (x, y), along = (label.course[0] + label.course[-1]) / 2, _course(label.course)
    first = y + (_BASELINE_EM - (len(label.lines) - 1) / 2 * LINE_HEIGHT_EM) * theme.label_px
    lines = (
        tag("m:line", xml.escape(line), x=f"{x:.1f}", y=f"{first + row * LINE_HEIGHT_EM * theme.label_px:.1f}")
        for row, line in enumerate(label.lines)
    )
    shape = SHAPE_NAMES[figures.dimensions[label.figure]]
    name = f"{theme.name} buried" if LAYERS[figures.layers[label.figure]] == "tunnels" else theme.name
    facts = {"theme": name, "shape": shape, "size": f"{theme.label_px:g}", "bold": is_bold(theme) or None}
    return tag("m:label", "".join(lines), x=f"{x:.1f}", y=f"{y:.1f}", anchor=label.anchor, **facts, **along)


def _course(points: Array) -> dict[str, str]:
    """Describe a straight course by its angle, and a bent one by a path."""
    across, down = (points[-1] - points[0]).tolist()
    aside = (points - points[0]) @ (-down, across) / math.hypot(across, down)
    if np.abs(aside).max() <= _STRAIGHT_PX:
        return {"angle": f"{math.degrees(math.atan2(down, across)):.1f}"}
    smooth = points.copy()
    for _ in range(4):
        smooth[1:-1] = (smooth[:-2] + 2 * smooth[1:-1] + smooth[2:]) / 4
    # Letters beyond a path's end are not drawn, and the reader's font may be wider than ours.
    smooth[0], smooth[-1] = smooth[0] + 4 * (smooth[0] - smooth[1]), smooth[-1] + 4 * (smooth[-1] - smooth[-2])
    data = "M" + " ".join(f"{number:.1f}" for number in smooth.ravel().tolist())
    # Named by its content, a path cannot be mistaken for another map's on the same page.
    return {"d": data, "id": f"course-{zlib.crc32(data.encode()):08x}"}
