"""A warm route across a city through a node, against networkx's search on the ready graph and a plain query.

The peer's graph is the node's own, from `/network`, and already in memory. The allowance for a route is three
such searches and one query for 1,000 streets through the same node.
"""

import argparse
import os
import random
import secrets
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import networkx as nx

from awm.geometry.metres import GEOD

MONACO = Path(__file__).parents[2] / "shared/data/city/monaco.osm.pbf"
_QUERY = '<awql><select type="Street" limit="1000"/></awql>'
_REPEATS = 5
_START_S = 120


@contextmanager
def node_over(file: Path) -> Iterator[httpx.Client]:
    """Run a node and one server of a file, each in a process of its own."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    url, environment = f"http://127.0.0.1:{port}", os.environ | {"NEXUS_TOKEN": secrets.token_hex()}
    with ExitStack() as stack:
        data = stack.enter_context(tempfile.TemporaryDirectory())
        for command in (
            ["node", "--port", port, "--data", data],
            ["serve", str(file), "--port", "0", "--register", url],
        ):
            process = subprocess.Popen(
                [sys.executable, "-m", "nexus", *command], env=environment, stderr=subprocess.DEVNULL
            )
            stack.callback(stack.enter_context(process).terminate)
        client = stack.enter_context(httpx.Client(base_url=url, timeout=_START_S, trust_env=False))
        end = time.monotonic() + _START_S
        while time.monotonic() < end:
            with suppress(httpx.TransportError):
                if client.get("/areas").json()["areas"]:
                    yield client
                    return
            time.sleep(0.2)
        sys.exit(f"no server of {file} came up")


def ready_graph(client: httpx.Client, mode: str) -> Any:
    """Return the largest piece of the network in which every node reaches every other."""
    network = client.get("/network", params={"bbox": "-180,-90,180,90", "mode": mode, "f": "geojson"}).json()
    graph: Any = nx.DiGraph()
    numbers = {feature["id"]: number for number, feature in enumerate(network["features"])}
    for feature in sorted(network["features"], key=lambda feature: -feature["properties"].get("length_m", 0)):
        facts = feature["properties"]
        if feature["featureType"] == "NavigationNode":
            graph.add_node(numbers[feature["id"]], at=feature["geometry"]["coordinates"])
        else:
            ends = numbers[facts["fromNode"]], numbers[facts["toNode"]]
            graph.add_edges_from([ends] if facts["oneway"] else [ends, ends[::-1]], weight=facts["length_m"])
    return graph.subgraph(max(nx.strongly_connected_components(graph), key=len)).copy()


def far_pairs(graph: Any, count: int) -> list[list[int]]:
    """Pick the farthest fifth of random pairs of junctions."""
    chance, junctions = random.Random(1), [node for node in sorted(graph) if graph.degree(node) > 4]
    pairs = [chance.sample(junctions, 2) for _ in range(5 * count)]
    return sorted(pairs, key=lambda pair: GEOD.inv(*graph.nodes[pair[0]]["at"], *graph.nodes[pair[1]]["at"])[2])[
        -count:
    ]


def median_ms(work: Callable[[], object]) -> float:
    times = []
    for _ in range(_REPEATS):
        start = time.perf_counter()
        work()
        times.append((time.perf_counter() - start) * 1000)
    return statistics.median(times)


def measure(client: httpx.Client, mode: str, count: int) -> None:
    graph = ready_graph(client, mode)
    rows, lengths_m = [], []
    for pair in far_pairs(graph, count):
        start, end = ("{},{}".format(*graph.nodes[node]["at"]) for node in pair)
        route = partial(client.get, "/route", params={"from": start, "to": end, "mode": mode, "f": "geojson"})
        search = partial(nx.bidirectional_dijkstra, graph, *pair)
        lengths_m.append((route().raise_for_status().json()["properties"]["length_m"], search()[0]))
        rows.append((median_ms(route), median_ms(search), median_ms(partial(client.post, "/awql", content=_QUERY))))
    if any(ours < theirs - 0.5 for ours, theirs in lengths_m):
        sys.exit(f"a route is shorter than the network allows: {lengths_m}")
    ratios = sorted(route_ms / (3 * search_ms + query_ms) for route_ms, search_ms, query_ms in rows)
    route_ms, search_ms, query_ms = map(statistics.median, zip(*rows, strict=True))
    equal = sum(abs(ours - theirs) <= 0.5 for ours, theirs in lengths_m)
    print(f"{mode}: {len(graph):,} nodes, routes of {statistics.median(ours for ours, _ in lengths_m):,.0f} m")
    print(f"  route {route_ms:.1f} ms, networkx {search_ms:.1f} ms, 1,000 objects {query_ms:.1f} ms")
    print(f"  route / allowance: {statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")
    print(f"  {equal} of {count} lengths are equal; the peer knows no turn restrictions and waits for no lift")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=MONACO, help="a file with streets")
    parser.add_argument("--size", type=int, default=30, help="routes for each mode")
    arguments = parser.parse_args()
    if not arguments.file.exists():
        sys.exit(f"{arguments.file} does not exist; name a file with streets, such as an OpenStreetMap extract")
    with node_over(arguments.file) as client:
        for mode in ("walk", "bike", "car"):
            measure(client, mode, arguments.size)


if __name__ == "__main__":
    main()
