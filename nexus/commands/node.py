"""`nexus node`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from nexus.commands.options import LOOPBACK, Host, Port


def node(
    port: Port = 8000,
    host: Host = LOOPBACK,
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
    import platformdirs

    from federation.app import create_node_app
    from service_interface.listener import Listener
    from service_interface.tokens import own_token

    listener = Listener.bind(host, port)
    data = data or platformdirs.user_data_path("nexus") / f"node-{listener.socket.getsockname()[1]}"
    app = create_node_app(data, token=own_token(), deadline_s=deadline, matching=matching, allow_partial=allow_partial)
    print(f"Node at {listener.url}", file=sys.stderr, flush=True)
    listener.run(app)
