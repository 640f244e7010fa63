"""A response in slices is the same bytes as the whole."""

import pytest

from service_interface.slices import SlicedResponse


@pytest.mark.parametrize("count", [0, 1, 255, 256, 257, 1_024, 20_000])
async def test_the_slices_make_the_whole_and_its_stated_length(count):
    pieces, sent = [b"%d," % number for number in range(count)], []

    async def send(message):
        sent.append(message)

    await SlicedResponse(pieces, {"Vary": "Accept"}, "application/xml")({}, None, send)
    head, *bodies = sent
    assert b"".join(one["body"] for one in bodies) == b"".join(pieces)
    assert [one.get("more_body", False) for one in bodies] == [True] * (len(bodies) - 1) + [False]
    assert [value for name, value in head["headers"] if name == b"content-length"] == [b"%d" % len(b"".join(pieces))]
    assert max(len(one["body"]) for one in bodies) < 30_000
