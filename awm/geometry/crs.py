"""Coordinate reference systems. Axis order is decided here and nowhere else."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from awm.errors import BadInput, quoted

CRS84 = "urn:ogc:def:crs:OGC:1.3:CRS84"

# These spellings promise the authority's axis order. The short and the old ones mean easting first.
_AUTHORITY_ORDER = re.compile(
    r"urn:(?:x-)?(?:ogc|opengis):def:crs:(?P<a>\w+):(?:[\d.]*:)?(?P<b>\w+)"
    r"|https?://(?:www\.)?opengis\.net/def/crs/(?P<c>\w+)/[\d.]+/(?P<d>\w+)/?",
    re.IGNORECASE,
)
_EASTING_FIRST = re.compile(r"(?:EPSG:{1,2}|https?://www\.opengis\.net/gml/srs/epsg\.xml#)?(\d+)", re.IGNORECASE)
_CRS84 = re.compile(r"(?:.*[:/])?(?:CRS:?84h?|WGS ?84)", re.IGNORECASE)


@dataclass(frozen=True)
class Crs:
    """A system, and whether the spelling that named it puts the northing first."""

    name: str
    definition: str
    northing_first: bool = False

    @cached_property
    def system(self) -> pyproj.CRS:
        return pyproj.CRS.from_user_input(self.definition)

    @property
    def is_wgs84(self) -> bool:
        return self.definition in ("OGC:CRS84", "EPSG:4326")

    @cached_property
    def _transformer(self) -> pyproj.Transformer:
        try:
            return pyproj.Transformer.from_crs(self.system.to_2d(), "OGC:CRS84", always_xy=True)
        except pyproj.exceptions.ProjError:
            raise BadInput(f"coordinates in {quoted(self.name)} cannot be converted to WGS 84") from None

    def to_wgs84(self, geometries: Any) -> Any:
        """Convert one geometry or an array of them to longitude, latitude."""
        if self.is_wgs84 and not self.northing_first:
            return geometries
        return shapely.transform(geometries, self._coordinates_to_wgs84)

    def from_wgs84(self, geometries: Any) -> Any:
        """Convert one geometry or an array of them from longitude, latitude."""
        return shapely.transform(geometries, self._coordinates_from_wgs84)

    def _coordinates_to_wgs84(self, coordinates: NDArray[Any]) -> NDArray[Any]:
        xy = coordinates[:, ::-1] if self.northing_first else coordinates
        return xy if self.is_wgs84 else np.column_stack(self._transformer.transform(xy[:, 0], xy[:, 1]))

    def _coordinates_from_wgs84(self, xy: NDArray[Any]) -> NDArray[Any]:
        if not self.is_wgs84:
            xy = np.column_stack(self._transformer.transform(xy[:, 0], xy[:, 1], direction="INVERSE"))
        return xy[:, ::-1] if self.northing_first else xy


WGS84 = Crs(CRS84, "OGC:CRS84")


@lru_cache(maxsize=256)
def parse_crs(name: str) -> Crs:
    """Look a system up by any of its usual spellings.

    >>> parse_crs("EPSG:4326").northing_first, parse_crs("urn:ogc:def:crs:EPSG::4326").northing_first
    (False, True)
    """
    name = name.strip()
    if _CRS84.fullmatch(name):
        return WGS84
    if found := _AUTHORITY_ORDER.fullmatch(name):
        definition = f"{(found['a'] or found['c']).upper()}:{found['b'] or found['d']}"
        return Crs(name, definition, _is_northing_first(_look_up(definition, name)))
    if not (found := _EASTING_FIRST.fullmatch(name)):
        raise BadInput(f"unknown coordinate system {quoted(name)}; name one like EPSG:25832")
    _look_up(f"EPSG:{found[1]}", name)
    return Crs(name, f"EPSG:{found[1]}")


def _look_up(definition: str, name: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(definition)
    except pyproj.exceptions.CRSError:
        raise BadInput(f"unknown coordinate system {quoted(name)}") from None


def _is_northing_first(system: pyproj.CRS) -> bool:
    if len(system.axis_info) < 2:
        return False
    first, second = system.axis_info[:2]
    if first.direction == second.direction:  # polar systems: both axes point along meridians
        return first.name.lower().startswith("northing")
    return first.direction == "north" and second.direction == "east"
