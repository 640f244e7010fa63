"""The options that several commands share."""

from typing import Annotated

import typer

Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on; 0 picks a free one.")]
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Name = Annotated[str | None, typer.Option(help="The service's name in locators and answers.")]
Register = Annotated[str | None, typer.Option(metavar="NODE_URL", help="Join this node, and stay registered.")]
PublicUrl = Annotated[str | None, typer.Option("--url", help="The address at which the node reaches this service.")]
FileType = Annotated[
    str | None,
    typer.Option(
        "--type",
        metavar="CLASS",
        help="The class of the file's objects, such as Building or Restaurant/Pizzeria. "
        "For OpenStreetMap files, the classes to keep.",
    ),
]
FileCrs = Annotated[str | None, typer.Option("--crs", metavar="CRS", help="The file's CRS, such as EPSG:25832.")]
Attribution = Annotated[str | None, typer.Option(help="The credit that answers and maps give to the data.")]

LOOPBACK = "127.0.0.1"


def names(text: str | None) -> tuple[str, ...]:
    """Split a list of names at commas and spaces."""
    return tuple((text or "").replace(",", " ").split())
