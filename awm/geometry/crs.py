"""Coordinate reference systems. Axis order is decided here and nowhere else."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from awm.errors import BadInput, quoted

CRS84 = "urn:ogc:def:crs:OGC:1.3:CRS84"

_EARTH_RADIUS_M = 6_400_000
_LONGEST_NAME = 300

# These spellings promise the authority's axis order. The short and the old ones mean easting first.
_AUTHORITY_ORDER = re.compile(
    r"urn:(?:x-)?(?:ogc|opengis):(?:def:)?crs:(?P<a>\w+):(?:[\d.]*:)?(?P<b>\w+)"
    r"|https?://(?:www\.)?opengis\.net/def/crs/(?P<c>\w+)/[\d.]+/(?P<d>\w+)/?"
    r"|urn:(?P<e>EPSG):\w+CRS:+(?P<f>\d+)",
    re.IGNORECASE,
)
_EASTING_FIRST = re.compile(
    r"(?:EPSG[: ]{0,2}|https?://(?:www\.)?opengis\.net/gml/srs/epsg\.xml#|https?://epsg\.io/)?(?P<code>\d+)"
    r"|(?P<authority>ESRI|IGNF|OGC):(?P<own>\w+)",
    re.IGNORECASE,
)
_CRS84 = re.compile(r"(?:.*[:/])?(?:CRS:{0,2}84h?|WGS ?84)", re.IGNORECASE)
# Each gives the horizontal system of a pair whose second is a height.
_COMPOUND = (
    (re.compile(r"urn:ogc:def:crs, ?(crs:[^,]+)(?:,.+)?", re.IGNORECASE), r"urn:ogc:def:\1"),
    (re.compile(r"https?://[\w.]+/def/crs-compound\?1=([^&]+)&.+", re.IGNORECASE), r"\1"),
    (re.compile(r"([^+*,]+)[+*,] ?(?:\d+|[A-Za-z][\w:.-]+)"), r"\1"),
)
_WEB_MERCATOR = {"900913", "102100", "102113", "3785"}


def _urn(code: int) -> str:
    return f"urn:ogc:def:crs:EPSG::{code}"


# National names, in lower case. The German ones put the easting first even where the EPSG's twin does not.
_ALIASES = {
    "osgb:bng": "EPSG:27700",
    "crs:83": "EPSG:4269",
    "crs:27": "EPSG:4267",
    "fguuid:jgd2000.bl": _urn(4612),
    "fguuid:jgd2011.bl": _urn(6668),
    "fguuid:jgd2024.bl": _urn(6668),
    "jgd2000 / (b, l)": _urn(4612),
    "jgd2011 / (b, l)": _urn(6668),
    "adv:etrs89_lat-lon": _urn(4258),
    "adv:etrs89_lat-lon-h": _urn(4937),
    "adv:de_dhdn_lat-lon": _urn(4314),
    **{f"adv:etrs89_utm{zone}": f"EPSG:{25800 + zone}" for zone in (31, 32, 33)},
    **{f"adv:de_dhdn_3gk{zone}": f"EPSG:{31464 + zone}" for zone in (2, 3, 4, 5)},
    **{f"adv:de_42-83_3gk{zone}": f"EPSG:{5670 + zone}" for zone in (3, 4, 5)},
    **{f"adv:de_pd-83_3gk{zone}": f"EPSG:{3393 + zone}" for zone in (3, 4)},
    **{f"adv:de_rd-83_3gk{zone}": f"EPSG:{3394 + zone}" for zone in (4, 5)},
}
# A German name may end in the state and the survey that realised the system, as in DE_DHDN_3GK3_HE100.
_GERMAN = re.compile(r"(?:urn:adv:crs:|adv:|https?://[\w.-]+/\S*/crs/adv/|(?=etrs89_|de_))(.+?)(?:_[a-z]{2}\d{3})?")


class UnknownCrs(BadInput):
    """Coordinates are in a system that has no name, or a name that means nothing here."""


@dataclass(frozen=True)
class Crs:
    """A system, and whether the spelling that named it puts the northing first."""

    name: str
    definition: str
    northing_first: bool = False
    has_height: bool = False

    @property
    def system(self) -> pyproj.CRS:
        return _system(self.definition)

    @property
    def is_wgs84(self) -> bool:
        return self.definition in ("OGC:CRS84", "EPSG:4326")

    @property
    def is_defined_northing_first(self) -> bool:
        """Whether its authority puts the northing first, whatever this spelling does."""
        return _is_northing_first(self.system)

    @cached_property
    def unit_m(self) -> float:
        """The length of one unit: for degrees, the most that it measures."""
        factor = float(self.system.axis_info[0].unit_conversion_factor)
        return factor * _EARTH_RADIUS_M if self.system.is_geographic else factor

    def swapped(self) -> "Crs":
        """Return the same system with the other axis first."""
        return replace(self, northing_first=not self.northing_first)

    def easting_first(self) -> "Crs":
        """Return the system as formats use it that fix the order themselves."""
        return replace(self, northing_first=False)

    def to_wgs84(self, geometries: Any) -> Any:
        """Convert one geometry or an array of them to longitude, latitude."""
        if self.is_wgs84 and not self.northing_first:
            return geometries
        return shapely.transform(geometries, self.coordinates_to_wgs84)

    def from_wgs84(self, geometries: Any) -> Any:
        """Convert one geometry or an array of them from longitude, latitude."""
        return shapely.transform(geometries, self._coordinates_from_wgs84)

    def coordinates_to_wgs84(self, coordinates: NDArray[Any]) -> NDArray[Any]:
        """Convert rows of two coordinates. One that has no place on the Earth becomes infinite."""
        xy = coordinates[:, ::-1] if self.northing_first else coordinates
        return xy if self.is_wgs84 else self._transformed(xy, "FORWARD")

    def _coordinates_from_wgs84(self, xy: NDArray[Any]) -> NDArray[Any]:
        if not self.is_wgs84:
            # Without heights a change of datum misses its own inverse by millimetres, so the miss is taken off.
            first = self._transformed(xy, "INVERSE")
            with np.errstate(invalid="ignore"):
                miss = self._transformed(self._transformed(first, "FORWARD"), "INVERSE") - first
                xy = first - np.where(np.abs(miss) * self.unit_m < 0.1, miss, 0)
        return xy[:, ::-1] if self.northing_first else xy

    def _transformed(self, xy: NDArray[Any], direction: str) -> NDArray[Any]:
        try:
            transformer = _transformer(self.definition)
        except pyproj.exceptions.ProjError:
            raise BadInput(f"coordinates in {quoted(self.name)} cannot be converted to WGS 84") from None
        return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1], direction=direction))


@lru_cache(maxsize=256)
def _system(definition: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(definition)


@lru_cache(maxsize=256)
def _transformer(definition: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(_system(definition).to_2d(), "OGC:CRS84", always_xy=True)


WGS84 = Crs(CRS84, "OGC:CRS84")


@lru_cache(maxsize=256)
def parse_crs(name: str) -> Crs:
    """Look a system up by any of its usual spellings.

    >>> parse_crs("EPSG:4326").northing_first, parse_crs("urn:ogc:def:crs:EPSG::4326").northing_first
    (False, True)
    """
    name = name.strip()
    if len(name) <= _LONGEST_NAME:
        if crs := _single(name):
            return crs if crs is WGS84 else replace(crs, name=name)
        for pattern, horizontal in _COMPOUND:
            if (found := pattern.fullmatch(name)) and (crs := _single(found.expand(horizontal))):
                return replace(crs, name=name, has_height=True)
    raise UnknownCrs(f"unknown coordinate system {quoted(name)}; name one like EPSG:25832")


def defined_crs(text: str) -> Crs:
    """Read a name, or a definition as WKT or PROJ text. These can name local files, so requests may not use them."""
    if not re.match(r"\s*(\+|\w+\s*\[)", text):
        return parse_crs(text)
    if (system := _look_up(text)) is None:
        raise UnknownCrs(f"{quoted(text)} defines no coordinate system on the Earth")
    return Crs(system.name if system.name != "unknown" else text, text)


def _single(name: str) -> Crs | None:
    german = _GERMAN.fullmatch(name.lower())
    name = _ALIASES.get(f"adv:{german[1]}" if german else name.lower(), name)
    if _CRS84.fullmatch(name):
        return Crs(name, WGS84.definition, has_height=True) if name[-1] in "hH" else WGS84
    if promised := _AUTHORITY_ORDER.fullmatch(name):
        authority, code = filter(None, promised.groups())
    elif found := _EASTING_FIRST.fullmatch(name):
        authority, code = found["authority"] or "EPSG", found["code"] or found["own"]
    else:
        return None
    # Esri's codes are often written as if they were the EPSG's.
    for definition in ["EPSG:3857"] if code in _WEB_MERCATOR else [f"{authority.upper()}:{code}", f"ESRI:{code}"]:
        if system := _look_up(definition):
            return Crs(name, definition, bool(promised) and _is_northing_first(system), len(system.axis_info) > 2)
    return None


def _look_up(definition: str) -> pyproj.CRS | None:
    try:
        system = _system(definition)
    except pyproj.exceptions.CRSError:
        return None
    return system if system.is_geographic or system.is_projected else None


def _is_northing_first(system: pyproj.CRS) -> bool:
    first, second = system.axis_info[:2]
    if first.direction == second.direction:  # polar systems: both axes point along meridians
        return first.name.lower().startswith("northing")
    return first.direction == "north" and second.direction == "east"
