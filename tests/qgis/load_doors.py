"""Loads all three doors of a node in headless QGIS, and compares what it sees with the node's own answer.

Run it with the Python that has QGIS, which on Debian is the system's, with the package python3-qgis:

    /usr/bin/python3 tests/qgis/load_doors.py http://127.0.0.1:8000 [--type Building] [--picture map.png]
"""

import argparse
import json
import os
import sys
import tempfile
from urllib.parse import quote
from urllib.request import urlopen

PAGE = 100
SIDE_PX = 900
NO_ATTRIBUTES = ("id", "locator", "featureType", "representations")


def truth(url, class_name, where=""):
    """Return the features that AWQL gives, by locator."""
    query = f'<select type="{class_name}" limit="100000"><where>{where}</where></select>'
    with urlopen(f"{url}/awql?f=geojson", query.encode()) as reply:
        return {feature["id"]: feature for feature in json.load(reply)["features"]}


def check(what, passed):
    print("ok    " if passed else "FAILED", what)
    return bool(passed)


def shape_of(feature):
    from osgeo import ogr
    from qgis.core import QgsGeometry

    return QgsGeometry.fromWkt(ogr.CreateGeometryFromJson(json.dumps(feature["geometry"])).ExportToWkt())


def corners(shapes):
    boxes = (shape.boundingBox() for shape in shapes)
    return sorted(tuple(round(v, 7) for v in (b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum())) for b in boxes)


def lie_alike(features, expected):
    return corners(feature.geometry() for feature in features) == corners(map(shape_of, expected.values()))


def vector_checks(door, uri, url, class_name):
    from qgis.core import QgsFeatureRequest, QgsVectorLayer

    expected, layer = truth(url, class_name), QgsVectorLayer(uri, door, door)
    yield check(f"{door}: the layer is valid", layer.isValid())
    features = list(layer.getFeatures())
    yield check(f"{door}: {len(features)} of {len(expected)} features, in their places", lie_alike(features, expected))
    values = sum(value is not None for feature in expected.values() for value in feature["properties"].values())
    columns = [name for name in layer.fields().names() if name not in NO_ATTRIBUTES]
    shown = 0
    for feature in features:
        own = {name: feature[name] for name in columns if feature[name] or feature[name] in (0, "")}
        shown += len({**json.loads(own.pop("otherAttributes", "{}")), **own})
    yield check(f"{door}: {shown} of {values} values, in {len(columns)} columns", shown == values)

    box = layer.extent()
    box.scale(0.4)
    edges = f"{box.xMinimum()} {box.yMinimum()} {box.xMaximum()} {box.yMaximum()}"
    expected = truth(url, class_name, f"<intersects><box>{edges}</box></intersects>")
    layer = QgsVectorLayer(uri + " restrictToRequestBBOX='1'", door, door)
    features = list(layer.getFeatures(QgsFeatureRequest(box).setFlags(QgsFeatureRequest.ExactIntersect)))
    yield check(f"{door}: {len(features)} of {len(expected)} features in a box", lie_alike(features, expected))

    expected = truth(url, class_name, '<like attribute="name" matchCase="true">%a%</like>')
    layer = QgsVectorLayer(uri, door, door)
    layer.setSubsetString("\"name\" LIKE '%a%'")
    features = list(layer.getFeatures())
    yield check(f"{door}: {len(features)} of {len(expected)} features by a filter", lie_alike(features, expected))


def map_checks(url, class_name, crs_name, picture):
    from qgis import core
    from qgis.PyQt.QtCore import QSize
    from qgis.PyQt.QtGui import QColor

    uri = f"crs={crs_name}&format=image/png&layers={class_name}&styles=&url={quote(url)}/wms"
    layer = core.QgsRasterLayer(uri, "WMS", "wms")
    yield check(f"WMS in {crs_name}: the layer is valid", layer.isValid())
    largest = max(truth(url, class_name).values(), key=lambda feature: shape_of(feature).area())
    shape, wgs84 = shape_of(largest), core.QgsCoordinateReferenceSystem("EPSG:4326")
    shape.transform(core.QgsCoordinateTransform(wgs84, layer.crs(), core.QgsProject.instance()))
    spot = shape.pointOnSurface().asPoint()
    settings, extent = core.QgsMapSettings(), shape.boundingBox()
    extent.scale(4)
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(SIDE_PX, SIDE_PX))
    settings.setBackgroundColor(QColor("white"))
    settings.setExtent(layer.extent() if extent.isEmpty() else extent)
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image, pixel = job.renderedImage(), settings.mapToPixel().transform(spot)
    if picture:
        image.save(picture)
    drawn = image.pixelColor(int(pixel.x()), int(pixel.y())) != QColor("white")
    yield check(f"WMS in {crs_name}: the largest object is drawn in its place", drawn and not job.errors())
    form = core.QgsRaster.IdentifyFormatText
    found = layer.dataProvider().identify(spot, form, settings.visibleExtent(), SIDE_PX, SIDE_PX).results()
    yield check(f"WMS in {crs_name}: a click finds an object", "locator = nexus:" in "".join(found.values()))


def all_checks(url, class_name, picture):
    options = f"pagingEnabled='true' pageSize='{PAGE}' typename='{class_name}'"
    yield from vector_checks("WFS", f"{options} url='{url}/wfs' version='auto'", url, class_name)
    yield from vector_checks("OAPIF", f"{options} url='{url}/ogc'", url, class_name)
    for crs_name in ("EPSG:4326", "EPSG:3857"):
        yield from map_checks(url, class_name, crs_name, picture)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("url", help="the node's address")
    parser.add_argument("--type", default="Building", help="the class to load")
    parser.add_argument("--picture", help="where to save what QGIS draws of the WMS")
    arguments = parser.parse_args()
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from qgis.core import QgsApplication

    with tempfile.TemporaryDirectory() as profile:
        application = QgsApplication([], False, profile)
        application.initQgis()
        passed = list(all_checks(arguments.url.rstrip("/"), arguments.type, arguments.picture))
        application.exitQgis()
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
