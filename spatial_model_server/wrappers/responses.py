"""Reads a service's answer with the reader of the same kind of file."""

import tempfile
from dataclasses import replace
from pathlib import Path

from awm.errors import BadInput
from spatial_model_server.readers import geojson, gml
from spatial_model_server.readers.contract import Batch, Options, Report, Tally
from spatial_model_server.readers.decoding import as_plain_xml
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.wrappers.contract import Refused
from spatial_model_server.wrappers.web import Web


def read_features(
    web: Web, body: bytes, options: Options, mapper: Mapper, *, is_xml: bool
) -> tuple[list[Batch], Tally]:
    """Return the features of some GML or GeoJSON, and those that were skipped."""
    report = Report()
    # The layer is chosen already. With `swap_axes`, the reader leaves the order to its caller, who keeps to one.
    options = replace(options, layers=(), swap_axes=True)
    with tempfile.TemporaryDirectory(prefix="nexus-") as scratch:
        path = Path(scratch, "it")
        path.write_bytes(body)
        try:
            if is_xml:
                path = as_plain_xml(path, options.spelling.encoding, Path(tempfile.mkdtemp(dir=scratch)), [])
            return list((gml if is_xml else geojson).read(path, options, mapper, report)), report.skipped
        except BadInput as error:
            raise unreadable(web, error.message) from None


def unreadable(web: Web, reason: str) -> Refused:
    return Refused(f"the answer of {web.label} cannot be read: {web.without_secrets(reason)}")
