"""A network as `NavigationNode` and `NavigationEdge` objects, whose ids do not depend on the window."""

import hashlib
from typing import Any

import numpy as np
import shapely

from awm.errors import TooLarge
from awm.geometry.boxes import Box
from awm.model import locators
from awm.model.objects import Array, Objects, Record
from awm.query.conditions import Relates
from awm.query.tree import LARGEST_PAGE
from federation.services.navigation.network import Network
from federation.services.navigation.region import Region, Unproven
from federation.services.navigation.rules import Mode


def network_objects(region: Region, box: Box, node_name: str, mode: Mode) -> Objects:
    """Return the edges that meet a box, and their nodes. A one-way edge is drawn in its direction."""
    network = region.network
    if not len(network.lines):
        return Objects.of([])
    owners = np.repeat(np.arange(len(network.lines)), np.diff(network.starts))
    lines = shapely.linestrings(network.lonlat[network.chain], indices=owners)
    edges = np.flatnonzero(
        Relates("intersects", box.geometry()).matches(Objects.of(Record("", "", g, {}) for g in lines))
    )
    if region.rim[edges].any():
        raise Unproven
    if len(edges) > LARGEST_PAGE:
        raise TooLarge(f"the box holds more than {LARGEST_PAGE:,} navigation edges; ask for a smaller one")
    prefix = locators.area_prefix(locators.name_from(node_name), f"network-{mode}")
    degrees, lengths_m = np.bincount(network.tails), network.lengths_m.tolist()
    records: dict[str, Record] = {}
    for edge in edges.tolist():
        way = network.ways[network.edge_ways[edge]]
        nodes = network.nodes_of(2 * edge + (way.direction == -1))
        ends = [_node(network, prefix, nodes, end, degrees[nodes[end]] == 1) for end in (0, -1)]
        attributes: dict[str, Any] = {"name": way.name, "kind": way.kind}
        attributes = {name: value for name, value in attributes.items() if value} | {
            "fromNode": ends[0].id,
            "toNode": ends[1].id,
            "length_m": round(lengths_m[edge], 3),
            "duration_s": round(lengths_m[edge] / way.speed_ms + way.delay_s, 2),
            "oneway": bool(way.direction),
            "derivedFrom": way.locator,
        }
        own_id = _id(prefix + "edge/", way.locator, ends[0].id, ends[1].id, network.lonlat[nodes].round(6).tolist())
        edge_record = Record(own_id, "NavigationEdge", shapely.linestrings(network.lonlat[nodes]), attributes)
        records |= {record.id: record for record in (edge_record, *ends)}
    return Objects.of(records[own_id] for own_id in sorted(records))


def _node(network: Network, prefix: str, nodes: Array, end: int, dead_end: bool) -> Record:
    """The two sides of a barrier are at one position, so a dead end is also named by where it is reached from."""
    position, level = network.lonlat[nodes[end]], float(network.levels[nodes[end]])
    side = network.lonlat[nodes[-2 if end else 1]].round(7).tolist() if dead_end else None
    own_id = _id(prefix + "node/", position.round(7).tolist(), level, side)
    return Record(own_id, "NavigationNode", shapely.Point(position), {"level": level})


def _id(prefix: str, *facts: object) -> str:
    return prefix + hashlib.blake2b(repr(facts).encode(), digest_size=8).hexdigest()
