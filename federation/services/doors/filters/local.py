"""Conditions that AWQL cannot say. The door evaluates them itself, on what the source sends."""

from dataclasses import dataclass

import numpy as np
import shapely

from awm.geometry.crs import Crs
from awm.model.objects import Mask, Objects, column_of
from awm.query.conditions import Condition, all_of, conjuncts
from federation.services.doors.catalog import provenance


class Local(Condition):
    """A condition that no source is asked."""


@dataclass(frozen=True)
class OnProvenance(Local):
    """Tests one of the columns that are no attributes, such as an object's class."""

    part: Condition

    def matches(self, objects: Objects) -> Mask:
        columns = provenance(objects)
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return self.part.matches(objects.with_content(attributes=column_of(rows)))


@dataclass(frozen=True)
class MeetsProjected(Local):
    """True if the object meets a box of a projection, where that box has no outline in longitude and latitude."""

    crs: Crs
    extent: tuple[float, float, float, float]

    def matches(self, objects: Objects) -> Mask:
        with np.errstate(invalid="ignore"):
            projected = self.crs.from_wgs84(objects.geometries)
            mask: Mask = np.isfinite(shapely.bounds(projected).reshape(-1, 4)).all(axis=1)
        mask[mask] = shapely.intersects(projected[mask], shapely.box(*self.extent))
        return mask


def split(where: Condition) -> tuple[Condition, Condition]:
    """Return what a source can be asked, and what is left."""
    parts = [(part, any(isinstance(inner, Local) for inner in part.walk())) for part in conjuncts(where)]
    return all_of(part for part, local in parts if not local), all_of(part for part, local in parts if local)
