"""Tries a layer out on a sample of its own features, and finds where its features really are."""

import logging
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import shapely

from awm.errors import BadInput, SourceFailed
from awm.geometry import boxes
from awm.geometry.boxes import WORLD, Box
from awm.model.areas import ClassSummary
from awm.model.objects import Record, column_of
from awm.model.values import type_of
from awm.query.conditions import Compare
from spatial_model_server.readers.contract import Tally
from spatial_model_server.readers.plausibility import seems_swapped
from spatial_model_server.wrappers.contract import Ask, Refused, Reply
from spatial_model_server.wrappers.harvest import Crowded, Harvest
from spatial_model_server.wrappers.layer import Layer, Page, bounds_of, digest, padded

_SAMPLE = 200
_STRAYS = 50
_ROUNDS = 6
_MOST_READ_FOR_AN_EXTENT = 10_000
_NEAR_M = 20_000
_SURROUNDINGS_M = 300_000

_log = logging.getLogger("nexus")


def survey(layer: Layer) -> None:
    """Learn what is not yet known of a layer, and make its area hold all its features."""
    if not layer.is_tried:
        _try_out(layer)
    if layer.is_tried:
        find_extent(layer)


def _try_out(layer: Layer) -> None:
    feed, mapper = layer.feed, layer.mapper
    feed.prepare()
    ask, mapper.seen = Ask(min(_SAMPLE, feed.page_size)), []
    reply = feed.page(ask, mapper)
    sent, mapper.seen = mapper.seen, None
    mapper.note_columns(feed.columns)
    mapper.settle_types(feed.columns, sent)
    if not (feed.is_exact or layer.options.swap_axes or layer.options.crs) and _is_swapped(reply, feed.box):
        _log.warning("%s comes with its axes in the other order than it says, and is read so", feed.name)
        layer.habits = replace(layer.habits, swaps_answers=True)
    sample = layer.page(ask) if feed.sends_text else layer.cleaned(reply)
    if sample.unreadable.counts and not sample.records:
        raise BadInput(f"no feature of {feed.name} can be read: {'; '.join(sample.unreadable.lines())}")
    _describe(layer, sample)
    if not sample.records:
        layer.area = replace(layer.area, shape=WORLD.geometry())  # its first feature may turn up anywhere
        return
    layer.area = replace(layer.area, shape=shapely.Polygon())
    bounds = bounds_of(sample.records)
    # A box that holds none of the features says nothing, and one round the world is a default.
    claimed = feed.box.parts() if feed.box and feed.box != WORLD else []
    layer.take_in(np.vstack([bounds, *claimed]) if boxes.meeting(bounds, claimed).any() else bounds)
    if feed.is_exact:
        layer.habits = replace(layer.habits, takes_boxes=True, takes_ids=True, swaps_boxes=layer.options.swap_axes)
    _try_requests(layer, sample)
    layer.is_tried = True


def _is_swapped(reply: Reply, claimed: Box | None) -> bool:
    """Tell whether the features lie in the box that the service states only with their axes the other way round."""
    for records, crs in reply.batches:
        if len(written := column_of([record.geometry for record in records if record.geometry])):
            near = (claimed or WORLD).widened(_NEAR_M).parts()
            with np.errstate(invalid="ignore"):
                plain, swapped = (
                    boxes.meeting(shapely.bounds(c.to_wgs84(written)), near) for c in (crs, crs.swapped())
                )
            if crs.system.is_projected and plain.any() == swapped.any():
                return seems_swapped(crs, written)
            return not plain.any() and bool(swapped.any())
    return False


def _describe(layer: Layer, sample: Page) -> None:
    """Give the area every class that the mapping can yield. The counts are estimates from the sample."""
    feed, mapper = layer.feed, layer.mapper
    seen = replace(layer.area, classes={}).with_objects(sample.records, np.empty((0, 4))).classes or {}
    declared = {name: type_of(value) for name, value in mapper.attribute_types(feed.columns).items()}
    attributes = {name: kind for summary in seen.values() for name, kind in summary.attributes.items()} | declared
    share = max(feed.count or 0, sample.total or 0, sample.size) / max(sample.size, 1)
    counts = Counter(record.class_path for record in sample.records)
    classes = {path: ClassSummary(round(counts[path] * share), attributes) for path in (*mapper.class_paths(), *seen)}
    layer.area = replace(layer.area, classes=classes)


def _try_requests(layer: Layer, sample: Page) -> None:
    """Leave to the service only the kinds of request with which it finds a feature that it is known to have."""
    ids = [record.id for record in sample.records]
    if len(set(ids)) < len(ids):
        layer.habits = replace(layer.habits, has_ids=False, takes_ids=False)
    if layer.feed.is_exact:
        layer.habits = replace(layer.habits, takes_ids=layer.habits.has_ids and ids[0] != digest(sample.records[0]))
    else:
        _try_box_and_id(layer, sample.records)
    _try_tests(layer, sample.records)


def _try_box_and_id(layer: Layer, records: list[Record]) -> None:
    feed = layer.feed
    # Not the first, whose id is the same where ids are places in the answer, and far from where axes look alike.
    witness = max(records[1:] or records, key=lambda one: abs(one.geometry.bounds[0] - one.geometry.bounds[1]))
    for swapped in (layer.habits.swaps_answers, not layer.habits.swaps_answers):
        if again := _found(layer, Ask(feed.page_size, layer.bounds_for(_spot(witness), swapped)), witness):
            has_ids = layer.habits.has_ids and again.id == witness.id
            layer.habits = replace(layer.habits, takes_boxes=True, swaps_boxes=swapped, has_ids=has_ids)
            break
    if layer.habits.takes_boxes and _ignores_boxes(layer, witness, records):
        layer.habits = replace(layer.habits, takes_boxes=False)
    if not layer.habits.takes_boxes:
        _log.warning("%s does not find its own features by a box, so each query reads all of them", feed.name)
    if not layer.habits.has_ids or witness.id == digest(witness):
        _log.warning("%s has no lasting ids, so its objects are named after their content", feed.name)
    elif _found(layer, Ask(feed.page_size, ids=(witness.id,)), witness, alone=True):
        prefix = feed.full_name.rpartition(":")[2] + "."
        is_usual = all(record.id.startswith(prefix) for record in records)
        layer.habits = replace(layer.habits, takes_ids=True, id_prefix=prefix * is_usual)
        # Some find nothing, and report no error, when they are given a list.
        if feed.ids_per_request > 1 and not _found(
            layer, Ask(feed.page_size, ids=(records[0].id, witness.id)), witness
        ):
            feed.ids_per_request = 1


def _ignores_boxes(layer: Layer, witness: Record, records: list[Record]) -> bool:
    """Tell whether a box round one feature brings all those of the sample that are far from it."""
    far = ~boxes.meeting(bounds_of(records), _spot(witness).widened(100).parts())
    if not far.any():
        return False
    sent = layer.page(Ask(layer.feed.page_size, layer.bounds_for(_spot(witness)))).records
    return {digest(records[position]) for position in np.flatnonzero(far)} <= set(map(digest, sent))


def _try_tests(layer: Layer, records: list[Record]) -> None:
    feed = layer.feed
    kinds = {name: kind for summary in (layer.area.classes or {}).values() for name, kind in summary.attributes.items()}
    tested = tuple(
        (column, kinds[column] != "string")
        for column in feed.comparisons
        if kinds.get(column) in ("string", "integer", "number")
        and (not feed.sends_text or (kinds[column] == "string") == (feed.columns.get(column, "string") == "string"))
        and layer.mapper.leaves_alone(column, feed.comparisons)
    )
    layer.habits = replace(layer.habits, tested=tested)
    for column, is_number in () if feed.is_exact else {number: (name, number) for name, number in tested}.values():
        holders = (one for one in records if column in one.attributes)
        cases = ((one, layer.tests_for(Compare(column, "equal", str(one.attributes[column])))) for one in holders)
        witness, tests = next((case for case in cases if case[1]), (None, ()))
        bounds = layer.bounds_for(_spot(witness)) if witness and layer.habits.takes_boxes else None
        if not (witness and _found(layer, Ask(feed.page_size, bounds, tests), witness)):
            layer.habits = replace(layer.habits, tested=tuple(t for t in layer.habits.tested if t[1] != is_number))


def _spot(record: Record) -> Box:
    longitude, latitude = shapely.get_coordinates(record.geometry)[0].tolist()
    return Box(longitude, latitude, longitude, latitude)


def _found(layer: Layer, ask: Ask, witness: Record, *, alone: bool = False) -> Record | None:
    with suppress(Refused):
        records = layer.page(ask).records
        same = [record for record in records if record[1:] == witness[1:] and (len(records) == 1 or not alone)]
        return next((record for record in same if record.id == witness.id), same[0] if same else None)
    return None


def find_extent(layer: Layer, *, quickly: bool = False) -> None:
    """Ask for features outside the area until there are none. A node never asks about a place outside it."""
    if not layer.habits.takes_boxes:
        everything = Harvest(layer, lambda: None, Tally(), _MOST_READ_FOR_AN_EXTENT)
        with suppress(Crowded, SourceFailed):
            everything.in_box(None, ())
            layer.take_in(bounds_of(everything.records.values()))
            return
    for attempt in range(_ROUNDS if layer.habits.takes_boxes else 0):
        strays = [
            one
            for strip in _outside(boxes.boxes_of(layer.area.shape), layer.domain)
            for one in _strays(layer, strip, quickly)
        ]
        if not layer.take_in(bounds_of(strays), room=0.1 * 3**attempt):
            return
    layer.take_in(np.array([layer.domain]), room=0)


def _strays(layer: Layer, strip: Box, quickly: bool) -> list[Record]:
    """A server that keeps its data in a grid garbles a box of half the globe. So its nearer part is asked for too."""
    near = padded(Box(*layer.area.shape.bounds), _SURROUNDINGS_M)
    strays: list[Record] = []
    for box in dict.fromkeys((strip, Box(*map(max, strip[:2], near[:2]), *map(min, strip[2:], near[2:])))):
        if box.west < box.east and box.south < box.north and (bounds := layer.bounds_for(box)):
            with suppress(Refused):
                strays += layer.page(Ask(min(_STRAYS, layer.feed.page_size), bounds)).records
        if quickly or layer.feed.is_exact:
            break
    return strays


def _outside(area: list[Box], domain: Box) -> list[Box]:
    """Cover the rest of the domain with boxes."""
    south, north = min(box.south for box in area), max(box.north for box in area)
    strips, west = [domain._replace(north=south), domain._replace(south=north)], domain.west
    for box in sorted(area):
        strips += [
            Box(west, south, box.west, north),
            box._replace(south=south, north=box.south),
            box._replace(south=box.north, north=north),
        ]
        west = box.east
    strips.append(Box(west, south, domain.east, north))
    return [strip for strip in strips if strip.west < strip.east and strip.south < strip.north]
