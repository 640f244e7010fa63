"""What a map's reader can choose, beside the view and the style."""

from collections.abc import Collection
from dataclasses import dataclass

from awm.model.objects import Array


@dataclass(frozen=True)
class Options:
    """How to draw an answer."""

    named: tuple[str, ...] = ("NexusObject",)
    """Objects of these classes were asked for, so they are drawn where a city map would leave them out."""
    hidden: tuple[str, ...] = ()
    """Places of exactly these classes get no symbol on the building that they were fused with."""
    level: float | None = None
    """The floor to show. Everything else is dimmed."""
    servers: Collection[str] | None = None
    """Colour each object by its leading server. Naming all servers keeps the colours the same in every view."""
    bare: bool = False
    """Leave out the scale bar, the credits and the notice."""
    sea: Array | None = None
    """Polygons of sea."""
