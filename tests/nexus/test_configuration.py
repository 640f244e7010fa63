import os
from pathlib import Path
from typing import Annotated

import pytest
import typer

from awm.errors import BadInput
from nexus import cli, configuration
from nexus.commands.joining import membership
from service_interface import settings
from service_interface.listener import Listener


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Run `serve` with a settings file, and return what the command was given."""
    monkeypatch.setattr(os, "environ", {})
    given, app = {}, typer.Typer()

    def serve(
        source: str,
        port: Annotated[int, typer.Option(max=65535)] = 8001,
        file_type: Annotated[str | None, typer.Option("--type")] = None,
        layer: list[str] | None = None,
        data: Path | None = None,
        writable: bool = False,
    ):
        given.update(source=source, port=port, type=file_type, layer=layer, data=data, writable=writable)

    def other(deadline: float = 10):
        raise AssertionError

    for name, command in {"serve": serve, "node": other, "location": other}.items():
        app.command(name, cls=configuration.ServiceCommand)(configuration.with_shared_settings(command))

    def run(text, *flags, **environment):
        (tmp_path / "nexus.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        os.environ.clear()
        os.environ.update(environment)
        app(["serve", *flags, "--config", str(tmp_path / "nexus.toml")], standalone_mode=False)
        return given

    return run


def test_a_flag_beats_the_environment_which_beats_the_table_which_beats_the_top(start):
    assert start("", "a")["port"] == 8001
    assert start("port = 1\n[node]\ndeadline = 2", "a")["port"] == 1
    assert start("port = 1\n[serve]\nport = 2", "a")["port"] == 2
    assert start("port = 1\n[serve]\nport = 2", "a", NEXUS_PORT="3")["port"] == 3
    assert start("port = 1\n[serve]\nport = 2", "a", "--port", "4", NEXUS_PORT="tcp://unused")["port"] == 4


def test_every_kind_of_flag_can_be_in_the_file(start):
    text = '\ufeff[serve]\r\nsource = "a.gpkg"\ntype = "Shop"\nlayer = ["b c", "d"]\ndata = "e"\nwritable = true'
    expected = {"source": "a.gpkg", "type": "Shop", "layer": ["b c", "d"], "data": Path("e"), "writable": True}
    assert start(text) == expected | {"port": 8001}
    assert start('data = "~/e"', "a", HOME="/home/ada")["data"] == Path("/home/ada/e")
    assert start('layer = "b c"', "a")["layer"] == ["b c"]
    assert start("", "a", NEXUS_LAYER="b c", NEXUS_TYPE="Shop")["layer"] == ["b", "c"]


def test_shared_settings_follow_the_same_order(start):
    text = 'cors = ["https://a.example", "https://b.example"]\nnode_token = "secret"'
    start(text, "a")
    assert (settings.CORS.get(), settings.NODE_TOKEN.get()) == (("https://a.example", "https://b.example"), "secret")
    start(text, "a", NEXUS_CORS="*")
    assert settings.CORS.get() == ("*",)
    start(text, "a", "--cors", "https://C.example/app/", NEXUS_CORS="*")
    assert settings.CORS.get() == ("https://c.example",)


@pytest.mark.parametrize(
    ("text", "environment", "message"),
    [
        ("prot = 1", {}, "no service has the setting 'prot'; did you mean 'port'"),
        ("[serve]\ndeadline = 1", {}, r"\[serve\] has no setting 'deadline'"),
        ("[server]\nport = 1", {}, r"\[server\] is none of \[node\], \[serve\], \[location\]"),
        ("port = 70000", {}, "nexus.toml: port: .*65535"),
        ("port = ", {}, "nexus.toml is not TOML: .*"),
        ("port = 1".encode("utf-16"), {}, "is not UTF-8"),
        ("", {"NEXUS_PORT": "eighty"}, "NEXUS_PORT: .*integer"),
        ('cors = "localhost:3000"', {}, "cors cannot be 'localhost:3000': an origin looks like"),
        ('base-url = "example.org/nexus"', {}, "base-url cannot be .*starts with http"),
        ('webhooks = ["hooks.example"]', {}, "webhooks cannot be .*starts with http"),
        ("max-answer-mb = 0", {}, "max-answer-mb cannot be '0'"),
    ],
)
def test_a_bad_setting_is_named_with_its_origin(start, text, environment, message):
    with pytest.raises(BadInput, match=message):
        start(text, "a", **environment)


def test_a_service_joins_under_its_public_address(monkeypatch):
    listener = Listener(None, "http://127.0.0.1:8001")
    monkeypatch.setenv("NEXUS_BASE_URL", "https://example.org/shops/")
    joined = [membership("http://127.0.0.1:8000", given, listener, "t") for given in (None, "http://inner:1")]
    assert [one.own_url for one in joined] == ["https://example.org/shops", "http://inner:1"]


@pytest.mark.parametrize("service", configuration.SERVICES)
def test_every_service_has_the_shared_flags_and_no_secret_is_one(service):
    flags = {flag for one in typer.main.get_command(cli.app).commands[service].params for flag in one.opts}
    assert {"--config", "--cors", "--base-url"} <= flags and not {"--token", "--node-token"} & flags
