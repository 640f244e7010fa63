"""What meets a window of the history."""

import numpy as np

from awm.geometry.boxes import Box
from location_service.history.window import Window
from tests.support.live import fix, in_box
from tests.support.tracks import sometimes


def test_lines_that_rest_touch_or_run_along_an_edge_agree_with_sampling():
    """On so small a grid, a line can reach an edge only at a twelfth of its way."""
    first, last = np.random.default_rng(0).integers(0, 5, (2, 3, 5_000)).astype(float)
    places = first[:, :, None] * 12 + (last - first)[:, :, None] * np.arange(13)
    for low, high in (((1, 1, 2), (3, 2, 3)), ((2, 1, 1), (2, 3, 3)), ((-np.inf, 2, 2), (np.inf, 2, 2))):
        inside = (np.multiply(low, 12) <= places.T) & (np.multiply(high, 12) >= places.T)
        window = Window([Box(*low[1:], *high[1:])], low[0], high[0])
        assert window.is_crossed(first, last - first).tolist() == inside.all(axis=2).any(axis=0).tolist()


async def test_a_leg_over_the_antimeridian_goes_the_short_way(town):
    service = await town.location()
    await service.report(fix("a", 179, 0, 0), fix("a", -179, 0, 20))
    assert await service.objects(sometimes(0, 20, in_box(179.5, -1, 179.6, 1)))
    assert not await service.objects(sometimes(0, 20, in_box(-1, -1, 1, 1)))
