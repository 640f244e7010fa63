"""`nexus servers`."""

from typing import Annotated, Any

import typer


def servers(node_url: Annotated[str, typer.Argument(metavar="NODE_URL")]) -> None:
    """List the servers that a node knows.

    Example: nexus servers http://127.0.0.1:8000
    """
    import asyncio

    import msgspec

    from awm.errors import SourceFailed
    from awm.model.classes import name_of
    from nexus.commands.table import print_table
    from service_interface.http import Http, service_url

    async def fetch() -> Any:
        async with Http() as http:
            reply = await http.request("GET", f"{service_url(node_url)}/register/servers?f=json", timeout_s=30)
        try:
            return msgspec.json.decode(reply.body)["servers"]
        except (msgspec.MsgspecError, KeyError, TypeError):
            raise SourceFailed(f"{node_url} does not answer as a Nexus node") from None

    rows = []
    for server in asyncio.run(fetch()):
        classes = [pair for area in server["areas"] for pair in area.get("classes", {}).items()]
        count = sum(summary["count"] for _, summary in classes)
        names = ", ".join(dict.fromkeys(name_of(path) for path, _ in classes))
        writable = "yes" if server["writable"] else "no"
        rows.append(
            [
                server["name"],
                server["status"],
                server["url"],
                writable,
                str(len(server["areas"])),
                f"{count:,}",
                names,
            ]
        )
        if len(replicas := server.get("replicas", ())) > 1:
            rows[-1][2] = f"{len(replicas)} replicas"
            rows += [["", replica["status"], replica["url"], "", "", "", ""] for replica in replicas]
    print_table(["name", "status", "url", "writable", "areas", "objects", "classes"], rows)
