"""The keys under which stores keep objects: `AREA/ID`, as in a locator."""

from collections.abc import Collection

from awm.model import locators


def keys_in(area: str, ids: Collection[str]) -> list[str]:
    """Return the keys of some of a provider's own ids."""
    together = "".join(ids)
    encoded = ids if locators.encode_id(together) == together else map(locators.encode_id, ids)
    return list(map(f"{area}/".__add__, encoded))


def key_range(area: str) -> tuple[str, str]:
    """Return what every key of an area is at least, and what it is less than."""
    return f"{area}/", f"{area}0"  # "0" is the character after "/"
