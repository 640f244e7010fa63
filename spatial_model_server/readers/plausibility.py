"""Notices coordinates that cannot be in the system that they are said to be in."""

from collections import Counter

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.boxes import WORLD, Box
from awm.geometry.crs import Crs
from awm.model.objects import Array, Mask

# Countries stretch one zone over all their land, so only a long way out counts by itself.
_FAR_M = 700_000
_NEAR_M = 50_000
_SWAP_ADVICE = "the axis order seems to be the other way round: pass --swap-axes, or the right system with --crs"
_OTHER_ADVICE = "check the axis order, and name the right system with --crs"


class Plausibility:
    """Counts the objects that lie outside their system's area of use, and those that swapped axes would bring in."""

    def __init__(self) -> None:
        self._outside: Counter[Crs] = Counter()
        self._swappable: Counter[Crs] = Counter()

    def check(self, crs: Crs, written: Array, converted: Array) -> None:
        """Look at geometries as the file has them, and in WGS 84, where one off the globe is None."""
        area = _area_of_use(crs)
        strays = ~_within(converted, area, _NEAR_M) & (shapely.get_num_coordinates(written) > 0)
        if strays.any():
            swappable = _within(crs.swapped().to_wgs84(written[strays]), area, _NEAR_M)
            self._swappable[crs] += int(swappable.sum())
            self._outside[crs] += int((swappable | ~_within(converted[strays], area, _FAR_M)).sum())

    def warnings(self) -> list[str]:
        return [
            f"{count:,} object{'s lie' if count > 1 else ' lies'} far outside the area of use of {crs.name}; "
            + (_SWAP_ADVICE if 2 * self._swappable[crs] > count else _OTHER_ADVICE)
            for crs, count in self._outside.items()
            if count
        ]


def seems_swapped(crs: Crs, written: Array) -> bool:
    """Tell whether no geometry lies in the system's area of use, and nearly all would with their axes swapped."""
    area = _area_of_use(crs)
    return (
        not _within(crs.to_wgs84(written[:1]), area, _NEAR_M).any()
        and not _within(crs.to_wgs84(written), area, _NEAR_M).any()
        and bool(_within(crs.swapped().to_wgs84(written), area, _NEAR_M).mean() > 0.9)
    )


def _area_of_use(crs: Crs) -> Box:
    use = crs.system.area_of_use
    return Box(*use.bounds) if use else WORLD


def _within(geometries: Array, area: Box, margin_m: float) -> Mask:
    with np.errstate(invalid="ignore"):
        return boxes.meeting(shapely.bounds(geometries), area.widened(margin_m).parts())
