"""`GET /wms`."""

import asyncio
import re
from pathlib import Path

import msgspec
from fastapi import APIRouter, Request, Response

from awm.cartography.styles import DEFAULT, Style, load_style, style_names
from awm.errors import BadInput, NexusError, quoted
from awm.formats import xml
from awm.geometry.crs import parse_crs
from awm.model.answers import Answer
from federation.services.doors import features, places
from federation.services.doors.catalog import Catalog, FeatureType
from federation.services.doors.documents import xml_response
from federation.services.doors.parameters import INVALID, Addresses, BadParameter, Parameters, blaming
from federation.services.doors.reader import Reader
from federation.services.doors.wfs import collection, gml
from federation.services.doors.wms import info
from federation.services.doors.wms.capabilities import LARGEST_SIDE_PX, VERSION, write_capabilities
from federation.services.doors.wms.pictures import PNG, SVG, Pictures
from federation.services.doors.wms.view import StretchedView
from federation.services.map import MapRequest
from service_interface.renderers import answer_headers
from service_interface.statuses import status_of

_OPERATIONS = ("GetCapabilities", "GetMap", "GetFeatureInfo")
# Leaflet asks for maps in the older version unless it is told otherwise.
_OLD_VERSIONS = ("1.1.1", "1.1.0")
_PIXEL_RANGE_M = (1e-5, 1e8)


def wms_router(reader: Reader, styles: Path) -> APIRouter:
    router = APIRouter()
    pictures = Pictures(reader.source)

    @router.get("/wms", summary="WMS 1.3.0")
    async def wms(request: Request) -> Response:
        try:
            parameters = Parameters(request.query_params.multi_items())
            catalog, addresses = await reader.catalog(), Addresses(request, parameters)
            parameters.choice("service", ["WMS"], "WMS")
            match parameters.choice("request", _OPERATIONS, ogc_code="OperationNotSupported"):
                case "GetMap":
                    return await get_map(parameters, catalog)
                case "GetFeatureInfo":
                    return await _feature_info(reader, parameters, catalog, addresses)
            address = addresses.prefix("/wms")
            return xml_response(await asyncio.to_thread(write_capabilities, catalog, address, style_names(styles)))
        except NexusError as error:
            return _report(error)

    async def get_map(parameters: Parameters, catalog: Catalog) -> Response:
        types = tuple(sorted(own.name for own in _layers(parameters, "layers", catalog)))
        wanted = MapRequest(_view(parameters), _style(parameters, styles), types)
        form = parameters.choice("format", (PNG, SVG), ogc_code="InvalidFormat")
        body, whole = await pictures.draw(wanted, form, _ground(parameters), strict=reader.is_strict(parameters))
        headers = {"Nexus-Complete": str(whole).lower(), "Cache-Control": "no-cache" if whole else "no-store"}
        return Response(body, headers=headers, media_type=form)

    return router


def _report(error: NexusError) -> Response:
    code, locator = (error.ogc_code, error.parameter) if isinstance(error, BadParameter) else (None, None)
    exception = xml.tag("ServiceException", xml.escape(str(error)), code=code, locator=locator)
    report = xml.tag("ServiceExceptionReport", exception, xmlns="http://www.opengis.net/ogc", version=VERSION)
    return xml_response(report, status_of(error))


def _layers(parameters: Parameters, name: str, catalog: Catalog) -> list[FeatureType]:
    with blaming(name, "LayerNotDefined"):
        return list({own.name: own for own in map(catalog.type_named, parameters.required(name).split(","))}.values())


def _view(parameters: Parameters) -> StretchedView:
    old = parameters.choice("version", (VERSION, *_OLD_VERSIONS), VERSION) != VERSION
    with blaming("crs", "InvalidCRS"):
        crs = parse_crs(parameters.required("crs", "srs"))
        crs = crs.easting_first() if old else places.official(crs)
    width, height = (parameters.whole(name, least=1, most=LARGEST_SIDE_PX) for name in ("width", "height"))
    with blaming("bbox"):
        west, south, east, north = extent = places.extent_of(places.corners_of(parameters.required("bbox")), crs)
        if west >= east or south >= north:
            raise BadInput("the box's lower corner must be less than its upper corner on both axes")
        least_m, most_m = _PIXEL_RANGE_M
        if not all(
            least_m <= side * crs.unit_m <= most_m for side in ((east - west) / width, (north - south) / height)
        ):
            raise BadInput(f"a pixel must measure between {least_m:g} and {most_m:g} metres")
        return StretchedView.of(extent, crs, width, height)


def _style(parameters: Parameters, folder: Path) -> Style:
    """All layers are drawn as one map, so they have one style."""
    for name in ("sld", "sld_body"):
        if parameters.get(name):
            raise BadParameter("SLD is not supported; choose one of the node's styles", name, "StyleNotDefined")
    names = {name.strip() for name in (parameters.get("styles") or "").split(",")} - {"", "default"}
    with blaming("styles", "StyleNotDefined"):
        if len(names) > 1:
            raise BadInput(f"all layers of a map have the same style, not {quoted(', '.join(sorted(names)))}")
        return load_style(names.pop() if names else DEFAULT, folder)


def _ground(parameters: Parameters) -> str | None:
    colour = parameters.get("bgcolor")
    if colour and not re.fullmatch("0x[0-9a-f]{6}", colour, re.IGNORECASE):
        raise BadParameter(f"bgcolor is written like 0xFFFFFF, not {quoted(colour)}", "bgcolor", INVALID)
    return "none" if parameters.flag("transparent") else colour and f"#{colour[2:]}"


async def _feature_info(reader: Reader, parameters: Parameters, catalog: Catalog, addresses: Addresses) -> Response:
    view, layers = _view(parameters), _layers(parameters, "query_layers", catalog)
    form = parameters.choice("info_format", info.INFO_FORMATS, info.PLAIN, "InvalidFormat")
    try:
        pixel = parameters.whole("i", "x", most=view.width - 1), parameters.whole("j", "y", most=view.height - 1)
    except BadParameter as error:
        raise BadParameter(error.message, error.parameter, "InvalidPoint") from None
    count = min(parameters.whole("feature_count", default=1, least=1), info.MOST_FEATURES)
    answer = await info.objects_at(reader, view, pixel, layers, count, reader.is_strict(parameters))
    body: str | bytes
    if "json" in form:
        body = msgspec.json.encode(features.collection(answer, features.features(answer.objects)))
    elif form in (info.HTML, info.PLAIN):
        body = (info.write_html if form == info.HTML else info.write_plain)(answer.objects)
    else:
        body = _gml(answer, catalog, layers, view, addresses)
    return Response(body, headers=answer_headers(answer), media_type=form)


def _gml(
    answer: Answer, catalog: Catalog, layers: list[FeatureType], view: StretchedView, addresses: Addresses
) -> bytes:
    members = gml.write_features(answer.objects, catalog, layers, places.official(view.crs))
    location = collection.schema_location(addresses, (own.name for own in layers))
    return b"".join(collection.write_collection(members, collection.Paging(len(members)), location))
