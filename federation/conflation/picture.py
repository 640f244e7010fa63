"""Draws which objects of two datasets were paired, as SVG. Places that lie far apart each get a panel."""

import math
from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from awm.cartography.view import View
from awm.geometry import boxes
from awm.model.objects import Array, column_of
from federation.conflation import Conflation

_WIDTH_PX = 1200
_HEADER_PX = 78
_MOST_PANELS = 36
_FINEST_GAP_DEGREES = 0.002
_A, _B, _SAME, _DOUBTFUL = "#0072b2", "#d55e00", "#111", "#c400a8"
_STYLE = f"""
text {{ font: 13px sans-serif; fill: #222 }}
path, circle {{ fill: none; stroke-linejoin: round; stroke-linecap: round; fill-rule: evenodd }}
.a * {{ stroke: {_A} }} .b * {{ stroke: {_B} }}
.a .area, .a circle {{ fill: {_A} }} .b .area, .b circle {{ fill: {_B} }}
.paired * {{ fill-opacity: 0.08 }} .alone * {{ fill-opacity: 0.5 }}
.a .line {{ stroke-width: calc(3 * var(--pen)) }}
.alone .line {{ stroke-dasharray: calc(2 * var(--pen)) calc(5 * var(--pen)) }}
.same * {{ stroke: {_SAME}; stroke-width: calc(2 * var(--pen)) }}
.doubtful * {{ stroke: {_DOUBTFUL}; stroke-width: calc(4 * var(--pen)) }}
"""


class _Layer(NamedTuple):
    """Single points, lines and polygons in one style, each with the text that shows when it is pointed at."""

    style: str
    shapes: Array
    titles: Array

    @classmethod
    def of(cls, style: str, shapes: Array, titles: Array) -> "_Layer":
        while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
            shapes, owners = shapely.get_parts(shapes, return_index=True)
            titles = titles[owners]
        return cls(style, shapes, titles)


def write_picture(conflation: Conflation) -> bytes:
    """Draw both datasets, and a stroke between the objects of each pair."""
    layers = list(_layers(conflation))
    bounds = [shapely.bounds(layer.shapes).reshape(-1, 4) for layer in layers]
    places = _places(np.vstack(bounds))
    columns = math.ceil(math.sqrt(len(places))) or 1
    size_px = _WIDTH_PX // columns
    height_px = _HEADER_PX + math.ceil(len(places) / columns) * size_px
    pieces = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH_PX} {height_px}">',
        f'<style>{_STYLE}</style><rect width="100%" height="100%" fill="#fff"/>',
        *_legend(conflation),
    ]
    for number, box in enumerate(places):
        row, column = divmod(number, columns)
        inside = [boxes.meeting(own, [box]) for own in bounds]
        shown = [
            _Layer(style, shapes[own], titles[own]) for (style, shapes, titles), own in zip(layers, inside, strict=True)
        ]
        pieces += [
            f'<g transform="translate({column * size_px} {_HEADER_PX + row * size_px})">',
            *_panel(shown, box, size_px),
            "</g>",
        ]
    return "\n".join([*pieces, "</svg>\n"]).encode(errors="replace")


def _layers(conflation: Conflation) -> Iterator[_Layer]:
    i, j, scores, same = conflation.matches
    sides = []
    for style, dataset, paired in (("a", conflation.a, i[same]), ("b", conflation.b, j[same])):
        shapes = column_of([record.geometry for record in dataset.records])
        titles = column_of([f"{own.id} {own.attributes.get('name') or ''}".strip() for own in dataset.records])
        alone = ~np.isin(np.arange(len(shapes)), paired)
        yield _Layer.of(f"{style} alone", shapes[alone], titles[alone])
        yield _Layer.of(f"{style} paired", shapes[~alone], titles[~alone])
        sides.append((shapes, titles))
    (a_shapes, a_titles), (b_shapes, b_titles) = sides
    titles = column_of(
        [f"{a} = {b} ({score:.2f})" for a, b, score in zip(a_titles[i], b_titles[j], scores, strict=True)]
    )
    links = _links(a_shapes[i], b_shapes[j])
    drawable = shapely.length(links) < 180
    for style, which in (("same", same & drawable), ("doubtful", ~same & drawable)):
        yield _Layer(style, links[which], titles[which])


def _links(ours: Array, theirs: Array) -> Array:
    """Lead from the middle of the smaller object to that of an area, or else to the nearest point of a line."""
    smaller = shapely.length(ours) <= shapely.length(theirs)
    starts, ends = shapely.point_on_surface(np.where(smaller, ours, theirs)), np.where(smaller, theirs, ours)
    areas = shapely.get_dimensions(ends) == 2
    ends[areas] = shapely.point_on_surface(ends[areas])
    return np.asarray(shapely.shortest_line(starts, ends))


def _places(bounds: Array) -> list[boxes.Box]:
    """Group bounds across ever wider gaps, until the groups are few and each fills its panel."""
    gap = _FINEST_GAP_DEGREES
    while len(bounds):
        squares, square_of = np.unique(np.floor(bounds / gap) + np.array([0, 0, 1, 1]), axis=0, return_inverse=True)
        shapes = shapely.box(*squares.T)
        touching = shapely.STRtree(shapes).query(shapes)
        count, labels = connected_components(coo_array((np.ones(touching.shape[1]), tuple(touching))))
        if count <= _MOST_PANELS:
            places = [boxes.enclosing(bounds[labels[square_of] == label]) for label in range(count)]
            whole = boxes.enclosing(bounds)
            return places if max(map(_span, places)) < _span(whole) / 10 else [whole]
        gap *= 2
    return []


def _span(box: boxes.Box) -> float:
    return max(box.east - box.west, box.north - box.south, _FINEST_GAP_DEGREES)


def _legend(conflation: Conflation) -> Iterator[str]:
    i, j, _, same = conflation.matches
    for row, (colour, dataset, paired) in enumerate(((_A, conflation.a, i[same]), (_B, conflation.b, j[same]))):
        alone = len(dataset.records) - len(set(paired.tolist()))
        yield f'<rect x="12" y="{10 + 20 * row}" width="14" height="14" fill="{colour}"/>'
        text = f"{dataset.name}: {len(dataset.records):,} objects, {alone:,} without a partner (filled or dashed)"
        yield f'<text x="34" y="{22 + 20 * row}">{_text(text)}</text>'
    for row, (colour, count, word) in enumerate(
        ((_SAME, same.sum(), "the same"), (_DOUBTFUL, (~same).sum(), "doubtful"))
    ):
        yield f'<rect x="960" y="{15 + 20 * row}" width="20" height="4" fill="{colour}"/>'
        yield f'<text x="988" y="{22 + 20 * row}">{count:,} pairs {word}</text>'
    credits = "; ".join(dict.fromkeys(filter(None, (conflation.a.attribution, conflation.b.attribution))))
    yield f'<text x="12" y="64">{_text(credits)}</text>'


def _panel(layers: list[_Layer], box: boxes.Box, size_px: int) -> Iterator[str]:
    view = View.fitting(View.fitting(box, size_px, size_px).box(size_px * 0.06), size_px, size_px)
    if view.metres_per_pixel * size_px < 50 or box.east - box.west > 300:
        zoom = min(
            view.pixels_per_degree * view.metres_per_pixel * size_px / 50, size_px / (box.east - box.west + 1e-9)
        )
        view = View((box.west + box.east) / 2, view.y, zoom, size_px, size_px)
    # The fuller the panel, the finer the pen, so that zooming in shows each object.
    pen_px = min(max(size_px / 100 / math.sqrt(sum(len(layer.shapes) for layer in layers)) * 4, 0.05), 1)
    yield f'<rect width="{size_px}" height="{size_px}" fill="none" stroke="#ccc"/>'
    for style, shapes, titles in layers:
        yield f'<g class="{style}" style="--pen: {pen_px:.2f}px; stroke-width: var(--pen)">'
        for shape, title in zip(shapely.transform(shapes, view.to_pixels), titles, strict=True):
            yield _element(shape, f"<title>{_text(title)}</title>", 3 * pen_px)
        yield "</g>"
    where = f"{(box.west + box.east) / 2:.3f}, {(box.south + box.north) / 2:.3f}"
    across_m = view.metres_per_pixel * size_px
    yield f'<text x="4" y="{size_px - 5}" style="font-size: 10px">{where}; {across_m:,.0f} m across</text>'


def _element(shape: Any, title: str, radius_px: float) -> str:
    if isinstance(shape, shapely.Point):
        return f'<circle cx="{shape.x:.2f}" cy="{shape.y:.2f}" r="{radius_px:.2f}">{title}</circle>'
    is_area = isinstance(shape, shapely.Polygon)
    rings = (
        shapely.get_coordinates(ring).round(2).ravel() for ring in (shapely.get_rings(shape) if is_area else [shape])
    )
    steps = "".join("M" + " ".join(map(str, ring.tolist())) for ring in rings)
    return f'<path class="{"area" if is_area else "line"}" d="{steps}">{title}</path>'


def _text(text: str) -> str:
    return escape("".join(letter if letter.isprintable() else " " for letter in text))
