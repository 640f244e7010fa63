"""Strangers' documents leave no names behind in the threads that serve them."""

import pytest
from lxml import etree

from awm.errors import BadInput
from awm.formats import parsers, xml

names_kept = etree.memory_debugger.dict_size


def with_names(stem, count):
    return f"<a>{''.join(f'<{stem}{n}/>' for n in range(count))}</a>".encode()


def test_a_large_document_leaves_no_names():
    before = names_kept()
    assert len(xml.parse(with_names("large", 10_000))) == 10_000
    assert names_kept() == before


def test_small_documents_leave_names_only_until_their_allowance_is_spent(monkeypatch):
    monkeypatch.setattr(parsers, "_allowance_bytes", 3 * len(with_names("smallA", 100)))
    xml.parse(with_names("smallA", 100))
    before = names_kept()
    for stem in "AAAAABCDEFG":
        assert xml.parse(with_names(f"small{stem}", 100))[7].tag == f"small{stem}7"
    assert names_kept() - before == 200


@pytest.mark.parametrize("padding", [10, 100_000])
def test_a_fault_has_its_line_whichever_thread_finds_it(padding):
    with pytest.raises(BadInput, match="mismatch") as raised:
        xml.parse(b"<a>" + b" " * padding + b"\n<b></a>")
    assert raised.value.line == 2
    assert xml.parse(b"<a/>").tag == "a"
