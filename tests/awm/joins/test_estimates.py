import statistics
from itertools import combinations, pairwise

import numpy as np
import pytest

from awm.geometry.boxes import Box
from awm.joins import exchange, wavelets
from awm.joins.engine import Link
from awm.joins.estimates import Estimator
from awm.joins.relations import Topological
from awm.joins.synopses import Grid
from benchmarks.joins import estimate_errors

OVERLAP = Topological("intersects")


def squares(density, count=10_000):
    """The papers' data: equal squares, spread evenly over the unit square."""
    edges, side = np.linspace(0, 1, 33), np.sqrt(density / count)
    return Grid(edges, edges, np.ones((3, 32, 32)) * count / 1024 * np.array([1, side, side])[:, None, None])


def size(grids, edges):
    return Estimator(grids, [Link(*ends, OVERLAP) for ends in edges]).size(range(len(grids)))


@pytest.mark.parametrize(
    ("inputs", "shape", "expected"),
    [(2, "chain", 8000), (3, "chain", 6400), (3, "clique", 3600), (7, "clique", 31.36), (7, "chain", 2621.44)],
)
def test_the_selectivity_formulas_give_the_papers_sizes(inputs, shape, expected):
    edges = pairwise(range(inputs)) if shape == "chain" else combinations(range(inputs), 2)
    assert size([squares(0.2)] * inputs, edges) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("densities", "wide", "narrow"),
    [((0.1, 0.8), 633, 167), ((0.2, 0.4), 511, 134), ((0.1, 0.1), 169, 43), ((0.8, 0.8), 1420, 384)],
)
def test_windows_on_both_inputs_give_about_the_papers_sizes(densities, wide, narrow):
    for inner, expected in ((0.4, wide), (0.45, narrow)):
        windows = Box(inner, inner, 0.9, 0.9), Box(0.1, 0.1, 1 - inner, 1 - inner)
        grids = [squares(density).within([window]) for density, window in zip(densities, windows, strict=True)]
        assert size(grids, [(0, 1)]) == pytest.approx(expected, rel=0.08)


def test_estimates_of_uniform_joins_have_a_median_error_under_a_tenth():
    assert statistics.median(estimate_errors(2_000)) < 0.1


def test_the_most_selective_end_of_a_chain_is_bound_first():
    grids = [squares(0.5), squares(0.5), squares(0.5).within([Box(0, 0, 0.1, 0.1)])]
    assert Estimator(grids, [Link(0, 1, OVERLAP), Link(1, 2, OVERLAP)]).best_order() == [2, 1, 0]


def towns(count=6_000):
    random = np.random.default_rng(2)
    corners = random.normal(0, 0.02, (count, 2)) + random.choice([[24.9, 60.2], [23.8, 61.5], [25.5, 65]], count)
    return np.hstack([corners, corners + 1e-3])


def test_grids_add_up_and_follow_towns():
    bounds, window = towns(), Box(24.87, 60.17, 24.93, 60.23)
    actual = ((bounds[:, :2] <= window[2:]) & (bounds[:, 2:] >= window[:2])).all(axis=1).sum()
    merged = Grid.merged([Grid.of(bounds[:1000]), Grid.of(bounds[1000:])])
    assert merged.count == pytest.approx(len(bounds))
    assert merged.within([window]).count == pytest.approx(actual, rel=0.15)


@pytest.mark.parametrize(("size_bytes", "kept"), [(1024, (103, 50)), (2048, (206, 100)), (4096, (412, 200))])
def test_a_budget_is_shared_as_in_the_wavelet_paper(size_bytes, kept):
    assert wavelets.budget(size_bytes) == kept
    assert 4 * sum(map(len, wavelets.compress(np.eye(32), np.eye(32), size_bytes))) == size_bytes


def test_all_coefficients_give_back_the_grid_and_few_keep_its_estimates():
    grid = Grid.of(towns(20_000))
    assert np.allclose(exchange.read_grid(exchange.write_grid(grid, 10**6)).tables, grid.tables, atol=1e-3)
    small, larger = (exchange.read_grid(exchange.write_grid(grid, size_bytes)) for size_bytes in (1024, 4096))
    assert small.count == pytest.approx(grid.count, rel=1e-4)
    coarse, finer, whole = (size([one, one], [(0, 1)]) for one in (small, larger, grid))
    assert coarse == pytest.approx(whole, rel=0.4) and finer == pytest.approx(whole, rel=0.1)
