"""Labelled sets of pairs: a folder with a.geojson, b.geojson, truth.csv, review.csv and unlabelled.csv."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from awm.model.objects import Objects
from federation.homogenization.matching import ANY_CLASS, Matches
from spatial_model_server.loading import read_records
from spatial_model_server.readers.contract import Options


class Accuracy(NamedTuple):
    precision: float
    recall: float
    f1: float


class LabelledSet:
    """Two sets of objects under their files' own ids, and the pairs that are known to be the same."""

    def __init__(self, folder: Path, class_path: str = ANY_CLASS) -> None:
        files = (read_records(folder / f"{side}.geojson", Options())[0] for side in "ab")
        self.a, self.b = (Objects.of(r._replace(class_path=class_path) for r in records) for records in files)
        self.truth = _rows(folder / "truth.csv")
        self._undecided = _rows(folder / "review.csv") - self.truth
        self._unjudged = {row[0] for row in _rows(folder / "unlabelled.csv")}

    def accuracy(self, matches: Matches) -> Accuracy:
        """Score the pairs judged the same. Those that the labellers left open count neither way."""
        same = matches.take(matches.same)
        found = self._judged(zip(self.a.locators[same.a], self.b.locators[same.b], strict=True))
        right = len(found & self.truth)
        return Accuracy(right / max(len(found), 1), right / len(self.truth), 2 * right / (len(found) + len(self.truth)))

    def _judged(self, pairs: Iterable[tuple[str, ...]]) -> set[tuple[str, ...]]:
        return {pair for pair in pairs if pair not in self._undecided and self._unjudged.isdisjoint(pair)}


def _rows(path: Path) -> set[tuple[str, ...]]:
    with path.open(newline="", encoding="utf-8") as file:
        return {tuple(row[:2]) for row in list(csv.reader(file))[1:]}
