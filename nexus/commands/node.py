"""`nexus node`."""

import sys
from dataclasses import replace
from typing import Annotated

import typer

from nexus.commands import scaling
from nexus.commands.options import LOOPBACK, Host, Name, Port, PublicUrl, Register, Replica


def node(
    port: Port = 8000,
    host: Host = LOOPBACK,
    name: Name = None,
    register: Register = None,
    url: PublicUrl = None,
    replica: Replica = False,
    data: scaling.NodeData = None,
    database: scaling.NodeDatabase = None,
    workers: scaling.Workers = 1,
    deadline: Annotated[
        float, typer.Option(min=0.01, max=3600, metavar="SECONDS", help="How long a query may wait for servers.")
    ] = 10.0,
    matching: Annotated[bool, typer.Option(help="Fuse look-alike objects, and not only declared ones.")] = True,
    allow_partial: Annotated[
        bool, typer.Option("--allow-partial", help="Let WFS, WMS and OGC API answer without a source that is down.")
    ] = False,
) -> None:
    """Run a federation node, with its register and the map viewer.

    Example: nexus node --port 8000 --data ./node
    """
    from awm.errors import BadInput
    from awm.model.locators import check_name
    from federation.app import create_node_app
    from nexus.commands.joining import membership
    from service_interface.listener import Listener
    from service_interface.tokens import own_token
    from service_interface.workers.sharing import shared
    from service_interface.workers.supervisor import fork_workers

    if replica and not register:
        raise BadInput("--replica says how to join a node, so it needs --register")
    listener = Listener.bind(host, port)
    worker = fork_workers(workers)
    home = scaling.node_home(data, database, listener.socket.getsockname()[1])
    name = name or home.default_name
    token = own_token()
    joining = membership(register, url, listener, token) if worker.is_first else None
    app = create_node_app(
        home.folder,
        database=home.database,
        token=token,
        name=check_name(name, "a node"),
        deadline_s=deadline,
        matching=matching,
        allow_partial=allow_partial,
        membership=joining and replace(joining, replica=replica),
    )
    if worker.is_first:
        print(f"Node at {listener.url}", file=sys.stderr, flush=True)
    listener.run(shared(app, worker))
