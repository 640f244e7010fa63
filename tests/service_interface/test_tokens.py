"""The token."""

from service_interface import tokens


def test_without_a_setting_one_is_made_and_kept_private(tmp_path, monkeypatch):
    monkeypatch.delenv("NEXUS_TOKEN")
    monkeypatch.setattr("platformdirs.user_config_path", lambda name: tmp_path / name)
    assert tokens.own_token() == tokens.own_token()
    (file,) = (tmp_path / "nexus").iterdir()
    assert len(tokens.own_token()) >= 32 and file.stat().st_mode & 0o077 == 0
