"""Reads AWML, so that an answer can be loaded as it was exported."""

from collections.abc import Iterator
from pathlib import Path

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.awml_reader import read_object
from awm.model.classes import name_of
from awm.model.objects import Record
from spatial_model_server.readers.contract import Batch, Options, Position, Report, batched
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.readers.xml_stream import growing_tree


def read(path: Path, options: Options, mapper: Mapper, report: Report) -> Iterator[Batch]:
    return batched(_records(path, mapper, report))


def _records(path: Path, mapper: Mapper, report: Report) -> Iterator[Record]:
    number = 0
    for root, is_whole in growing_tree(path, report):
        finished = len(root) if is_whole else max(len(root) - 1, 0)
        for child in root[:finished]:
            if xml.name_of(child) == "sources":
                credits = dict.fromkeys(source.get("attribution") for source in child)
                report.attribution = "; ".join(filter(None, credits))
            for element in child if xml.name_of(child) == "member" else ():
                number += 1
                try:
                    own_id, own_class, geometry, attributes = read_object(element, any_class=True)
                except BadInput as error:
                    raise BadInput(f"{path.name}: {error.message}", line=error.line) from None
                if mapper.wants(name_of(own_class)):
                    yield mapper.record(name_of(own_class), own_id or Position(number), geometry, attributes, own_class)
        del root[:finished]
        if is_whole and (root.get("next") or root.get("complete") == "false"):
            report.warnings.append(f"{path.name} is only a part of the answer that it was saved from")
