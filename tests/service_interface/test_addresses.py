"""The address policy. It is a pure function, so nothing here connects to the addresses that it judges."""

import pytest

from awm.errors import BadInput
from service_interface import access_settings
from service_interface.addresses import AddressPolicy, Outbound, kind_of, rules, unwrapped

KINDS = {
    "public": "93.184.216.34 172.32.0.1 2606:2800:220:1::1 ::ffff:93.184.216.34 64:ff9b::5db8:d822",
    "loopback": "127.0.0.1 127.200.0.9 0.0.0.0 ::1 :: ::ffff:127.0.0.1 64:ff9b::7f00:1 2002:7f00:1::",
    "link-local": "169.254.169.254 fe80::1%eth0 ::ffff:a9fe:a9fe 100.100.100.200 fd00:ec2::254",
    "private": "10.1.2.3 172.16.0.1 192.168.1.1 100.64.0.1 198.18.0.1 0.1.2.3 224.0.0.1 255.255.255.255 fc00::1 "
    "fec0::1 ff02::1 ::10.0.0.1 ::ffff:10.0.0.1 2002:c0a8:101:: 64:ff9b:1::1 2001::1",
}


@pytest.mark.parametrize("kind", KINDS)
def test_defaults(kind):
    for address in KINDS[kind].split():
        assert kind_of(unwrapped(address)) == kind, address
        assert (AddressPolicy(public=True).refusal(address) is None) == (kind == "public")
        assert (AddressPolicy().refusal(address) is None) == (kind != "link-local")


def test_a_refusal_names_the_setting_that_lifts_it():
    refusal = AddressPolicy(public=True).refusal("10.1.2.3")
    assert "private address" in refusal and "--allow-addresses 10.1.2.3" in refusal
    assert AddressPolicy(rules("10.1.2.3"), public=True).refusal("10.1.2.3") is None


@pytest.mark.parametrize(
    ("allowed", "denied", "called", "refused"),
    [
        ("private", "", "10.0.0.1 fc00::1", "127.0.0.1 169.254.169.254 100.100.100.200 fd00:ec2::254"),
        ("private", "10.0.5.0/24", "10.0.4.1", "10.0.5.1 ::ffff:10.0.5.1"),
        ("10.0.5.7", "10.0.0.0/8", "10.0.5.7", "10.0.5.8"),
        ("93.184.216.0/24", "public", "93.184.216.34", "93.184.217.1 2606:2800::1"),
        ("loopback", "loopback", "93.184.216.34", "127.0.0.1"),
    ],
)
def test_the_narrowest_rule_decides(allowed, denied, called, refused):
    policy = AddressPolicy(rules(allowed), rules(denied), public=True)
    assert not any(map(policy.refusal, called.split())) and all(map(policy.refusal, refused.split()))


@pytest.mark.parametrize(
    ("host", "public"), [("127.0.0.1", False), ("::1", False), ("0.0.0.0", True), ("::", True), ("10.0.0.2", True)]
)
def test_where_a_service_listens_makes_it_public(host, public):
    outbound = Outbound(AddressPolicy())
    outbound.listens_on(host)
    assert outbound.policy.public == public


def test_settings(monkeypatch):
    monkeypatch.setenv("NEXUS_BASE_URL", "https://maps.example")
    monkeypatch.setenv("NEXUS_ALLOW_ADDRESSES", "Loopback, 10.0.0.0/8")
    assert access_settings.policy_set() == AddressPolicy(rules("loopback 10.0.0.0/8"), public=True)
    monkeypatch.setenv("NEXUS_DENY_ADDRESSES", "intranet")
    with pytest.raises(BadInput, match=r"deny-addresses.*'intranet' is neither a network"):
        access_settings.policy_set()
