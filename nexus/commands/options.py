"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Port = Annotated[int, typer.Option(min=0, max=65535, metavar="PORT", help="The port to listen on; 0 picks a free one.")]
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Name = Annotated[str | None, typer.Option(help="The service's name in locators and answers.")]
Register = Annotated[str | None, typer.Option(metavar="NODE_URL", help="Join this node, and stay registered.")]
PublicUrl = Annotated[
    str | None,
    typer.Option(
        "--advertise",
        metavar="URL",
        help="The address at which the node reaches this service. By default, --base-url or where it listens.",
    ),
]
Replica = Annotated[
    bool, typer.Option("--replica", help="Share the name with the registered servers that hold the same objects.")
]
FileCrs = Annotated[str | None, typer.Option("--crs", metavar="CRS", help="The file's CRS, such as EPSG:25832.")]
MappingFile = Annotated[
    Path | None, typer.Option("--mapping", metavar="FILE", help="A TOML file that maps columns to the model.")
]
Layers = Annotated[
    list[str] | None,
    typer.Option("--layer", metavar="NAME", help="Read only this layer, sheet or feature type. May be repeated."),
]
SwapAxes = Annotated[bool, typer.Option("--swap-axes", help="The file's coordinates are in the other order.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The file's encoding, such as cp1250.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="A table's decimal mark, where 1.234 leaves it open.")]
DateOrder = Annotated[str | None, typer.Option(metavar="dmy|mdy", help="How a table's 01/02/2024 is read.")]
Attribution = Annotated[str | None, typer.Option(help="The credit that answers and maps give to the data.")]

LOOPBACK = "127.0.0.1"


def names(text: str | None) -> tuple[str, ...]:
    """Split a list of names at commas and spaces."""
    return tuple((text or "").replace(",", " ").split())
