"""Matches two whole sets of objects once, for `nexus conflate`."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from awm.errors import BadInput
from awm.model import locators
from awm.model.answers import Answer, SourceStatus
from awm.model.classes import DEFAULT_PARENT, name_of, standard_of
from awm.model.objects import Objects, Record
from federation.conflation.junctions import rejoined
from federation.homogenization.coverage import gaps_in, is_covered
from federation.homogenization.fusion import fuse_pairs
from federation.homogenization.matching import ANY_CLASS, LONGEST_REACH_M, Matches, compatible, match


class Dataset(NamedTuple):
    """A file's objects, under its own ids."""

    name: str
    records: Sequence[Record]
    attribution: str = ""

    def objects(self, server: str) -> Objects:
        """Give the objects the locators that they would have on a server of that name."""
        prefix = locators.area_prefix(server, locators.name_from(self.name.partition(".")[0]))
        return Objects.of(one._replace(id=prefix + locators.encode_id(one.id)) for one in self.records)


@dataclass(frozen=True)
class Conflation:
    """Two datasets, and the pairs between them that are the same or doubtful."""

    a: Dataset
    b: Dataset
    matches: Matches

    @classmethod
    def of(cls, a: Dataset, b: Dataset, *, classes_given: bool) -> "Conflation":
        """Match two datasets. Unless the user gave their classes, a class that only a file names says nothing."""
        paths = {record.class_path for record in (*a.records, *b.records)}
        if paths and not any(compatible(path, path) for path in paths):
            raise BadInput(f"objects of class {name_of(min(paths))} are never matched; only static objects are")
        sides = (Objects.of(own.records if classes_given else _opened(own, other)) for own, other in ((a, b), (b, a)))
        return cls(a, b, match(next(sides), next(sides), LONGEST_REACH_M))

    def pairs_csv(self, *, same: bool) -> bytes:
        """List the pairs that are the same, or else the doubtful ones, in the order of the files."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["a_id", "b_id", "score"])
        i, j, scores, _ = self.matches.take(self.matches.same == same)
        for first, second, score in zip(i.tolist(), j.tolist(), scores.tolist(), strict=True):
            # Rounding down keeps a doubtful pair's score below that of every pair that is the same.
            writer.writerow([self.a.records[first].id, self.b.records[second].id, f"{int(score * 1000) / 1000:.3f}"])
        return text.getvalue().encode(errors="replace")

    def fused(self) -> Answer:
        """Return all objects. Where a pair is fused, the first dataset leads."""
        same = self.matches.take(self.matches.same)
        sides = (("a", self.a), ("b", self.b))
        sources = tuple(SourceStatus(server, attribution=own.attribution or None) for server, own in sides)
        a, b = self.a.objects("a"), self.b.objects("b")
        # A street that runs on beyond its partners stays too, or the rest of it would drop out of the network.
        gaps = defaultdict[int, list[int]](list)
        for position, left_over in zip(same.b.tolist(), gaps_in(b.take(same.b), a.take(same.a)), strict=True):
            gaps[position].append(left_over)
        longer = {position for position, own in gaps.items() if not is_covered(own)}
        gone = ((i, j) for i, j in zip(same.a.tolist(), same.b.tolist(), strict=True) if j not in longer)
        a_shapes, b_shapes = rejoined(a.geometries, b.geometries, gone)
        a, b = a.with_content(a_shapes), b.with_content(b_shapes)
        return Answer(Objects.concat([fuse_pairs(a, b, same.a, same.b), b.take(sorted(longer))]), sources)


def _opened(own: Dataset, other: Dataset) -> list[Record]:
    """Let objects match any class, unless their class is standard or tells them from others in both files."""
    paths, other_paths = ({record.class_path for record in side.records} for side in (own, other))
    unknown = paths if len(paths) == 1 else paths - other_paths - {DEFAULT_PARENT}
    unknown = {path for path in unknown if standard_of(path).name == DEFAULT_PARENT}
    return [record._replace(class_path=ANY_CLASS) if record.class_path in unknown else record for record in own.records]
