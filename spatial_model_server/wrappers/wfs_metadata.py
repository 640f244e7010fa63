"""What a WFS says of itself: its capabilities, and the schema of a feature type."""

from typing import NamedTuple

from awm.formats import xml
from awm.formats.xml import Element
from awm.geometry.boxes import Box
from spatial_model_server.wrappers.contract import advertised_box

OPERATORS = {
    "equal": "EqualTo",
    "less": "LessThan",
    "lessOrEqual": "LessThanOrEqualTo",
    "greater": "GreaterThan",
    "greaterOrEqual": "GreaterThanOrEqualTo",
}
_INTEGERS = ("integer", "int", "long", "short", "byte")
_TYPES = {"string": "string", "boolean": "boolean", "double": "number", "float": "number", "decimal": "number"}


class FeatureType(NamedTuple):
    name: str
    """With its prefix."""
    crs_names: list[str]
    """The default comes first."""
    box: Box | None


class Capabilities(NamedTuple):
    version: str
    types: list[FeatureType]
    provider: str
    cap: int | None
    """The most features in one answer."""
    comparisons: frozenset[str]


class Schema(NamedTuple):
    columns: dict[str, str]
    """The type of each simple property that comes at most once. It is `other` for times and their like."""
    geometries: list[str]


def read_capabilities(root: Element) -> Capabilities:
    caps = [
        int(text)
        for constraint in root.iterfind(".//{*}Constraint")
        if constraint.get("name") in ("CountDefault", "DefaultMaxFeatures")
        and (text := "".join(map(str, constraint.itertext())).strip()).isdecimal()
    ]
    # WFS 1.1 names an operator in text, and without the "Or".
    offered = {
        (operator.get("name") or operator.text or "").strip().removeprefix("PropertyIs").replace("Or", "")
        for operator in root.iterfind(".//{*}ComparisonOperator")
    }
    return Capabilities(
        root.get("version", ""),
        [_feature_type(one) for one in root.iterfind(".//{*}FeatureType") if one.findtext("{*}Name")],
        (root.findtext(".//{*}ProviderName") or "").strip(),
        min(filter(None, caps), default=None),
        frozenset(ours for ours, theirs in OPERATORS.items() if theirs.replace("Or", "") in offered),
    )


def _feature_type(element: Element) -> FeatureType:
    names = [one.text.strip() for one in element if one.text and xml.name_of(one).endswith(("CRS", "SRS"))]
    corners = " ".join(element.findtext(f"{{*}}WGS84BoundingBox/{{*}}{end}Corner") or "" for end in ("Lower", "Upper"))
    return FeatureType((element.findtext("{*}Name") or "").strip(), names, advertised_box(corners.split()))


def read_schema(root: Element, name: str) -> Schema:
    """Read a flat schema. One that only includes others, as INSPIRE's do, tells nothing."""
    schema = Schema({}, [])
    feature = next((one for one in root.iterfind("{*}element") if one.get("name") == name), None)
    if feature is None:
        return schema
    type_name = feature.get("type", "").rpartition(":")[2]
    body = next((one for one in root.iterfind("{*}complexType") if one.get("name") == type_name), feature)
    sequence = body.find(".//{*}sequence")
    for element in () if sequence is None else sequence.iterfind("{*}element"):
        restriction = element.find("{*}simpleType/{*}restriction")
        written = element.get("type", "") if restriction is None else restriction.get("base", "")
        kind, column = written.rpartition(":")[2], element.get("name")
        if column and written.startswith("gml") and kind.endswith("PropertyType"):
            schema.geometries.append(column)
        elif column and kind[:1].islower() and element.get("maxOccurs", "1") == "1":
            schema.columns[column] = "integer" if kind.lower().endswith(_INTEGERS) else _TYPES.get(kind, "other")
    return schema
