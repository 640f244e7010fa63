"""Small data files, and reading them as a command would."""

from nexus.commands.files import file_options
from spatial_model_server.loading import read_records

NAMESPACES = (
    'xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:wfs="http://www.opengis.net/wfs/2.0" '
    'xmlns:xlink="http://www.w3.org/1999/xlink" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
)


def written(folder, name, content, encoding="utf-8"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def read(path, types=None, crs=None, mapping=None, **flags):
    """Return a file's objects by id, and the report. `mapping` is TOML text."""
    mapping = mapping and written(path.parent, "mapping.toml", mapping)
    records, report = read_records(path, file_options(types, crs, mapping, **flags))
    return {record.id: record for record in records}, report


def point(x, y, srs="EPSG:4326"):
    return f"<gml:Point{_named(srs)}><gml:pos>{x} {y}</gml:pos></gml:Point>"


def polygon(positions, srs=None, attributes=""):
    ring = f"<gml:LinearRing><gml:posList>{positions}</gml:posList></gml:LinearRing>"
    return f"<gml:Polygon{_named(srs)} {attributes}><gml:exterior>{ring}</gml:exterior></gml:Polygon>"


def feature(own_id, geometry, properties="", name="Thing"):
    return f'<{name} gml:id="{own_id}">{properties}<shape>{geometry}</shape></{name}>'


def collection(*features, head=""):
    members = "".join(f"<wfs:member>{one}</wfs:member>\n" for one in features)
    return f"<wfs:FeatureCollection {NAMESPACES}>{head}\n{members}</wfs:FeatureCollection>"


def _named(srs):
    return f' srsName="{srs}"' if srs else ""
