"""What has been released keeps its name. tests/surface.txt may grow, and never loses a line."""

from tests.support import surface


def test_every_released_name_is_still_there_and_every_new_one_is_deliberate(tmp_path):
    present, released = surface.names(tmp_path), surface.released()
    assert not sorted(released - present), "users rely on these; keep them working, beside any new name"
    assert not sorted(present - released), "these will be public for ever; if so, run `python -m tests.support.surface`"
