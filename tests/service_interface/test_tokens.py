"""The token."""

import pytest

from awm.errors import NexusError
from service_interface import tokens


def test_without_a_setting_one_is_made_and_kept_private(tmp_path, monkeypatch):
    monkeypatch.delenv("NEXUS_TOKEN")
    monkeypatch.setattr("platformdirs.user_config_path", lambda name: tmp_path / name)
    assert tokens.own_token() == tokens.own_token()
    (file,) = (tmp_path / "nexus").iterdir()
    assert len(tokens.own_token()) >= 32 and file.stat().st_mode & 0o077 == 0


def test_without_a_folder_for_it_a_service_is_told_what_to_set_and_a_query_goes_without(tmp_path, monkeypatch):
    monkeypatch.delenv("NEXUS_TOKEN")
    (tmp_path / "home").touch()
    monkeypatch.setattr("platformdirs.user_config_path", lambda name: tmp_path / "home" / name)
    assert tokens.token_for("http://127.0.0.1:8000") is None
    with pytest.raises(NexusError, match="set NEXUS_TOKEN instead"):
        tokens.own_token()
