"""The documents in which the WFS describes itself."""

from collections.abc import Iterable

from awm.formats import xml
from awm.formats.xml import tag
from awm.geometry.crs import CRS84
from awm.model.classes import ROOT
from awm.query.tree import DEFAULT_PAGE
from federation.services.doors import places
from federation.services.doors.catalog import Catalog, FeatureType
from federation.services.doors.documents import ABOUT, SCHEMAS, XLINK, XSI, element, text
from federation.services.doors.features import GEOJSON
from federation.services.doors.filters import fes
from federation.services.doors.wfs.query import BY_ID
from federation.services.doors.wfs.schema import NAMESPACE

WFS = "http://www.opengis.net/wfs/2.0"
OWS = "http://www.opengis.net/ows/1.1"
VERSIONS = ("2.0.0", "2.0.2")
GML_FORMAT = "application/gml+xml; version=3.2"
SCHEMA_LOCATION = f"{WFS} {SCHEMAS}/wfs/2.0/wfs.xsd"
NAMESPACES = {"xmlns": NAMESPACE, "xmlns:wfs": WFS, "xmlns:gml": xml.GML, "xmlns:xsi": XSI}
OPERATIONS = (
    *("GetCapabilities", "DescribeFeatureType", "GetFeature", "GetPropertyValue"),
    *("ListStoredQueries", "DescribeStoredQueries"),
)

_SERVICE_HAS = ("ImplementsBasicWFS", "KVPEncoding", "XMLEncoding", "ImplementsResultPaging")
_SERVICE_LACKS = (
    *("ImplementsTransactionalWFS", "ImplementsLockingWFS", "SOAPEncoding", "ImplementsInheritance"),
    *("ImplementsRemoteResolve", "ImplementsStandardJoins", "ImplementsSpatialJoins", "ImplementsTemporalJoins"),
    *("ImplementsFeatureVersioning", "ManageStoredQueries", "PagingIsTransactionSafe"),
)
_FILTERS_HAVE = (
    *("Query", "AdHocQuery", "ResourceId", "MinStandardFilter", "StandardFilter", "MinSpatialFilter"),
    *("SpatialFilter", "MinTemporalFilter", "Sorting", "MinimumXPath"),
)
_FILTERS_LACK = ("Functions", "TemporalFilter", "VersionNav", "ExtendedOperators", "SchemaElementFunc")
_GEOMETRIES = ("Envelope", "Point", "MultiPoint", "LineString", "MultiCurve", "Polygon", "MultiSurface")


def write_capabilities(catalog: Catalog, address: str) -> str:
    """`address` is that to which a client appends its parameters."""
    namespaces = {"xmlns:ows": OWS, "xmlns:fes": "http://www.opengis.net/fes/2.0", "xmlns:xlink": XLINK}
    identification = (
        text("ows:Title", f"Nexus: {catalog.description.name}")
        + text("ows:Abstract", ABOUT)
        + text("ows:ServiceType", "WFS")
        + "".join(text("ows:ServiceTypeVersion", version) for version in VERSIONS)
    )
    provider = text("ows:ProviderName", catalog.description.name) + tag("ows:ServiceContact")
    operations = "".join(_operation(name, address) for name in OPERATIONS)
    constraints = _conformance("ows", _SERVICE_HAS, _SERVICE_LACKS) + _constraint("ows", "CountDefault", DEFAULT_PAGE)
    return element(
        "wfs:WFS_Capabilities",
        {**NAMESPACES, **namespaces, "version": VERSIONS[0], "xsi:schemaLocation": SCHEMA_LOCATION},
        tag("ows:ServiceIdentification", identification),
        tag("ows:ServiceProvider", provider),
        tag("ows:OperationsMetadata", operations + _parameter("version", VERSIONS) + constraints),
        tag("wfs:FeatureTypeList", "".join(map(_feature_type, catalog.offered))) if catalog.offered else "",
        _filter_capabilities(),
    )


def _operation(name: str, address: str) -> str:
    methods = element("ows:Get", {"xlink:href": address}) + element("ows:Post", {"xlink:href": address.rstrip("?&")})
    content = tag("ows:DCP", tag("ows:HTTP", methods))
    if name == "GetCapabilities":
        content += _parameter("AcceptVersions", VERSIONS)
    if name == "GetFeature":
        content += _parameter("resultType", ("results", "hits"))
        content += _parameter("outputFormat", (GML_FORMAT, GEOJSON, "application/json"))
        content += _constraint("ows", "CountDefault", DEFAULT_PAGE)  # GDAL looks for its page size only here
    return "\n" + tag("ows:Operation", content, name=name)


def _parameter(name: str, allowed: Iterable[str]) -> str:
    return tag("ows:Parameter", tag("ows:AllowedValues", "".join(text("ows:Value", one) for one in allowed)), name=name)


def _constraint(prefix: str, name: str, value: object) -> str:
    return tag(f"{prefix}:Constraint", tag("ows:NoValues") + text("ows:DefaultValue", value), name=name)


def _conformance(prefix: str, has: Iterable[str], lacks: Iterable[str]) -> str:
    verdicts = dict.fromkeys(has, "TRUE") | dict.fromkeys(lacks, "FALSE")
    return "".join(_constraint(prefix, name, verdict) for name, verdict in verdicts.items())


def _feature_type(own: FeatureType) -> str:
    default, *others = (f"urn:ogc:def:crs:EPSG::{code}" for code in places.offered_codes(own.box))
    west, south, east, north = own.box
    corners = text("ows:LowerCorner", f"{west} {south}") + text("ows:UpperCorner", f"{east} {north}")
    return "\n" + element(
        "wfs:FeatureType",
        {},
        text("wfs:Name", own.name),
        text("wfs:Title", own.name),
        text("wfs:Abstract", " ".join(filter(None, [own.about, own.attribution]))),
        text("wfs:DefaultCRS", default),
        *(text("wfs:OtherCRS", name) for name in (*others, CRS84)),
        tag("ows:WGS84BoundingBox", corners),
    )


def _filter_capabilities() -> str:
    def named(kind: str, names: Iterable[str]) -> str:
        return tag(f"fes:{kind}s", "".join(tag(f"fes:{kind}", name=name) for name in names))

    has, lacks = ([f"Implements{name}" for name in names] for names in (_FILTERS_HAVE, _FILTERS_LACK))
    spatial = named("GeometryOperand", (f"gml:{name}" for name in _GEOMETRIES)) + named("SpatialOperator", fes.SPATIAL)
    temporal = named("TemporalOperand", ("gml:TimeInstant", "gml:TimePeriod")) + named("TemporalOperator", fes.TEMPORAL)
    return "\n" + element(
        "fes:Filter_Capabilities",
        {},
        tag("fes:Conformance", _conformance("fes", has, lacks)),
        tag("fes:Id_Capabilities", tag("fes:ResourceIdentifier", name="fes:ResourceId")),
        tag("fes:Scalar_Capabilities", tag("fes:LogicalOperators") + named("ComparisonOperator", fes.TESTS)),
        tag("fes:Spatial_Capabilities", spatial),
        tag("fes:Temporal_Capabilities", temporal),
    )


def write_stored_queries(catalog: Catalog) -> str:
    returned = "".join(text("wfs:ReturnFeatureType", name) for name in _names(catalog))
    query = tag("wfs:StoredQuery", text("wfs:Title", "Get a feature by its id") + returned, id=BY_ID)
    return element("wfs:ListStoredQueriesResponse", NAMESPACES, query)


def write_stored_query_descriptions(catalog: Catalog) -> str:
    language = "urn:ogc:def:queryLanguage:OGC-WFS::WFSQueryExpression"
    content = (
        text("wfs:Title", "Get a feature by its id")
        + text("wfs:Abstract", "The id is a gml:id, a locator, or the id in a provider's own data.")
        + element(
            "wfs:Parameter", {"name": "id", "type": "xsd:string", "xmlns:xsd": "http://www.w3.org/2001/XMLSchema"}
        )
        + tag(
            "wfs:QueryExpressionText", returnFeatureTypes=" ".join(_names(catalog)), language=language, isPrivate=True
        )
    )
    return element(
        "wfs:DescribeStoredQueriesResponse", NAMESPACES, tag("wfs:StoredQueryDescription", content, id=BY_ID)
    )


def _names(catalog: Catalog) -> list[str]:
    return [own.name for own in catalog.offered] or [ROOT]
