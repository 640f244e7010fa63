"""Objects that try every kind of geometry and value."""

import shapely

from awm.model.objects import Record

_SHAPES = [
    "POINT (24.94 60.17)",
    "LINESTRING (24.94 60.17, 24.95 60.18)",
    "POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 1 2, 2 2, 1 1))",
    "MULTIPOINT (0.0000001 2, 3 4)",
    "MULTILINESTRING ((0 0, 1 1), (2 2, 3 3))",
    "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)), ((5 5, 9 5, 9 9, 5 5), (7 6, 8 7, 8 6, 7 6)))",
    "GEOMETRYCOLLECTION (POINT (1 1), MULTILINESTRING ((0 0, 1 0)))",
]
_CONTENT = [
    ("node/1", "Restaurant/Italian", {"name": '<b>Tom & "Jerry"</b>\r\n', "cuisine": "italian", "seats": 40}),
    ("a b%20_.~ä", "Street", {"oneway": True, "maxSpeed": 48.28, "addr:street": " padded ", "": "nameless"}),
    ("1", "Building", {"height": 12, "levels": "3;4", "name": 7, "geometry": "text", "big": 2**70}),
    ("2", "PostIt", {"created": "2026-01-26T08:00:00Z", "text": "bell\x07", "none": None, "empty": ""}),
    ("3", "Railway", {"sameAs": ["urn:a", "urn:b"], "list": [1], "nested": {"a": [1.5, None]}}),
    ("4", "Area", {"sameAs": ["urn:a"], "member": "x", "representation": "y", "名前": "=1+1"}),
    ("5", "NexusObject", {}),
]

RECORDS = [
    Record(own_id, path, shapely.from_wkt(wkt), attributes)
    for (own_id, path, attributes), wkt in zip(_CONTENT, _SHAPES, strict=True)
]
