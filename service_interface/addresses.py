"""The operator's policy on the addresses that a service connects to when someone else has named them."""

from dataclasses import dataclass, replace
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from awm.errors import quoted

Address = IPv4Address | IPv6Address
Rule = str | IPv4Network | IPv6Network
"""A kind of address, or a network."""

KINDS = ("public", "private", "loopback", "link-local")

# Two clouds keep their machines' credentials at these, and the others at a link-local address.
_METADATA = (ip_network("100.100.100.200/32"), ip_network("fd00:ec2::/32"))
# In these, the last 32 bits are the IPv4 address that a packet ends up at.
_CARRIERS = (ip_network("::ffff:0:0/96"), ip_network("64:ff9b::/96"))


def rules(text: str) -> tuple[Rule, ...]:
    """Parse a list of kinds, networks and addresses."""
    return tuple(map(_rule, text.lower().replace(",", " ").split()))


def _rule(word: str) -> Rule:
    try:
        return word if word in KINDS else ip_network(word, strict=False)
    except ValueError:
        raise ValueError(f"{quoted(word)} is neither a network like 10.0.0.0/8 nor one of {', '.join(KINDS)}") from None


def unwrapped(text: str) -> Address:
    """Parse an address. An IPv6 one that only carries an IPv4 one becomes that."""
    address = ip_address(text.partition("%")[0])
    if isinstance(address, IPv4Address):
        return address
    if any(address in carrier for carrier in _CARRIERS):
        return IPv4Address(int(address) & 0xFFFFFFFF)
    return address.sixtofour or address


def kind_of(address: Address) -> str:
    """Whatever is not routed on the internet counts as private."""
    if address.is_loopback or address.is_unspecified:
        return "loopback"
    if address.is_link_local or any(address in network for network in _METADATA):
        return "link-local"
    is_local = address.is_multicast or address.is_reserved or getattr(address, "is_site_local", False)
    return "public" if address.is_global and not is_local else "private"


@dataclass(frozen=True)
class AddressPolicy:
    """The narrowest rule that covers an address decides, and of two equal ones the denial."""

    allowed: tuple[Rule, ...] = ()
    denied: tuple[Rule, ...] = ()
    public: bool = False
    """Whether the service can be reached from other machines."""

    def refusal(self, text: str) -> str | None:
        """Say why a numeric address is not connected to, or return None if it may be."""
        address = unwrapped(text)
        kind = kind_of(address)
        allowed, denied = _narrowest(self.allowed, address, kind), _narrowest(self.denied, address, kind)
        if allowed > denied:
            return None
        if denied:
            return f"the setting deny-addresses rules out {address}"
        if kind == "public" or (kind != "link-local" and not self.public):
            return None
        who = "a service" if kind == "link-local" else "a service that listens publicly"
        return (
            f"{address} is a {kind} address, which {who} does not call; "
            f"to allow it, start the service with --allow-addresses {address} or set NEXUS_ALLOW_ADDRESSES"
        )


def _narrowest(some: tuple[Rule, ...], address: Address, kind: str) -> int:
    """Rank the best rule that covers an address: 0 for none, 1 for its kind, and more for a network."""
    ranks = (int(rule == kind) if isinstance(rule, str) else (rule.prefixlen + 2) * (address in rule) for rule in some)
    return max(ranks, default=0)


@dataclass
class Outbound:
    """One service's policy, which is settled once the service knows where it listens."""

    policy: AddressPolicy

    def listens_on(self, host: str) -> None:
        self.policy = replace(self.policy, public=self.policy.public or not unwrapped(host).is_loopback)
