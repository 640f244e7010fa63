"""The demo's providers, and how their stores are made from the Helsinki extract."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from awm.model.classes import is_a
from awm.model.objects import Record
from nexus.demo.museum import MUSEUM_ATTRIBUTION, interior
from nexus.demo.survey import SURVEY_ATTRIBUTION, surveyed
from nexus.demo.tour import stops
from spatial_model_server import readers
from spatial_model_server.loading import AreaSettings, load_area
from spatial_model_server.opening import open_store
from spatial_model_server.readers.contract import Options, Report, batched

EXTRACT = Path(__file__).parent / "helsinki.osm.pbf"
AREA = "helsinki"

_TOWER_VISIBILITY_M = 150


@dataclass(frozen=True)
class Provider:
    """A server of the demo: its name, its objects as made from the extract's, and its flags."""

    name: str
    objects: Callable[[list[Record]], Iterable[Record]]
    flags: tuple[str, ...] = ()
    attribution: str | None = None


def _of_types(*types: str) -> Callable[[list[Record]], Iterable[Record]]:
    return lambda records: (record for record in records if is_a(record.class_path, types))


def _towers(records: list[Record]) -> Iterator[Record]:
    """OpenStreetMap has no towers, so the demo puts one at each sight and shop that has a web page."""
    for own_id, path, geometry, attributes in records:
        known = "wikidata" in attributes or path == "Museum"
        if known and is_a(path, ["PointOfInterest"]) and "url" in attributes and "name" in attributes:
            tower = {
                "name": attributes["name"],
                "url": attributes["url"],
                "visibility_m": _TOWER_VISIBILITY_M,
                "description": "Invented for the demo, from this place's link in OpenStreetMap.",
            }
            yield Record(own_id.replace("/", "-"), "VirtualInformationTower", geometry.point_on_surface(), tower)


def _streets(records: list[Record]) -> Iterator[Record]:
    """The ways, and the doors, lifts and barriers that bear on a route."""
    for record in records:
        tags = record.attributes
        fitting = tags.get("kind") == "elevator" or any(name in tags for name in ("barrier", "door", "entrance"))
        if is_a(record.class_path, ["Street", "Railway"]) or (fitting and record.class_path == "StaticObject"):
            yield record


def _museum(records: list[Record]) -> list[Record]:
    invented = list(interior(records))
    return [*invented, *stops([*records, *invented], AREA)]


PROVIDERS = [
    Provider("buildings", _of_types("Building", "Room", "Area", "Waterway")),
    Provider("streets", _streets),
    Provider("places", _of_types("PointOfInterest")),
    Provider("survey", surveyed, ("--priority", "-1"), SURVEY_ATTRIBUTION),
    Provider("towers", _towers, ("--writable",)),
    Provider("museum", _museum, attribution=MUSEUM_ATTRIBUTION),
]


def store_of(provider: Provider, data: Path) -> Path:
    return data / f"{provider.name}.nexus"


def prepare(data: Path) -> None:
    """Fill each store that is still empty. What users wrote in an earlier run stays."""
    records: list[Record] = []
    source = Report()
    for provider in PROVIDERS:
        with open_store(str(store_of(provider, data)), create=True) as store:
            if store.is_empty():
                records = records or [r for batch in readers.read(EXTRACT, Options(), source) for r in batch.records]
                with store.writing(provider.name) as transaction:
                    settings = AreaSettings(AREA, provider.attribution or source.attribution)
                    load_area(transaction, settings, batched(provider.objects(records)), Report())
