"""Reads OpenStreetMap files, PBF or XML, including extracts that cut ways and relations at their edge."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import osmium
import shapely

from awm.errors import BadInput
from awm.model.classes import check_types, is_a
from awm.model.objects import Record
from spatial_model_server.readers import osm_tags
from spatial_model_server.readers.contract import Batch, Options, Report, batched
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.readers.osm_tags import Tags

ATTRIBUTION = "© OpenStreetMap contributors (ODbL)"
_CUT = "cut at the edge of the extract"

_Position = tuple[float, float]


class _Vertex(NamedTuple):
    node: int
    position: _Position | None


class _Relation(NamedTuple):
    id: str
    tags: Tags
    members: list[tuple[str, int, str]]
    """Each member's type, id and role."""


def read(path: Path, options: Options, mapper: Mapper, report: Report) -> Iterator[Batch]:
    check_types(options.types, ())
    report.attribution = ATTRIBUTION
    try:
        records = _File(path, options.types, report).records()
        yield from batched(records if options.mapping.is_empty else map(mapper.adjusted, records))
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise BadInput(f"{path.name} is not a readable OpenStreetMap file: {error}") from None


@dataclass
class _File:
    """Relations, nodes and ways are read in passes of their own, so the file may be in any order."""

    path: Path
    types: tuple[str, ...]
    report: Report
    _locations: Any = field(default_factory=lambda: osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem")))
    _new_nodes: dict[int, _Position] = field(default_factory=dict)
    _members: dict[int, list[_Vertex] | None] = field(default_factory=dict)
    _restrictions: defaultdict[int, list[_Relation]] = field(default_factory=lambda: defaultdict(list))

    def records(self) -> Iterator[Record]:
        self._locations.ignore_errors()
        areas = list(self._area_relations())
        yield from self._nodes()
        yield from self._ways()
        for relation in areas:
            yield from self._multipolygon(relation)

    @cached_property
    def _is_pbf(self) -> bool:
        with self.path.open("rb") as file:
            return b"OSMHeader" in file.read(20)

    @property
    def _file(self) -> Any:
        return osmium.io.File(str(self.path), "pbf" if self._is_pbf else "osm")

    def _pass(self, kind: Any, *filters: Any) -> Any:
        return reduce(osmium.FileProcessor.with_filter, filters, osmium.FileProcessor(self._file, kind))

    def _area_relations(self) -> Iterator[_Relation]:
        for found in self._pass(osmium.osm.RELATION):
            members = [(member.type, member.ref, member.role) for member in found.members]
            relation = _Relation(f"relation/{found.id}", dict(found.tags), members)
            ways = [(ref, role) for kind, ref, role in members if kind == "w"]
            if relation.tags.get("type") in ("multipolygon", "boundary"):
                self._members.update(dict.fromkeys(ref for ref, _ in ways))
                yield relation
            elif relation.tags.get("type", "").startswith("restriction"):
                for ref in (ref for ref, role in ways if role == "from"):
                    self._restrictions[ref].append(relation)
            elif not self.types:
                self.report.skipped.add("a relation that is not an area", relation.id)

    def _nodes(self) -> Iterator[Record]:
        # Editors give new nodes negative ids, which osmium's index cannot hold. They save XML, never PBF.
        tagged_only = [osmium.filter.EmptyTagFilter()] if self._is_pbf else []
        for node in self._pass(osmium.osm.NODE, self._locations, *tagged_only):
            position = (node.lon, node.lat) if node.location.valid() else None
            if node.id < 0 and position:
                self._new_nodes[node.id] = position
            if osm_tags.says_something(tags := dict(node.tags)):
                yield from self._records(f"node/{node.id}", tags, position and shapely.Point(position), 0)

    def _ways_have_positions(self) -> bool:
        """Overpass's `out geom` writes positions into the ways, and leaves their nodes out."""
        for way in self._pass(osmium.osm.WAY):
            return any(node.location.valid() for node in way.nodes)
        return False

    def _ways(self) -> Iterator[Record]:
        for way in self._pass(osmium.osm.WAY, *([] if self._ways_have_positions() else [self._locations])):
            vertices = [
                _Vertex(n.ref, (n.lon, n.lat) if n.location.valid() else self._new_nodes.get(n.ref)) for n in way.nodes
            ]
            if way.id in self._members:
                self._members[way.id] = vertices
            if not osm_tags.says_something(tags := dict(way.tags)):
                continue
            is_area = len(vertices) > 3 and vertices[0].node == vertices[-1].node and osm_tags.is_area(tags)
            geometry = _polygon(vertices) if is_area else _line(vertices)
            cut = not all(vertex.position for vertex in vertices)
            for record in self._records(f"way/{way.id}", tags, geometry, 1 + is_area, cut):
                if turns := [_turn(relation, vertices) for relation in self._restrictions.get(way.id, ())]:
                    record.attributes["turnRestrictions"] = turns
                yield record

    def _multipolygon(self, relation: _Relation) -> Iterator[Record]:
        ways = [(self._members[ref], role == "inner") for kind, ref, role in relation.members if kind == "w"]
        outers, inners = (_rings([way for way, inner in ways if way and inner == side]) for side in (False, True))
        geometry = None
        if outers:
            # An island in a hole is an outer ring again, so each ring flips what is inside it.
            flipped = reduce(shapely.symmetric_difference, outers + inners)
            geometry = _polygonal(shapely.intersection(flipped, shapely.union_all(outers)))
        tags = {key: value for key, value in relation.tags.items() if key != "type"}
        cut = not all(way and all(vertex.position for vertex in way) for way, _ in ways)
        return self._records(relation.id, tags, geometry, 2, cut)

    def _records(self, own_id: str, tags: Tags, geometry: Any, dimension: int, cut: bool = False) -> Iterator[Record]:
        kind = osm_tags.kind_of(tags, dimension)
        if is_a(kind.class_path, self.types):
            if geometry is None:
                self.report.skipped.add("too little of it is in the extract" if cut else "no geometry", own_id)
                return
            if cut:
                self.report.repaired.add(_CUT, own_id)
            yield Record(own_id, kind.class_path, geometry, osm_tags.attributes_of(tags, kind))
        # A building that is tagged as a museum is two things, and a query for either must find it.
        tenant = kind.class_path in ("Building", "Room") and osm_tags.tenant_of(tags)
        if tenant and geometry is not None and is_a(tenant.class_path, self.types):
            point = shapely.point_on_surface(shapely.make_valid(geometry))
            yield Record(f"{own_id}/place", tenant.class_path, point, osm_tags.attributes_of(tags, tenant))


def _line(vertices: list[_Vertex]) -> Any:
    """Where nodes are missing the line has a gap, not a short cut."""
    runs = [[v.position for v in run] for known, run in groupby(vertices, lambda v: bool(v.position)) if known]
    lines = [run for run in runs if len(run) > 1]
    return None if not lines else shapely.LineString(lines[0]) if len(lines) == 1 else shapely.MultiLineString(lines)


def _polygon(vertices: list[_Vertex]) -> Any:
    positions = [vertex.position for vertex in vertices if vertex.position]
    return shapely.Polygon(positions) if len(set(positions)) > 2 else None


def _polygonal(geometry: Any) -> Any:
    parts = [part for part in shapely.get_parts(geometry) if part.area]
    return shapely.union_all(parts) if parts else None


def _rings(ways: list[list[_Vertex]]) -> list[Any]:
    """Join ways end to end, and return the area inside each chain that closes."""
    rings, open_ends = [], dict[int, list[_Vertex]]()
    for way in ways:
        chain = way
        for _ in range(2):
            chain = chain[::-1]
            if chain[0].node != chain[-1].node and (other := open_ends.get(chain[-1].node)):
                del open_ends[other[0].node], open_ends[other[-1].node]
                chain += (other if other[0].node == chain[-1].node else other[::-1])[1:]
        if chain[0].node != chain[-1].node:
            open_ends[chain[0].node] = open_ends[chain[-1].node] = chain
        elif (polygon := _polygon(chain)) is not None:
            rings.append(shapely.make_valid(polygon, method="structure", keep_collapsed=False))
    return rings


def _turn(relation: _Relation, vertices: list[_Vertex]) -> dict[str, Any]:
    """Describe a turn restriction from a way: its tags, the ways it passes and leads to, and its junction."""
    turn: dict[str, Any] = {key: value for key, value in relation.tags.items() if key != "type"}
    if "restriction" in turn:  # an older way names the vehicle in the type, as in restriction:hgv
        turn[relation.tags["type"]] = turn.pop("restriction")
    for role in ("via", "to"):
        turn[role] = [f"way/{ref}" for kind, ref, own in relation.members if kind == "w" and own == role]
    via_nodes = {ref for kind, ref, role in relation.members if kind == "n" and role == "via"}
    junction = next((vertex.position for vertex in vertices if vertex.node in via_nodes), None)
    return turn | ({"at": list(junction)} if junction else {})
