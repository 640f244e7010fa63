"""Decides how much of a query's generalization a server can do by itself, so that less crosses the network."""

from collections.abc import Sequence
from dataclasses import replace

from awm.generalization.aggregation import BUILT_UP_FROM
from awm.generalization.detail import coverage_of
from awm.generalization.scene import holds_static
from awm.generalization.tiles import REACH_PX
from awm.generalization.treatment import Treatment, is_view
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.query.tree import FULL_DETAIL, Aggregation, Generalization
from federation.homogenization.homogenizer import Homogenizer
from federation.register.index import Register
from federation.register.registration import Registration

_TOUCHING_M = 1.0
_MOST_BUILDINGS = 10_000
_THINNED_BY_OWN_KIND = ("Street", "Railway", "Waterway", "Area", "Building", "Room")


def share_of(
    register: Register, server: Registration, areas: Sequence[AugmentedArea], homogenizer: Homogenizer
) -> Generalization:
    """Return what a server is to do for some of its areas. The node does the rest."""
    query, asked = homogenizer.query, homogenizer.query_for(areas)
    if (treatment := Treatment.of(query)) is None or not server.generalizes:
        return FULL_DETAIL
    aggregates = is_view(query) and query.generalization.aggregate is Aggregation.ON
    omits = aggregates or query.generalization.aggregate is Aggregation.OMIT
    least = replace(FULL_DETAIL, aggregate=Aggregation.OMIT if omits else Aggregation.OFF)
    if asked is not query:
        # Fusion needs the full geometry, and may bring the attribute or the class that makes an object show.
        if asked.types != query.types:
            return FULL_DETAIL
        return replace(least, thin=treatment.thins and all(map(_fusion_reveals_nothing, areas)))
    least = replace(least, thin=treatment.thins)
    if _shares_borders(register, server, areas):
        return least
    alone = aggregates and _is_quick(areas, treatment) and _is_isolated(register, server, treatment)
    # A page that leaves objects out would miscount the nearest.
    held = None if query.nearest else query.generalization.held
    return Generalization(treatment.thins, treatment.simplifies, Aggregation.ON if alone else least.aggregate, held)


def _fusion_reveals_nothing(area: AugmentedArea) -> bool:
    """Tell whether an area's objects are thinned out only for what a leader keeps: its own kind and its size."""
    return area.classes is not None and all(is_a(path, _THINNED_BY_OWN_KIND) for path in area.classes)


def _shares_borders(register: Register, server: Registration, areas: Sequence[AugmentedArea]) -> bool:
    """Tell whether another server may hold outlines that border on these areas' own."""
    others = [held.area for held in register.around(areas, _TOUCHING_M) if held.server.name != server.name]
    if any(area.classes is None for area in (*areas, *others)):
        return bool(others)
    return not _coverages(areas).isdisjoint(_coverages(others))


def _coverages(areas: Sequence[AugmentedArea]) -> set[str]:
    return {name for area in areas for path in area.classes or () if (name := coverage_of(path))}


def _is_quick(areas: Sequence[AugmentedArea], treatment: Treatment) -> bool:
    """Tell whether a server can aggregate within a deadline. The time that the node itself takes does not count."""
    if treatment.scale >= BUILT_UP_FROM or not is_a("Building", treatment.types):
        return True
    classes = (pair for area in areas for pair in (area.classes or {}).items())
    return sum(summary.count for path, summary in classes if is_a(path, ["Building"])) <= _MOST_BUILDINGS


def _is_isolated(register: Register, server: Registration, treatment: Treatment) -> bool:
    """Tell whether no other area can add a member or a street to the tiles of a server's areas."""
    return not any(
        holds_static(near.area) and near.area.prefix != area.prefix
        for area in filter(holds_static, server.description.areas)
        for near in register.around([area], REACH_PX * treatment.level.pixel_m)
    )
