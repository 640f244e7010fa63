"""Writes what a stylesheet reads: AWML in view space, sorted into layers. docs/maps.md describes it."""

import json
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import groupby

import numpy as np

from awm.cartography import shapes
from awm.cartography.figures import LAYERS, Figures, arrange
from awm.cartography.options import Options
from awm.cartography.shapes import AREA, LINE, SHAPE_NAMES
from awm.cartography.themes import THEMES
from awm.cartography.view import View
from awm.formats import awml_writer, content, xml
from awm.formats.xml import tag
from awm.model.answers import Answer
from awm.model.locators import SCHEME
from awm.model.objects import Objects

NAMESPACE = "urn:nexus:map:1"

_LONGEST_BAR_PX = 110


def write_scene(answer: Answer, view: View, options: Options, *, attributes: bool) -> bytes:
    """Write the document. The objects' attributes are most of its cost, so they are there only if asked for."""
    objects = answer.objects
    figures, levels = arrange(objects, view, options)
    writer = _ObjectWriter(objects, options.colours, attributes)
    body = [
        f'<m:map xmlns:m="{NAMESPACE}">',
        _view(answer, view, options, levels, writer.legend(figures)),
        *_layers(figures, view, writer),
        "</m:map>",
    ]
    return awml_writer.write_start(answer, len(objects)) + "".join(body).encode() + awml_writer.END


class _ObjectWriter:
    """Writes objects as the elements of their standard classes."""

    def __init__(self, objects: Objects, colours: Mapping[str, str] | None, attributes: bool) -> None:
        self._objects, self._colours, self._attributes = objects, colours, attributes

    def legend(self, figures: Figures) -> dict[str, str] | None:
        if self._colours is None:
            return None
        servers = {_server(locator) for locator in self._objects.locators[figures.owners]}
        return {name: self._colours[name] for name in sorted(servers)}

    def write(self, owners: list[int], paths: list[str]) -> list[str]:
        objects = self._objects.take(owners)
        rows = zip(objects.locators, objects.classes, objects.attributes, objects.fusions, paths, strict=True)
        written = []
        for locator, path, own, fusion, data in rows:
            kind = own.get("kind")
            fused = fusion is not None and len(fusion.representations) > 1
            start, end = _tags(path, kind if isinstance(kind, str) else None, fused)
            colour = f' color="{self._colours[_server(locator)]}"' if self._colours else ""
            inner = content.write_attributes(path, own) if self._attributes else ""
            written.append(f'{start} locator="{locator}" d="{data}"{colour}>{inner}{end}')
        return written


def _server(locator: str) -> str:
    return locator[len(SCHEME) : locator.index("/")]


@lru_cache(maxsize=4096)
def _tags(class_path: str, kind: str | None, fused: bool) -> tuple[str, str]:
    names = class_path.split("/")
    start = tag(names[0], classes=" ".join(names + ["fused"] * fused), **{"data-kind": kind and kind[:100]})
    return start.removesuffix("/>"), f"</{names[0]}>"


def _layers(figures: Figures, view: View, writer: _ObjectWriter) -> Iterator[str]:
    """Write a layer for each deck, and in it a group for each run of figures that are drawn alike."""
    written = writer.write(figures.owners.tolist(), shapes.path_data(figures.geometries, view))
    keys = np.column_stack([figures.layers, figures.decks, figures.themes, figures.dimensions])
    starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-99).any(axis=1)).tolist()
    runs = zip(keys[starts].tolist(), starts, [*starts[1:], len(keys)], strict=False)
    for (layer, deck), own in groupby(runs, lambda run: run[0][:2]):
        groups = (_group(*key[2:], view.scale, "".join(written[start:end])) for key, start, end in own)
        yield tag("m:layer", "".join(groups), name=LAYERS[layer], deck=deck)


def _group(number: int, dimension: int, scale: float, members: str) -> str:
    theme = THEMES[number]
    width = None if dimension == AREA else f"{theme.width_at(scale):.1f}"
    cased = (dimension == LINE and theme.is_cased_at(scale)) or None
    return tag("m:group", members, theme=theme.name, shape=SHAPE_NAMES[dimension], width=width, cased=cased)


def _view(answer: Answer, view: View, options: Options, levels: list[float], legend: dict[str, str] | None) -> str:
    credits = (credit.strip() for source in answer.sources for credit in (source.attribution or "").split("; "))
    return tag(
        "m:view",
        _scale_bar(view) + "".join(tag("m:server", name=name, colour=own) for name, own in (legend or {}).items()),
        width=view.width,
        height=view.height,
        scale=round(view.scale),
        complete=answer.complete and answer.next is None,
        missing=" ".join(source.name for source in answer.sources if source.missing),
        attribution="; ".join(dict.fromkeys(filter(None, credits))),
        levels=" ".join(f"{level:g}" for level in levels),
        level=None if options.level is None else f"{options.level:g}",
        legend=None if legend is None else json.dumps(legend),
        bare=options.bare or None,
    )


def _scale_bar(view: View) -> str:
    """A round length, true in the middle of the map."""
    most_m = min(_LONGEST_BAR_PX, view.width / 3) * view.metres_per_pixel
    power = 10.0 ** math.floor(math.log10(most_m))
    length_m = max((step * power for step in (2, 5) if step * power <= most_m), default=power)
    text = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    return tag("m:bar", xml.escape(text), length=f"{length_m / view.metres_per_pixel:.1f}")
