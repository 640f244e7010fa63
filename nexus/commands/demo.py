"""`nexus demo`."""

from pathlib import Path
from typing import Annotated

import typer

from nexus.commands.options import Port


def demo(
    port: Port = 8000,
    data: Annotated[
        Path | None, typer.Option(help="Where the demo keeps its stores. By default, in your data folder.")
    ] = None,
) -> None:
    """Run a node and several servers on OpenStreetMap data of central Helsinki, until Ctrl-C."""
    import platformdirs

    from nexus.demo.run import run

    run(port, data or platformdirs.user_data_path("nexus") / "demo")
