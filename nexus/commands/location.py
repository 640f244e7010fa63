"""`nexus location`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nexus.commands import options, scaling
from nexus.commands.options import LOOPBACK

if TYPE_CHECKING:
    from location_service.settings import Settings
    from service_interface.listener import Listener

_Data = Annotated[
    Path | None, typer.Option(help="Where positions and fences are kept. By default, in your data folder, by port.")
]
_Name = Annotated[
    str | None,
    typer.Option(
        help="The service's name in locators and answers. "
        "By default, location-PORT, by the port first used; with --redis, location."
    ),
]
_Redis = Annotated[
    str | None,
    typer.Option(metavar="redis://...", help="Keep the positions there, shared by all processes of this name."),
]
_FOR_EVER_S = 1e10
"""Three centuries. Redis's scripts and the processes' terms need a finite number."""


def location(
    port: options.Port = 8002,
    host: options.Host = LOOPBACK,
    data: _Data = None,
    name: _Name = None,
    register: options.Register = None,
    url: options.PublicUrl = None,
    redis: _Redis = None,
    workers: scaling.Workers = 1,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="The area served. By default, the world.")] = None,
    public: Annotated[
        str | None, typer.Option(metavar="CLASSES", help="Classes that need no token to be read, such as Vehicle/Tram.")
    ] = None,
    expire: Annotated[
        float, typer.Option(min=0.1, metavar="SECONDS", help="Forget an object that has been silent for this long.")
    ] = 3600.0,
    keep_history: Annotated[
        str,
        typer.Option(metavar="DURATION", help="Remember a fix for this long after it came: 12h, 30d, forever or 0."),
    ] = "7d",
    gap: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="Between two fixes farther apart, the way is unknown.")
    ] = 7200.0,
    attribution: options.Attribution = None,
) -> None:
    """Run a location service: positions in, queries and events out.

    Example: nexus location --port 8002 --public Vehicle --register http://127.0.0.1:8000
    """
    from awm.errors import BadInput

    if workers != 1 and redis is None:
        raise BadInput("several workers share their positions through Redis, so --workers needs --redis ADDRESS")

    import platformdirs

    from awm.geometry.boxes import WORLD, Box
    from awm.model.locators import check_name
    from location_service.settings import Settings
    from service_interface.listener import Listener
    from spatial_model_server.history.retention import read_keep_s

    listener = Listener.bind(host, port)
    by_port = f"location-{listener.socket.getsockname()[1]}"
    data = data or platformdirs.user_data_path("nexus") / by_port
    settings = Settings(
        data=data,
        name=check_name(name or ("location" if redis is not None else _first_name(data, by_port)), "a server"),
        box=Box.parse(bbox) if bbox else WORLD,
        public=options.names(public),
        expiry_s=expire,
        attribution=attribution or "",
        retention_s=min(read_keep_s(keep_history), _FOR_EVER_S),
        gap_s=gap,
        redis=redis,
    )
    _serve(settings, listener, register, url, workers)


def _serve(settings: "Settings", listener: "Listener", register: str | None, url: str | None, workers: int) -> None:
    import asyncio

    from location_service.app import create_location_app
    from nexus.commands.joining import membership
    from service_interface.tokens import own_token
    from service_interface.workers.supervisor import fork_workers

    token = own_token()
    joining = membership(register, url, listener, token)
    if settings.redis is not None:
        from location_service.shared import terms

        asyncio.run(terms.check(settings))
    worker = fork_workers(workers)
    app = create_location_app(settings, token=token, membership=joining)
    if worker.is_first:
        print(f"Location service {settings.name!r} at {listener.url}", file=sys.stderr, flush=True)
    listener.run(app)


def _first_name(data: Path, name: str) -> str:
    """A service that comes back on another port is still the same one to its node, and its locators stay."""
    data.mkdir(parents=True, exist_ok=True)
    if not ((kept := data / "name").exists() and kept.stat().st_size):
        kept.write_text(name + "\n", "utf-8")
    return kept.read_text("utf-8", "replace").strip()
