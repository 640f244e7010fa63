"""Tiles, composition, reasoning and matrices, against their papers and against enumeration."""

from itertools import combinations, combinations_with_replacement, product
from random import Random

import numpy as np
import pytest
import shapely
from scipy.optimize import linprog

from awm.directions import tiles
from awm.directions.composition import box_compositions, box_converses, compose, most
from awm.directions.matrices import distance, matrices
from awm.directions.predicates import Direction
from awm.directions.reasoning import implied
from awm.directions.tiles import RECTANGLES, parse
from awm.errors import BadInput
from awm.model.objects import column_of

ALL = "B:S:SW:W:NW:N:NE:E:SE"
SINGLES = "N NE E SE S SW W NW B"

# Figure 6 of the composition paper: the tiles that a result may use. E with E and E with B are swapped in print.
ATOMIC = f"""
N     N               NE       NE:E            NE:E:SE  S:N:B           SW:W:NW  W:NW            NW       N:B
NE    N:NE            NE       NE:E            NE:E:SE  N:NE:E:SE:S:B   {ALL}    W:NW:N:NE:E:B   NW:N:NE  B:N:NE:E
E     N:NE            NE       E               SE       SE:S            SE:S:SW  W:E:B           NW:N:NE  B:E
SE    N:NE:E:SE:S:B   NE:E:SE  E:SE            SE       SE:S            SE:S:SW  E:SE:S:SW:W:B   {ALL}    B:S:E:SE
S     N:S:B           NE:E:SE  E:SE            SE       S               SW       SW:W            SW:W:NW  S:B
SW    S:SW:W:NW:N:B   {ALL}    E:SE:S:SW:W:B   SE:S:SW  S:SW            SW       SW:W            SW:W:NW  B:S:SW:W
W     NW:N            NW:N:NE  E:W:B           SE:S:SW  S:SW            SW       W               NW       W:B
NW    NW:N            NW:N:NE  W:NW:N:NE:E:B   {ALL}    S:SW:W:NW:N:B   SW:W:NW  W:NW            NW       B:W:NW:N
B     N               NE       E               SE       S               SW       W               NW       B
"""

# Each rectangular relation, its most south-western tile, and its most western ones.
OUTERMOST = f"""
B B B, S S S, SW SW SW, W W W, NW NW NW, N N N, NE NE NE, E E E, SE SE SE, S:SW SW SW, B:W W W, NW:N NW NW,
N:NE N N, B:E B B, S:SE S S, SW:W SW SW:W, B:S S B:S, E:SE SE E:SE, W:NW W W:NW, B:N B B:N, NE:E E NE:E,
S:SW:SE SW SW, NW:N:NE NW NW, B:W:E W W, B:S:N S B:S:N, SW:W:NW SW SW:W:NW, NE:E:SE SE NE:E:SE, B:S:SW:W SW SW:W,
B:W:NW:N W W:NW, B:S:E:SE S B:S, B:N:NE:E B B:N, B:S:SW:W:NW:N SW SW:W:NW, B:S:N:NE:E:SE S B:S:N,
B:S:SW:W:E:SE SW SW:W, B:W:NW:N:NE:E W W:NW, {ALL} SW SW:W:NW
"""


def composed(first, second):
    return {tiles.written(one) for one in compose(parse(first), parse(second))}


def relation(box, reference):
    return tiles.written(int(tiles.relations(np.array([box], dtype=float), np.array([reference], dtype=float))[0]))


def random_boxes(random, count, size=6):
    """Boxes on a coarse grid, so that edges often coincide, and many are points or lines."""
    corners = np.array([[random.randrange(size) for _ in range(4)] for _ in range(count)], dtype=float)
    return np.sort(corners.reshape(-1, 2, 2), axis=1).reshape(-1, 4)


def test_there_are_218_relations_and_36_of_them_between_boxes():
    assert (len(tiles.connected()), len(set(RECTANGLES))) == (218, 36)
    assert set(RECTANGLES) < set(tiles.connected())


def test_the_composition_of_single_tiles_is_the_papers_table():
    for first, *cells in map(str.split, ATOMIC.strip().splitlines()):
        for second, cell in zip(SINGLES.split(), cells, strict=True):
            within = [one for one in tiles.connected() if not one & ~parse(cell)]
            assert compose(parse(first), parse(second)) == within, (first, second)


def test_outermost_tiles():
    rows = [[parse(word) for word in row.split()] for row in OUTERMOST.split(",")]
    assert [[one, most(parse("SW"), one), most(parse("W"), one)] for one, _, _ in rows] == rows
    assert {row[0] for row in rows} == set(RECTANGLES)
    found = [tiles.written(most(parse(tile), parse("B:S:SW:W"))) for tile in SINGLES.split()]
    assert found == ["B:W", "B", "B:S", "S", "S:SW", "SW", "SW:W", "W", "B:S:SW:W"]
    assert most(parse("B"), parse("B:S:SW")) == parse("B:S:SW:W")


def test_the_papers_worked_compositions():
    assert composed("W", "NW:N") == {"NW"}
    assert composed("W", "SW:W") == composed("W", "B:S:SW") == {"SW", "W", "SW:W"}
    assert composed("NW", "B:S:SW") == {"W", "NW", "W:NW"}
    assert composed("W:NW", "B:S:SW") == {"W", "SW:W", "W:NW", "SW:W:NW"}
    assert composed("S:SW:W", "SW") == {"SW"}


def test_a_part_in_several_pieces_is_not_overlooked():
    b, c = (20, 5, 30, 20), (0, 0, 10, 10)
    a = column_of([shapely.box(-5, -5, 15, 15) - shapely.box(-2, -6, 12, 12)])
    to_b, to_c = (int((matrices(a, np.array([box]))[0] > 0) @ 2 ** np.arange(9)) for box in (b, c))
    assert (tiles.written(to_b), relation(b, c), tiles.written(to_c)) == ("SW:W", "NE:E", "SW:W:NW:N:NE:E:SE")
    assert tiles.written(to_c) in composed("SW:W", "NE:E")


def test_the_tables_for_boxes_hold_exactly_what_boxes_can_do():
    intervals = list(combinations_with_replacement(range(6), 2))
    boxes = np.array([[low, 0, high, 1] for low, high in intervals], dtype=float)
    spans = [[tiles.spans(int(one))[1] for one in tiles.relations(box, boxes)] for box in boxes]
    each = range(len(boxes))
    triples = {(spans[a][b], spans[b][c], spans[a][c]) for a, b, c in product(each, repeat=3)}
    pairs = {(spans[a][b], spans[b][a]) for a, b in product(each, repeat=2)}
    for table, possible in ((box_compositions(), triples), (box_converses(), pairs)):
        expected = {tuple(map(tiles.rectangle, rows, columns)) for rows, columns in product(possible, repeat=2)}
        assert {tuple(RECTANGLES[at] for at in row) for row in np.argwhere(table)} == expected


def test_twenty_predicates_cover_all_boxes_with_disjoint_interiors():
    boxes = [(w, s, e, n) for (w, e), (s, n) in product(combinations(range(6), 2), repeat=2)]
    reference = (2, 2, 3, 3)
    apart = [box for box in boxes if not shapely.box(*box).intersection(shapely.box(*reference)).area]
    found = {relation(box, reference) for box in apart}
    assert sorted(name.count(":") + 1 for name in found) == [1] * 8 + [2] * 8 + [3] * 4
    assert all(sum(Direction.parse(name).holds(np.array(apart), np.array([reference])) for name in found) == 1)


def test_the_direction_join_papers_example():
    t = {"t1": (2.5, 5, 3.5, 6), "t2": (0.5, 5, 1.5, 6), "t3": (4.5, 5, 5.5, 6)}
    u = {"u1": (0, 2, 4, 3), "u2": (2, 0, 6, 1)}
    north = {(a, b) for a, b in product(t, u) if relation(t[a], u[b]) == "N"}
    assert north == {("t1", "u1"), ("t2", "u1"), ("t1", "u2"), ("t3", "u2")}
    assert [relation(t["t2"], u["u2"]), relation(u["u2"], t["t2"]), relation(t["t3"], u["u1"])] == ["NW", "SE", "NE"]
    assert relation(u["u1"], t["t1"]) == "S:SW:SE"


def test_a_point_on_an_edge_is_on_neither_side_and_east_goes_round():
    assert relation((1, 2, 1, 2), (0, 0, 2, 2)) == "B:N"
    assert relation((1, 2, 1, 2), (1, 2, 1, 2)) == "B"
    assert relation((1, 3, 1, 3), (1, 2, 1, 2)) == "N"
    assert relation((-179.9, 0, -179.8, 1), (179.8, 0, 179.9, 1)) == "E"


def test_what_is_implied_is_true_of_every_layout_and_lies_in_its_window():
    random = Random(1)
    for _ in range(150):
        boxes = dict(zip("abcd", random_boxes(random, 4), strict=True))
        stated = [
            (a, b, Direction.parse(f"{relation(boxes[a], boxes[b])} {random.choice(['', 'N', 'west'])}"))
            for a, b in (random.sample("abcd", 2) for _ in range(4))
        ]
        for (a, b), direction in implied(stated).items():
            assert direction.holds(boxes[a], boxes[b]).all()
            assert direction.converse().holds(boxes[b], boxes[a]).all()
            (window,) = direction.windows(boxes[b])
            assert (window[:2] <= boxes[a][:2]).all()
            assert (boxes[a][2:] <= window[2:]).all()


def test_composition_narrows_a_chain():
    found = implied([("depot", "park", Direction.parse("W")), ("park", "station", Direction.parse("NW:N"))])
    assert (found["depot", "station"].text, found["station", "depot"].text) == ("northWest", "southEast")


def test_a_contradiction_names_only_the_links_that_make_it():
    links = [("a", "b", "north"), ("d", "c", "west"), ("b", "c", "northEast"), ("c", "a", "dueNorth")]
    with pytest.raises(BadInput, match=r"match: a is north of b; b is northEast of c; c is dueNorth of a$"):
        implied((a, b, Direction.parse(text)) for a, b, text in links)


@pytest.mark.parametrize(
    ("text", "said"),
    [("nort", "did you mean 'north'"), ("N:X", "'X' is no tile"), ("N:E", "did you mean 'B:N:NE:E'"), (" ", "needed")],
)
def test_a_bad_direction_gets_advice(text, said):
    with pytest.raises(BadInput, match=said):
        Direction.parse(text)


def test_the_similarity_papers_examples():
    unit = dict(zip(tiles.TILES, np.eye(9), strict=True))
    pairs = [("NW", "N"), ("NW", "NE"), ("NW", "SE"), ("NE", "SW")]
    assert [distance(unit[a], unit[b]) for a, b in pairs] == [1, 2, 4, 4]
    split = 0.4 * unit["NW"] + 0.6 * unit["N"]
    assert distance(split, unit["NE"]) == pytest.approx(1.4)

    first, second = np.array([[0, 0.84, 0.10, 0, 0.06, 0, 0, 0, 0], [0, 0, 0, 0, 0.21, 0.01, 0, 0.72, 0.06]])
    assert distance(first, second) == pytest.approx(1.75)
    # What the two have in common, .06 in the centre, stays where it is. Only the remainders move.
    remainders = np.array([[0, 0.84, 0.10, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0.15, 0.01, 0, 0.72, 0.06]])
    assert distance(*remainders) == pytest.approx(1.75)


def test_the_matrix_distance_is_the_cheapest_transport():
    random, cells = np.random.default_rng(2), list(product(range(3), repeat=2))
    steps = [abs(r - s) + abs(c - d) for (r, c), (s, d) in product(cells, repeat=2)]
    sums = np.vstack([np.kron(np.eye(9), np.ones(9)), np.kron(np.ones(9), np.eye(9))])
    for first, second in random.dirichlet([0.3] * 9, (40, 2)):
        cheapest = linprog(steps, A_eq=sums, b_eq=[*first, *second]).fun
        assert distance(first, second) == pytest.approx(cheapest, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "shares"),
    [
        ("POLYGON ((-1 2, 1 2, -1 4, -1 2))", {"NW": 0.75, "N": 0.25}),
        ("POLYGON ((0 0, 2 0, 2 2, 0 0))", {"B": 1}),
        ("LINESTRING (1 1, 1 5)", {"B": 0.25, "N": 0.75}),
        ("LINESTRING (-2 2, 2 2)", {"W": 0.5, "B": 0.5}),
        ("POINT (2 2)", {"B": 1}),
        ("MULTIPOINT (3 3, 3 4, -1 -1)", {"NE": 2 / 3, "SW": 1 / 3}),
        ("MULTIPOLYGON (((-2 3, -1 3, -1 4, -2 3)), ((3 3, 4 3, 4 4, 3 3)))", {"NW": 0.5, "NE": 0.5}),
    ],
)
def test_a_matrix_shares_out_area_length_or_points(text, shares):
    (found,) = matrices(column_of([shapely.from_wkt(text)]), np.array([[0.0, 0, 2, 2]]))
    assert found.tolist() == pytest.approx([shares.get(tile, 0) for tile in tiles.TILES], abs=1e-8)
