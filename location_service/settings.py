"""The settings of a location service."""

from dataclasses import dataclass, field
from pathlib import Path

from awm.geometry.boxes import WORLD, Box
from awm.trajectories.tracks import DEFAULT_GAP_S


@dataclass(frozen=True)
class Settings:
    """What the operator decides."""

    data: Path
    name: str = "location"
    box: Box = WORLD
    public: tuple[str, ...] = ()
    """The classes that may be read without the token."""
    expiry_s: float = 3600.0
    attribution: str = ""
    retention_s: float = 7 * 86_400.0
    """How long after its arrival a fix is remembered."""
    gap_s: float = DEFAULT_GAP_S
    """Two fixes that are farther apart in time say nothing of where the object was between them."""
    redis: str | None = field(default=None, repr=False)
    """The address of the Redis through which all processes of this name share their positions."""
