"""When what was learnt about an area stops being true."""

from time import monotonic

from awm.model.areas import AugmentedArea

UNVERSIONED_S = 10


def version_of(area: AugmentedArea) -> object:
    """Return an area's version. For a provider that tells none, it changes every few seconds."""
    return area.version or monotonic() // UNVERSIONED_S
