"""Lists the product's public names. `python -m tests.support.surface` adds the new ones to tests/surface.txt."""

import inspect
import re
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path

import typer
from lxml import etree

import nexus
from awm import errors
from awm.model.classes import STANDARD
from awm.resources import SCHEMAS
from nexus import cli, client, configuration
from nexus.client.asynchronous import AsyncFollower
from nexus.client.blocking import Follower
from nexus.client.requests import Dated, Options
from service_interface.grants import SCOPES
from service_interface.settings import variable_of
from service_interface.statuses import status_of
from tests.fuzz.services import services_in
from tests.support.processes import AUTHORIZED

RELEASED = Path(__file__).parents[1] / "surface.txt"

_XS = "{http://www.w3.org/2001/XMLSchema}"
_BETWEEN_SERVICES = {"synopsis", "outlines", "pick", "recorded", "boxIntersects", "via", "digest", "partial"}
_CHOICES = re.compile(r"\w+(\|\w+)+")
# The keys below these are the data's own, or say how a question was answered.
_FREE_FORM = {"properties", "attributes", "classes", "geometry", "shape", "ids", "plan"}
_HERE = "<point>24.94 60.17</point>"
_PAIR = '<object name="a" type="Building"/><object name="b" type="Building"/>'
_QUERIES = {
    "select": f'<select><nearest k="1">{_HERE}</nearest></select>',
    "join": f'<join best="1">{_PAIR}<link from="a" to="b" relation="distance"/></join>',
    "summarize": '<summarize type="Building"><byClass/><byGrid metres="500"/><count/><sum of="area"/></summarize>',
    "colocate": '<colocate type="StaticObject" metres="500"/>',
    "history": '<history type="Building" limit="1"/>',
    "positions": '<positions type="Tram" time="-PT5M"/>',
    "periods": '<periods type="Tram" from="-PT10M"/>',
    "trajectories": '<trajectories type="Tram" from="-PT10M"/>',
    "insert": f"<insert><PostIt><geometry>{_HERE}</geometry></PostIt></insert>",
}
_CALLS = {
    "GET /register/servers": None,
    "GET /health": None,
    "POST /positions": [{"id": "a", "lon": 24.94, "lat": 60.17}, {"id": "b"}],
    "POST /tokens": {"scopes": ["read"]},
    "GET /tokens": None,
}


def names(folder):
    """Return a line for each public name."""
    with services_in(folder) as services:
        served = [*_answers(services), *_routes(services), *_metrics(services)]
    commands = _commands(typer.main.get_command(cli.app), "nexus")
    return {*served, *commands, *_variables(), *_schema("awql"), *_schema("awml-document"), *_model(), *_python()}


def released():
    return set(RELEASED.read_text("utf-8").splitlines())


def _commands(command, name):
    yield f"command {name}"
    for one in command.params:
        if one.param_type_name == "option":
            yield from (f"command {name} {flag}" for flag in (*one.opts, *one.secondary_opts))
    for word, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{name} {word}")


def _variables():
    commands = typer.main.get_command(cli.app).commands
    keys = {configuration.key_of(one) for name in configuration.SERVICES for one in commands[name].params}
    return (f"variable {variable_of(key)}" for key in {*keys, *configuration.SHARED})


def _routes(services):
    for name in services.apps:
        for path, operations in services.send(name, "GET", "/openapi.json").json()["paths"].items():
            for method, operation in operations.items():
                yield (route := f"route {name} {method.upper()} {re.sub(r'{.*?}', '{}', path)}")
                yield from (f"{route} {one['name']}" for one in operation.get("parameters", ()) if one["in"] != "path")


def _metrics(services):
    for name in services.apps:
        metrics = services.send(name, "GET", "/metrics").text
        yield from (f"metric {one}" for one in re.findall(r"^# TYPE (nexus_\w+)(?<!_created) ", metrics, re.MULTILINE))


def _answers(services):
    for name, awql in _QUERIES.items():
        reply = services.send("node", "POST", "/awql?f=json", content=awql, headers=AUTHORIZED).raise_for_status()
        yield from (f"json <{name}> {key}" for key in _keys(reply.json()))
        yield from (f"header {header}" for header in reply.headers if header.startswith("nexus-"))
    for call, body in _CALLS.items():
        reply = services.send("node", *call.split(), json=body, headers=AUTHORIZED).raise_for_status()
        yield from (f"json {call} {key}" for key in _keys(reply.json()))
    yield from (f"json error {key}" for key in _keys(services.send("node", "GET", "/nowhere").json()))


def _keys(value, above=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, above)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield above + key
            if key not in _FREE_FORM:
                yield from _keys(item, f"{above}{key}.")


def _schema(stem):
    """List each element with its attributes and their choices, wherever the XSDs happen to declare them."""
    roots = [etree.parse(path).getroot() for path in SCHEMAS.glob(f"{stem}*.xsd")]
    declared = {(part.tag, part.get("name")): part for root in roots for part in root}

    def own(node, tag):
        """Yield the declarations of one kind that belong to a node, through its types and groups."""
        is_group = node.tag == f"{_XS}attributeGroup"
        wanted = node.get("ref") if is_group else node.get("type") or node.get("base") or node.get("itemType")
        kinds = ["attributeGroup"] if is_group else ["complexType", "simpleType"]
        named = [declared[_XS + kind, wanted] for kind in kinds if wanted and (_XS + kind, wanted) in declared]
        for part in (*named, *node.iterchildren(etree.Element)):
            if part.tag == _XS + tag:
                yield part
            elif part.tag not in (f"{_XS}element", f"{_XS}attribute"):
                yield from own(part, tag)

    language = stem.partition("-")[0]
    for element in (one for root in roots for one in root.iter(f"{_XS}element")):
        if (name := element.get("name")) is None or name in _BETWEEN_SERVICES or element.get("abstract"):
            continue
        yield f"{language} <{name}>"
        for attribute in (one for one in own(element, "attribute") if one.get("name") not in _BETWEEN_SERVICES):
            yield (line := f"{language} <{name}> {attribute.get('name')}")
            patterns = [one.get("value") for one in own(attribute, "pattern") if _CHOICES.fullmatch(one.get("value"))]
            choices = [*patterns, *(one.get("value") for one in own(attribute, "enumeration"))]
            yield from (f"{line}={choice}" for some in choices for choice in some.split("|"))


def _model():
    for name, own in STANDARD.items():
        inherited = STANDARD[own.parent].attributes if own.parent else ()
        yield f"class {name}"
        yield from (f"class {name} {attribute}" for attribute in own.attributes if attribute not in inherited)
    for kind in vars(errors).values():
        if isinstance(kind, type) and issubclass(kind, errors.NexusError):
            yield f"error {kind.code} {status_of(kind(''))}"
    yield from (f"scope {scope}" for scope in SCOPES)


def _python():
    yield from (f"python nexus.{name}" for name in nexus.__all__ if getattr(nexus, name))
    for name in client.__all__:
        yield from _members(f"python nexus.client.{name}", getattr(client, name))
    for follower in (Follower, AsyncFollower):
        yield from _signature(f"python {follower.__name__}.at", follower.at)
    yield from (f"python select({keyword})" for keyword in Options.__annotations__)
    yield from (f"python update({keyword})" for keyword in Dated.__annotations__)


def _members(name, value):
    if not isinstance(value, type):
        yield from _signature(name, value)
        return
    yield name
    if value in (client.Client, client.AsyncClient):
        yield from _signature(name, value)
    if is_dataclass(value) and value is not client.Where:
        yield from (f"{name}.{field.name}" for field in fields(value))
    for member, held in vars(value).items():
        if not member.startswith("_"):
            yield from _signature(f"{name}.{member}", held) if inspect.isfunction(held) else [f"{name}.{member}"]


def _signature(name, function):
    yield name
    for one in inspect.signature(function).parameters.values():
        if one.name != "self" and one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            yield f"{name}({one.name})"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        present, before = names(Path(scratch)), released() if RELEASED.exists() else set()
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(before | present)), "utf-8")
    print(f"{len(present - before)} added", *(f"lost: {line}" for line in sorted(before - present)), sep="\n")
