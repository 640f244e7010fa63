"""The options that say how an area is kept in time."""

from typing import Annotated

import typer

KeepHistory = Annotated[
    str | None,
    typer.Option(
        metavar="DURATION",
        help="How long replaced and deleted objects are kept, such as 12h, 30d, 10y, forever or 0. "
        "The store remembers it. At first it is 90d.",
    ),
]
ValidFrom = Annotated[
    str | None, typer.Option(metavar="ATTRIBUTE|DATE", help="When each object began to hold, or when all did.")
]
ValidTo = Annotated[
    str | None, typer.Option(metavar="ATTRIBUTE|DATE", help="When each object ceased to hold, or when all did.")
]
