"""The matcher's speed and accuracy: python -m benchmarks.matching [--size N] [--sets FOLDER]

Buildings are matched against a displaced and distorted copy, and the time is compared with that of shapely's
overlap join with intersection areas. With --sets, each labelled set in the folder is scored instead.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import shapely

from awm.model.objects import Array, Objects
from benchmarks.buildings import buildings
from benchmarks.harness import spread
from benchmarks.labelled import LabelledSet
from federation.homogenization.matching import LONGEST_REACH_M, REACH_M, match

_DEGREES_PER_M = np.array([1 / 55_000, 1 / 111_000])
_SHIFT_M = np.array([2.5, -1.5])
_DISTORTION_M = 0.4


def _resurveyed(lonlat: Array) -> Array:
    return np.asarray(
        lonlat + (_SHIFT_M + _DISTORTION_M * np.sin(lonlat[:, ::-1] / _DEGREES_PER_M / 7)) * _DEGREES_PER_M
    )


def speed(size: int, rounds: int) -> None:
    a = Objects.of(buildings(size))
    b = a.with_content(shapely.make_valid(shapely.transform(a.geometries, _resurveyed)))
    ratios = []
    for _ in range(rounds):
        started = time.process_time()
        i, j = shapely.STRtree(b.geometries).query(a.geometries, "intersects")
        shapely.area(shapely.intersection(a.geometries[i], b.geometries[j]))
        joined = time.process_time()
        found = match(a, b)
        matched = time.process_time()
        ratios.append((matched - joined) / (joined - started))
    right = int((found.same & (found.a == found.b)).sum())
    precision, recall = right / found.same.sum(), right / size
    print(f"{size:,} against {size:,} buildings: {matched - joined:.1f} s, and shapely's join {joined - started:.1f} s")
    print(f"  time as a multiple of the join's: {spread(ratios)}; precision {precision:.3f}, recall {recall:.3f}")
    if min(precision, recall) < 0.97:
        raise SystemExit("the matcher did not pair the buildings with their own copies")


def accuracy(folder: Path) -> None:
    print("| Set | Reach | Precision | Recall | F1 | Doubtful pairs |\n|---|---|---|---|---|---|")
    for truth in sorted(folder.glob("*/truth.csv")):
        labelled = LabelledSet(truth.parent)
        for reach_m in (LONGEST_REACH_M, REACH_M):
            found = match(labelled.a, labelled.b, reach_m)
            figures = " | ".join(f"{figure:.3f}" for figure in labelled.accuracy(found))
            print(f"| {truth.parent.name} | {reach_m:.0f} m | {figures} | {(~found.same).sum()} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--sets", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    if arguments.sets:
        accuracy(arguments.sets)
    else:
        speed(arguments.size, arguments.rounds)


if __name__ == "__main__":
    main()
