"""The settings of limits and of the address policy. This module is read for `--help`, so it stays light."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from awm.limits import Limits, setting_of
from service_interface import settings
from service_interface.addresses import AddressPolicy, Rule, rules
from service_interface.settings import Setting

# Deeper nesting would overrun the interpreter's stack, and a larger page is not asked for between services.
_CEILINGS = {"nesting": 200, "page_objects": 100_000}

ALLOW = Setting[tuple[Rule, ...]](
    "allow-addresses", rules, (), "NETWORKS", "Call servers and webhooks here too: networks, private or loopback."
)
DENY = Setting[tuple[Rule, ...]]("deny-addresses", rules, (), "NETWORKS", "Never call servers and webhooks here.")
WEBHOOKS = Setting[tuple[str, ...]](
    "webhooks", settings.addresses, (), "URLS", "Let fences call these and what is below."
)


def _parser(kind: Any, most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        number = settings.amount(text)
        if not 0 < number <= most or kind(number) != number:
            raise ValueError(f"it is a {'whole ' * (kind is int)}number above 0 and up to {most:,}")
        return int(number) if kind is int else number

    return parse


_LIMITS = {
    one.name: Setting[Any](
        setting_of(one.name), _parser(one.type, _CEILINGS.get(one.name, 10**12)), one.default, "N", meaning
    )
    for one in fields(Limits)
    if (meaning := one.metadata["meaning"])
}

SETTINGS: tuple[Setting[Any], ...] = (ALLOW, DENY, WEBHOOKS, *_LIMITS.values())


def limits_set() -> Limits:
    return Limits(**{name: setting.get() for name, setting in _LIMITS.items()})


def policy_set() -> AddressPolicy:
    """A service behind a proxy is public, wherever it listens."""
    return AddressPolicy(ALLOW.get(), DENY.get(), public=settings.BASE_URL.get() is not None)
