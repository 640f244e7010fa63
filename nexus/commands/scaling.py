"""The options that take a service beyond one core and one machine."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

if TYPE_CHECKING:
    from service_interface.postgres import Database

Workers = Annotated[
    int, typer.Option(min=0, max=256, metavar="N", help="How many processes serve the port; 0 is one for each core.")
]
NodeData = Annotated[
    str | None,
    typer.Option(metavar="DIR", help="Where the register is kept. By default, in your data folder, by port."),
]
NodeDatabase = Annotated[
    str | None,
    typer.Option(
        metavar="postgresql://...", help="Keep the register, decisions and tokens there, shared with other nodes."
    ),
]


class NodeHome(NamedTuple):
    """Where a node keeps its state, and the name that goes with that."""

    folder: Path
    database: "Database | None"
    default_name: str


def node_home(data: str | None, address: str | None, port: int) -> NodeHome:
    """Read `--data` and `--database`. An address given for the folder is taken as the database's."""
    import hashlib
    import socket
    from contextlib import closing

    import platformdirs

    from awm.errors import BadInput
    from federation.register.storage import FORMAT, RegisterFile

    if data and "://" in data:
        if address:
            raise BadInput("with --database, --data is the folder for what the node keeps to itself")
        data, address = None, data
    folder = Path(data) if data else platformdirs.user_data_path("nexus") / f"node-{port}"
    database, identity = None, f"{socket.gethostname()} {folder.resolve()}"
    if address:
        from service_interface.postgres import Database

        with closing(database := Database(address, "register")):
            RegisterFile(database)
            identity = database.identity(FORMAT.name)
    folder.mkdir(parents=True, exist_ok=True)
    # Loops are noticed by name, so nodes get the same one exactly if they have the same register.
    return NodeHome(folder, database, "node-" + hashlib.sha256(identity.encode()).hexdigest()[:8])
