"""What is hidden in messages, and what is left to be read."""

import pytest

from awm.secrecy import masked


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://ann:s3cret@db/city",
        "postgresql://ann:a/s3cret@x@db:5432/city",
        "postgresql://ann:12/s3cret@db/city",
        "redis://:s3cret@cache:6379/0",
        "postgresql://db/city?user=ann&password=s3cret",
        "host=db password='my s3cret' user=ann",
        "GET /positions/osmand?id=1&token=s3cret&lat=1",
        "Authorization: Bearer s3cret",
        "no token has the id nxs_0a1b2c3d4e5f_s3cret",
        "/subscriptions/s3cret-s3cret-s3cret-s3cret-s3cr/events",
    ],
)
def test_secrets_are_hidden(text):
    assert "s3cr" not in masked(text) and "***" in masked(text)


@pytest.mark.parametrize(
    "text",
    ["http://127.0.0.1:8001/awql", "http://host:80 is ann@example.org's", "send `Authorization: Bearer TOKEN`"],
)
def test_other_text_stays(text):
    assert masked(text) == text
