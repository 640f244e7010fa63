"""Tells a file's format: by its content wherever that can tell, since downloads are named carelessly."""

import re
from pathlib import Path
from typing import NamedTuple

from awm.errors import BadInput
from spatial_model_server.readers.decoding import start_of


class Format(NamedTuple):
    """The module that reads a file."""

    reader: str
    is_xml: bool = False


_BY_FIRST_BYTES = {
    "SQLite format 3\0": "ogr",
    "\0\0\x27\x0a": "ogr",  # Shapefile
    "fgb\x03": "ogr",
    "PK\x03\x04": "spreadsheet",  # any other archive has been unpacked
    "\xd0\xcf\x11\xe0": "spreadsheet",
}
_BY_XML_ROOT = {"awml": "awml", "osm": "osm", "kml": "ogr", "gpx": "ogr"}
_BY_ENDING = {
    **dict.fromkeys((".gml", ".xml", ".citygml", ".nas"), "gml"),
    **dict.fromkeys((".geojson", ".json", ".geojsonl", ".geojsons", ".ndjson", ".jsonl"), "geojson"),
    **dict.fromkeys((".gpkg", ".sqlite", ".shp", ".fgb", ".kml", ".gpx", ".gdb", ".tab", ".mif", ".topojson"), "ogr"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx", ".xlsm"), "spreadsheet"),
    **dict.fromkeys((".osm", ".pbf"), "osm"),
    ".awml": "awml",
}
PACKED_ENDINGS = (".gz", ".bz2", ".xz", ".zip", ".kmz", ".tar", ".tgz")
ENDINGS = (*_BY_ENDING, *PACKED_ENDINGS)

_KNOWN = "GML, CityGML, AWML, GeoJSON, GeoPackage, Shapefile, FlatGeobuf, KML, GPX, OpenStreetMap, CSV and xlsx"
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
# A saved response may still have its HTTP header.
_XML_START = re.compile(r"(?:(?:HTTP/|Content-)[^<]*\n)?\s*<", re.IGNORECASE)
_XML_ROOT = re.compile(r"<(?:[\w.-]+:)?([\w.-]+)")
_OTHER_JSON = re.compile(r'"type"\s*:\s*"Topology"|"geometryType"\s*:\s*"esriGeometry')


def format_of(path: Path) -> Format:
    """Name the reader of a file that is not packed."""
    if is_geodatabase(path):
        return Format("ogr")
    start, ending = start_of(path), path.suffix.lower()
    if not start.strip():
        raise BadInput(f"{path.name} is empty")
    if ending in _SHAPEFILE_PARTS:
        raise BadInput(f"{path.name} is one part of a Shapefile; name its .shp file")
    if reader := next((reader for first, reader in _BY_FIRST_BYTES.items() if start.startswith(first)), None):
        return Format(reader)
    if "OSMHeader" in start[:20]:
        return Format("osm")
    if root := xml_root(start):
        if root.lower() == "html":
            raise BadInput(f"{path.name} is a web page, not data; the download may have failed")
        return Format(_BY_XML_ROOT.get(root, "gml"), is_xml=True)
    if re.match(r"[\s\x1e]*(\{|\[\s*[{\]])", start):
        return Format("ogr" if _OTHER_JSON.search(start.partition('"features"')[0]) else "geojson")
    if ending in _BY_ENDING and (ending != ".tab" or start.lstrip().lower().startswith("!table")):
        return Format(_BY_ENDING[ending])
    if "\0" not in start and re.search(r"[,;\t|]", start):
        return Format("spreadsheet")
    raise BadInput(f"{path.name} is in no known format; the known ones are {_KNOWN}, plain or packed")


def xml_root(start: str) -> str | None:
    """Return the name of the first element in the start of a file, or None if that is not XML."""
    if not _XML_START.match(start):
        return None
    found = _XML_ROOT.search(re.sub(r"<!--.*?(?:-->|$)", "", start, flags=re.DOTALL))
    return found[1] if found else "xml"


def is_geodatabase(path: Path) -> bool:
    return path.suffix.lower() == ".gdb" and path.is_dir()


def stem_of(path: Path) -> str:
    """Return a file's name without the endings that tell its format.

    >>> stem_of(Path("city.v2.osm.pbf")), stem_of(Path("roads.shp.zip"))
    ('city.v2', 'roads')
    """
    path = Path(path.stem)
    while path.suffix.lower() in ENDINGS:
        path = Path(path.stem)
    return path.name
