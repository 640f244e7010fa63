"""`nexus serve`."""

import sys
from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from nexus.commands import history, options, scaling
from nexus.commands.options import LOOPBACK


def serve(
    source: Annotated[str, typer.Argument(help="A store, a data file, wfs:URL, ogcapi:URL or postgresql://...")],
    port: options.Port = 8001,
    host: options.Host = LOOPBACK,
    name: options.Name = None,
    register: options.Register = None,
    url: options.PublicUrl = None,
    workers: scaling.Workers = 1,
    replica: options.Replica = False,
    file_type: options.FileType = None,
    crs: options.FileCrs = None,
    mapping: options.MappingFile = None,
    layer: options.Layers = None,
    swap_axes: options.SwapAxes = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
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
    from awm.errors import BadInput
    from awm.geometry.boxes import Box
    from awm.model.areas import WritePolicy
    from awm.model.classes import name_of
    from awm.model.locators import check_name
    from awm.source import Source
    from nexus.commands.files import file_options, open_served
    from nexus.commands.joining import membership
    from service_interface.app import Companion
    from service_interface.listener import Listener
    from service_interface.provider import create_provider_app
    from service_interface.tokens import own_token
    from service_interface.workers.sharing import shared
    from service_interface.workers.supervisor import fork_workers
    from spatial_model_server import opening, wrappers
    from spatial_model_server.loading import AreaSettings
    from spatial_model_server.source import StoreSource
    from spatial_model_server.warming import warming

    if (accept or bbox) and not writable:
        raise BadInput("--accept and --bbox limit writes, so they need --writable")
    if replica and not register:
        raise BadInput("--replica says how to join a node, so it needs --register")
    is_wrapped = opening.is_wrapped(source, names_layers=bool(layer), writable=writable)
    if is_wrapped and writable:
        raise BadInput("a wrapped service is only read, so it cannot be --writable; ?store=NAME names a store")
    if is_wrapped and workers != 1:
        raise BadInput("a wrapper learns its areas as it answers, so it runs in one process; leave out --workers")
    name = check_name(name or (wrappers if is_wrapped else opening).default_name(source), "a server")
    reading = file_options(file_type, crs, mapping, layer, swap_axes, encoding, decimal, date_order)
    token, listener = own_token(), Listener.bind(host, port)
    worker = fork_workers(workers)
    joining = membership(register, url, listener, token) if worker.is_first else None
    joining = joining and replace(joining, replica=replica)

    def run(served: Source, *companions: Companion) -> None:
        app = create_provider_app(served, name=name, token=token, membership=joining, companions=companions)
        if worker.is_first:
            print(f"Server {name!r} at {listener.url}", file=sys.stderr, flush=True)
        listener.run(shared(app, worker))

    if is_wrapped:
        wrapper = wrappers.open_wrapper(source, name, reading, priority, attribution)
        print(*wrapper.summary, sep="\n", file=sys.stderr)
        run(wrapper.source, wrapper.companion)
        return
    # A store's objects have their classes already, so there --type can only mean what it takes.
    accepted = options.names(accept or (file_type if opening.is_store(source) else None))
    writes = WritePolicy(tuple(map(name_of, accepted)), Box.parse(bbox) if bbox else None) if writable else None
    area = AreaSettings(attribution=attribution, keep_history=keep_history, valid_from=valid_from, valid_to=valid_to)
    with open_served(opening.for_this_worker(source, writable=writable), reading, area, writable=writable) as store:
        run(StoreSource(store, name, priority, writes), partial(warming, store, name))
