"""`nexus copy`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from spatial_model_server.stores.contract import Store


def copy(
    source: Annotated[str, typer.Argument(metavar="STORE", help="A store's file or its postgresql:// address.")],
    target: Annotated[str, typer.Argument(metavar="NEW_STORE", help="The same, for a store that does not exist yet.")],
) -> None:
    """Move a store to PostGIS or back, with its history. The old one is left as it is.

    Example: nexus copy city.nexus postgresql://nexus@db.example.org/gis?store=city
    """
    import gc

    gc.set_threshold(100_000)  # a copy makes millions of objects and no cycles

    from spatial_model_server import opening
    from spatial_model_server.stores.copying import copy_store

    with opening.open_store(source) as old:
        before = _version(old)
        with opening.open_to_load(target) as new:
            count = copy_store(old, new)
        has_changed = _version(old) != before
    print(f"Copied {count:,} object{'s' * (count != 1)}.", file=sys.stderr)
    if (name := opening.default_name(source)) != opening.default_name(target):
        print(f"Locators hold the server's name: if that was {name!r}, serve it with --name {name}.", file=sys.stderr)
    if has_changed:
        print("warning: the old store took writes during the copy, which the new one may lack", file=sys.stderr)


def _version(store: "Store") -> str:
    with store.reading("") as snapshot:
        return snapshot.version
