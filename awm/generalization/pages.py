"""Makes a page of an answer at a scale: adds the aggregates, simplifies, and leaves out what the client has."""

from dataclasses import replace

import numpy as np
import shapely

from awm.errors import NotFound, TooLarge, quoted
from awm.generalization import detail
from awm.generalization.aggregation import Aggregates, Recipe, origin_of
from awm.generalization.scene import Scene, Steps
from awm.generalization.tiles import Tile, positions_of
from awm.generalization.treatment import Treatment
from awm.geometry import boxes
from awm.geometry.generalization import Level
from awm.model import locators
from awm.model.objects import Mask, Objects
from awm.query.conditions import Condition, HasId, all_of
from awm.query.paging import Page, first_in_order, measured
from awm.query.tree import GEOMETRY, Aggregation, Select

_MOST_NAMED_TILES = 1_000


def needs_scene(query: Select) -> bool:
    """Tell whether a query has a scale, or names aggregates."""
    return query.scale is not None or query.members_of is not None or names_aggregates(query)


def names_aggregates(query: Select) -> bool:
    return bool(_named(query.where))


def with_members(scene: Scene) -> Steps[Select]:
    """Return the query with its `members_of` turned into a condition."""
    query = scene.query
    if query.members_of is None:
        return query
    named = HasId(frozenset({query.members_of}))
    for tile, recipe in _named(named):
        found = yield from scene.aggregates(tile, recipe, _scale_for(tile, query))
        members = found.members[named.matches(found.objects)[found.member_of]]
        if len(members) or not found.complete:
            return replace(query, where=all_of([HasId(frozenset(members)), query.where]), members_of=None)
    raise NotFound(f"there is no aggregate {quoted(query.members_of)}; its locator may change when its members do")


def generalized_page(ordered: Objects, page: Page, scene: Scene) -> Steps[tuple[Objects, str | None]]:
    """Finish a page from the ordered objects that the scale lets through. Also return the next page's cursor."""
    query, treatment = page.query, Treatment.of(page.query)
    done = (
        {own for own in ordered.locators.tolist() if locators.prefix_of(own) in scene.finished}
        if scene.finished
        else set()
    )
    if treatment and treatment.aggregation is Aggregation.ON:
        for tile in (yield from scene.tiles(treatment.level, treatment.recipe, treatment.scale)):
            found = yield from scene.aggregates(tile, treatment.recipe, treatment.scale)
            ordered = _joined(ordered, found.objects.take(_in_window(found, query.where)), page)
    for tile, recipe in _named(query.where):
        found = yield from scene.aggregates(tile, recipe, _scale_for(tile, query))
        made = found.objects.take(found.is_aggregate)
        made = made.take(_named_by(query.where, made) & made.of_types(query.types))
        ordered = _joined(ordered, made.take(query.where.matches(made)), page)
    objects, cursor = page.cut(first_in_order(ordered, query, page.wanted, page.after))
    if treatment and len(objects):
        objects = yield from detail.reduced(objects, done, treatment, scene)
    return objects, cursor


def _named(where: Condition) -> list[tuple[Tile, Recipe]]:
    """Return how to make the aggregates whose ids stand in a condition."""
    ids = (own for part in where.walk() if isinstance(part, HasId) for own in part.ids)
    own_ids = (own.split("/", 2)[-1] if own.startswith(locators.SCHEME) else own for own in ids)
    origins = list(dict.fromkeys(filter(None, map(origin_of, own_ids))))
    if len(origins) > _MOST_NAMED_TILES:
        raise TooLarge(f"the ids name aggregates in over {_MOST_NAMED_TILES:,} tiles; ask for fewer at a time")
    return origins


def _named_by(where: Condition, objects: Objects) -> Mask:
    return np.asarray(np.any([part.matches(objects) for part in where.walk() if isinstance(part, HasId)], axis=0))


def _scale_for(tile: Tile, query: Select) -> float:
    """Return the scale that decides which areas an aggregate is made from."""
    return query.scale if query.scale and Level.of(query.scale) == tile.level else tile.level.scale


def _joined(ordered: Objects, more: Objects, page: Page) -> Objects:
    """Add objects. Those that cannot be on the page are dropped now and then, which bounds the memory."""
    if not len(more):
        return ordered
    joined = Objects.concat([ordered, measured(more, page.query)])
    return first_in_order(joined, page.query, page.wanted, page.after) if len(joined) > 2 * page.wanted else joined


def _in_window(found: Aggregates, where: Condition) -> Mask:
    """Tell which objects meet a window. An aggregate also does if one of its members stands there."""
    mask = where.matches(found.objects)
    bounds = np.tile(positions_of(found.member_spots), 2)
    near = ~mask[found.member_of] & boxes.meeting(bounds, where.region() or [boxes.WORLD])
    if near.any():
        homes = found.member_of[near]
        points = {GEOMETRY: shapely.points(bounds[near, :2])}
        members = Objects.encoded(found.members[near], found.objects.classes[homes], bounds[near], points)
        mask[homes[where.matches(members)]] = True
    return mask
