"""`nexus node`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from nexus.commands.options import LOOPBACK, Host, Name, Port, PublicUrl, Register


def node(
    port: Port = 8000,
    host: Host = LOOPBACK,
    name: Name = None,
    register: Register = None,
    url: PublicUrl = None,
    data: Annotated[
        Path | None,
        typer.Option(help="Where the register is kept. By default, in your data folder, by port."),
    ] = None,
    deadline: Annotated[
        float, typer.Option(min=0.01, max=3600, help="Seconds that a query may wait for servers.")
    ] = 10.0,
    matching: Annotated[bool, typer.Option(help="Fuse look-alike objects, and not only declared ones.")] = True,
    allow_partial: Annotated[
        bool, typer.Option("--allow-partial", help="Let WFS, WMS and OGC API answer without a source that is down.")
    ] = False,
) -> None:
    """Run a federation node, with its register and the map viewer.

    Example: nexus node --port 8000 --data ./node
    """
    import hashlib
    import socket

    import platformdirs

    from awm.model.locators import check_name
    from federation.app import create_node_app
    from nexus.commands.joining import membership
    from service_interface.listener import Listener
    from service_interface.tokens import own_token

    listener = Listener.bind(host, port)
    data = data or platformdirs.user_data_path("nexus") / f"node-{listener.socket.getsockname()[1]}"
    # Loops are noticed by name, so no two nodes may get the same one by default.
    name = name or "node-" + hashlib.sha256(f"{socket.gethostname()} {data.resolve()}".encode()).hexdigest()[:8]
    token = own_token()
    app = create_node_app(
        data,
        token=token,
        name=check_name(name, "a node"),
        deadline_s=deadline,
        matching=matching,
        allow_partial=allow_partial,
        membership=membership(register, url, listener, token),
    )
    print(f"Node at {listener.url}", file=sys.stderr, flush=True)
    listener.run(app)
