"""Motion queries, against brute force, on one location service and dealt over two behind a node."""

from itertools import pairwise
from random import Random

import numpy as np
import pytest

from awm.errors import BadInput, TooLarge
from awm.formats.awql_reader import read_query
from awm.formats.awql_writer import write_query
from awm.sketches import zones
from awm.sketches.zones import Resolution
from awm.time.instants import as_instant, iso
from tests.support.dealt import own_id
from tests.support.live import fix, town_in

FRAMES, EVERY_S, RESOLUTION = 25, 4, Resolution(150, 15)
WEST, EAST = (24.995, 59.997, 24.999, 60.003), (25.001, 59.997, 25.005, 60.003)
MIDDLE = (24.998, 59.997, 25.002, 60.003)


def box(name, bounds):
    return f"<{name}><box>{' '.join(map(str, bounds))}</box></{name}>"


def wanderers(random, start_s):
    """Return rows of time, longitude and latitude for each object. They come and go at different times."""
    paths = {}
    for number in range(14):
        times = np.cumsum(
            [start_s + random.uniform(-40, 20) * bool(number) - 1, *(random.uniform(8, 20) for _ in range(8))]
        )
        places = [(25 + random.uniform(-0.006, 0.006), 60 + random.uniform(-0.003, 0.003)) for _ in times]
        paths[f"v{number:02}"] = np.column_stack([np.round(times, 1), np.round(places, 6)])
    return paths


def position(path, time_s):
    known = path[0, 0] <= time_s <= path[-1, 0]
    return np.array([np.interp(time_s, path[:, 0], path[:, axis]) for axis in (1, 2)] * 2) if known else None


def quickest(frames, starts, ends, step):
    """Try every two frames. Each frame is a position and its relation, or None."""
    moves = []
    for first in range(FRAMES):
        for last in range(first + 1, FRAMES):
            if (
                None not in (run := frames[first : last + 1])
                and starts(*run[0])
                and not ends(*run[0])
                and ends(*run[-1])
            ):
                steps = [int(np.abs(a[1] - b[1]).sum()) for a, b in pairwise(run)]
                moves += [((last - first) * EVERY_S, first, round(sum(steps) / len(steps), 6))] * (max(steps) <= step)
    return min(moves, default=None)


def inside(bounds):
    return lambda at, _: bounds[0] <= at[0] <= bounds[2] and bounds[1] <= at[1] <= bounds[3]


def about(text, tolerance):
    return lambda _, code: np.abs(code - zones.parse(text)).sum() <= tolerance


async def test_moves_equal_brute_force(tmp_path, start_s):
    random = Random(1)
    paths = wanderers(random, start_s)
    before, after = "001000000-000010000", "000000100-000010000"
    relations = f'<start relation="{before}"/><end relation="{after}"/>'
    cases = [
        ("", box("start", WEST) + box("end", EAST), inside(WEST), inside(EAST)),
        ('tolerance="2"', box("fixed", MIDDLE) + relations, about(before, 2), about(after, 2)),
        ('tolerance="6" follow="v00"', relations, about(before, 6), about(after, 6)),
    ]
    async with town_in(tmp_path) as town:
        node, whole = await town.node(), await town.location("whole")
        hands = [await town.location(name, node) for name in ("first", "second")]
        for number, (own, path) in enumerate(paths.items()):
            fixes = [fix(own, lon, lat, iso(time_s), type="Vehicle") for time_s, lon, lat in path.tolist()]
            await whole.report(*fixes)
            await hands[number % 2].report(*fixes)
        for (attributes, content, starts, ends), step in ((case, step) for case in cases for step in (6, 99)):
            moves = []
            for own, path in list(paths.items())["follow" in attributes :]:
                frames = []
                for time_s in start_s + EVERY_S * np.arange(FRAMES):
                    at, other = (
                        position(path, time_s),
                        position(paths["v00"], time_s) if "follow" in attributes else MIDDLE,
                    )
                    known = at is not None and other is not None
                    frames.append((at, RESOLUTION.codes(np.array([at]), np.array([other]))[0]) if known else None)
                if move := quickest(frames, starts, ends, step):
                    moves.append((move[0], move[2], own, iso(start_s + move[1] * EVERY_S)))
            assert moves or step < 99
            interval = f'from="{iso(start_s)}" to="{iso(start_s + (FRAMES - 1) * EVERY_S)}" every="PT{EVERY_S}S"'
            for order, key in (("fastest", None), ("smoothest", lambda move: (move[1], move[0]))):
                settings = f'{interval} near="150" step="{step}" order="{order}" best="99" {attributes}'
                awql = f'<motion type="Vehicle" {settings}>{content}</motion>'
                assert read_query(write_query(read_query(awql.encode()))) == read_query(awql.encode())
                alone, dealt = [
                    [(row["duration_s"], row["smoothness"], own_id(row["id"]), row["from"]) for row in answer["moves"]]
                    for answer in (await whole.ask(awql), await node.ask(awql))
                ]
                assert alone == sorted(moves, key=key), awql
                assert sorted(dealt) == sorted(moves), awql


@pytest.fixture
def start_s():
    return as_instant("2026-01-26T08:00:00Z")


async def test_a_move_is_described_filtered_and_stopped(tmp_path, start_s):
    async with town_in(tmp_path) as town:
        service = await town.location()
        for own, seconds in (("slow", 120), ("fast", 20)):
            await service.report(fix(own, 24.997, 60, iso(start_s)), fix(own, 25.003, 60, iso(start_s + seconds)))
        interval = f'from="{iso(start_s)}" to="{iso(start_s + 120)}" every="PT10S" near="150"'
        awql = f"<motion {interval} {{}}>{{}}{box('start', WEST)}{box('end', EAST)}</motion>"
        fast, slow = (await service.ask(awql.format("", "")))["moves"]
        assert [(one["time"], one["relation"]) for one in fast["relations"]] == [
            (iso(start_s), "001000000-000010000"),
            (iso(start_s + 10), "000010000-000010000"),
            (iso(start_s + 20), "000000100-000010000"),
        ]
        assert (fast["smoothness"], fast["geometry"]["coordinates"]) == (4, [[24.997, 60], [25, 60], [25.003, 60]])
        assert (await service.ask(awql.format("", "<where><id>slow</id></where>")))["moves"] == [slow]
        late = await service.ask(awql.format('deadline="0"', ""))
        assert (late["exact"], late["complete"], late["cut"]) == (False, False, "deadline")
        assert "did you mean 'Vehicle'" in (await service.post("/awql", awql.format('type="Vehicel"', ""))).text
        assert "no position of 'nobody'" in (await service.post("/awql", awql.format('follow="nobody"', ""))).text


@pytest.mark.parametrize(
    ("every", "content", "said"),
    [
        ("PT1S", box("start", WEST), "needs a <start> and an <end>"),
        ("PT1S", box("start", WEST) + "<end/>", "either a relation or a window"),
        ("PT1S", box("start", WEST) + '<end relation="000010000-000010000"/>', "needs a reference"),
        ("PT0S", box("start", WEST) + box("end", EAST), "at least a millisecond"),
        ("PT0.1S", box("start", WEST) + box("end", EAST), "36,001 frames"),
    ],
)
def test_bad_motions_name_their_fault(every, content, said):
    with pytest.raises((BadInput, TooLarge), match=said):
        read_query(f'<motion from="-PT1H" to="now" every="{every}" near="9">{content}</motion>'.encode())
