"""A parser reads a spoiled document or refuses it with a NexusError."""

from contextlib import suppress

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

from awm.errors import NexusError
from awm.formats import xml
from awm.formats.awql_reader import request_element
from awm.formats.grammar import extensions
from tests.fuzz import documents
from tests.fuzz.effort import examples
from tests.fuzz.parsers import PARSERS


def test_every_kind_of_request_is_among_the_documents():
    names = {xml.name_of(request_element(document)) for document in documents.AWQL}
    assert names == {"select", "insert", "update", "delete", *extensions().requests}


@pytest.mark.parametrize("name", PARSERS)
def test_the_documents_are_read_before_they_are_spoiled(name):
    read = [PARSERS[name].read(document) for document in PARSERS[name].documents]
    assert read and all(read) and not any(getattr(one, "rejected", None) for one in read)


@pytest.mark.parametrize("name", PARSERS)
@examples(15)
@given(random=st.randoms(use_true_random=True))
def test_a_spoiled_document_is_read_or_refused(name, random):
    for _ in PARSERS[name].documents * 3:
        document = PARSERS[name].spoiled(random)
        note(document)
        with suppress(NexusError):
            PARSERS[name].read(document)
