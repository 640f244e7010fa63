"""`nexus serve`."""

from typing import Annotated

import typer

from awm.errors import BadInput
from nexus.commands import history, options, scaling
from nexus.commands.file_flags import NO_FLAGS, FileFlags, FileTypes, with_file_flags
from nexus.commands.options import LOOPBACK


@with_file_flags
def serve(
    source: Annotated[str, typer.Argument(help="A store, a data file, wfs:URL, ogcapi:URL or postgresql://...")],
    port: options.Port = 8001,
    host: options.Host = LOOPBACK,
    name: options.Name = None,
    register: options.Register = None,
    url: options.PublicUrl = None,
    workers: scaling.Workers = 1,
    replica: options.Replica = False,
    types: FileTypes = None,
    flags: FileFlags = NO_FLAGS,
    attribution: options.Attribution = None,
    keep_history: history.KeepHistory = None,
    valid_from: history.ValidFrom = None,
    valid_to: history.ValidTo = None,
    priority: Annotated[int, typer.Option(help="The higher wins when representations are fused.")] = 0,
    writable: Annotated[bool, typer.Option("--writable", help="Take writes from holders of the token.")] = False,
    accept: Annotated[str | None, typer.Option(metavar="CLASSES", help="Take writes of these classes only.")] = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Take writes within this box only.")] = None,
) -> None:
    """Publish a store, a data file or an existing service as a spatial model server. Changes are picked up.

    Example: nexus serve shops.geojson --type Shop --port 8001 --register http://127.0.0.1:8000

    Example: nexus serve wfs:https://example.org/wfs --layer buildings --type Building
    """
    if (accept or bbox) and not writable:
        raise BadInput("--accept and --bbox limit writes, so they need --writable")
    if replica and not register:
        raise BadInput("--replica says how to join a node, so it needs --register")

    from nexus.commands import serving
    from spatial_model_server.loading import AreaSettings

    area = AreaSettings(attribution=attribution, keep_history=keep_history, valid_from=valid_from, valid_to=valid_to)
    writes = serving.write_policy(source, accept, types, bbox) if writable else None
    offer = serving.Offer(source, name, flags.parsed(types), area, priority, writes)
    flags.warn_if_unused(source)
    serving.publish(offer, serving.Placement(host, port, workers, register, url, replica))
