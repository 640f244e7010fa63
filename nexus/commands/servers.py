"""`nexus servers`."""

import sys
from typing import Annotated, Any

import typer

from nexus.commands.calling import call


def servers(
    node_url: Annotated[str, typer.Argument(metavar="NODE_URL", help="The node's address.")],
    remove: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take a server that is gone for good out of the register.")
    ] = None,
) -> None:
    """List the servers that a node knows.

    Example: nexus servers http://127.0.0.1:8000
    """
    from urllib.parse import quote

    from nexus.commands.table import print_table

    if remove is not None:
        call("DELETE", node_url, f"/register/servers/{quote(remove, safe='')}")
        print(f"Removed {remove}. If it still runs with --register, it joins again.", file=sys.stderr)
        return
    listed = call("GET", node_url, "/register/servers?f=json", expecting="servers")["servers"]
    header = ["name", "status", "url", "writable", "areas", "objects", "classes"]
    print_table(header, [row for server in listed for row in _rows(server)])
    if away := [server["name"] for server in listed if server["status"] == "unreachable"]:
        print(f"Answers that need {', '.join(away)} are partial. --remove NAME takes a server out.", file=sys.stderr)


def _rows(server: dict[str, Any]) -> list[list[str]]:
    """Return a server's row, and below it one for each of its replicas."""
    from awm.model.classes import name_of

    areas, replicas = server["areas"], server["replicas"] if len(server["replicas"]) > 1 else []
    classes = [pair for area in areas for pair in area.get("classes", {}).items()]
    count = sum(summary["count"] for _, summary in classes)
    own = [
        server["name"],
        server["status"],
        f"{len(replicas)} replicas" if replicas else server["url"],
        "yes" if server["writable"] else "no",
        str(len(areas)),
        "live" if not count and any(area.get("live") for area in areas) else f"{count:,}",
        ", ".join(dict.fromkeys(name_of(path) for path, _ in classes)),
    ]
    return [own, *(["", replica["status"], replica["url"], "", "", "", ""] for replica in replicas)]
