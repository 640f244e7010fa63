"""Services that go wrong as real ones do. The answer is whole and in the right place, or it is an error."""

import pytest
import shapely

from awm.errors import BadInput, SourceFailed, SourceTimedOut, TooLarge
from awm.formats.description import write_description
from awm.model.objects import Record
from spatial_model_server.wrappers import default_name, harvest, is_service
from tests.support import oracle
from tests.support.mock_services import EXCEPTION, Mock, shops
from tests.support.processes import mock_server
from tests.support.worlds import ids, run
from tests.support.wrapped import Wrapping

KINDS = ["2.0.0", "1.1.0", "ogcapi"]
WINDOW = shapely.box(24.932, 60.163, 24.946, 60.177)
IN_WINDOW = "<select><where><intersects><box>24.932 60.163 24.946 60.177</box></intersects></where></select>"
GRID = {"epsg": 3879, "advertised": "urn:ogc:def:crs:EPSG::3879"}


async def assert_whole(source, records):
    """Compare everything, and a window, with the service's own records."""
    for awql, expected in (
        ("<select/>", records),
        (IN_WINDOW, [one for one in records if WINDOW.intersects(one.geometry)]),
    ):
        answer = await run(source, awql)
        found = sorted((one.attributes["name"], one.geometry.wkt) for one in answer.objects)
        assert answer.complete and found == sorted((one.attributes["name"], one.geometry.wkt) for one in expected)


class TestAxisOrder(Wrapping):
    @pytest.mark.parametrize("kind", KINDS[:2])
    @pytest.mark.parametrize(
        "habits",
        [
            {},
            {"advertised": "EPSG:4326"},
            {"advertised": "EPSG:4326", "northing_first": False, "box": None},
            {"advertised": "http://www.opengis.net/def/crs/EPSG/0/4326"},
            {"advertised": "urn:x-ogc:def:crs:EPSG:4326"},
            {"advertised": "urn:ogc:def:crs:OGC:1.3:CRS84", "northing_first": False, "boxes_northing_first": False},
            {"label": "http://www.opengis.net/gml/srs/epsg.xml#4326", "northing_first": False},
            {"boxes_northing_first": False},
            {"northing_first": False, "boxes_northing_first": False},
            GRID,
            {**GRID, "northing_first": False, "box": None},
        ],
        ids=str,
    )
    async def test_objects_and_boxes_are_in_the_right_place(self, wrap, kind, habits):
        mock = Mock(kind, shops(30), **habits)
        with mock.serving() as address:
            source = await wrap(address)
            await assert_whole(source, mock.records)
            mock.sent = 0
            assert (
                await ids(source, "<select><where><intersects><box>25 60 25.1 61</box></intersects></where></select>")
                == []
            )
            assert mock.sent == 0

    async def test_swap_axes_settles_what_no_box_can(self, wrap):
        mock = Mock("2.0.0", shops(30), northing_first=False, box=None)
        with mock.serving() as address:
            await assert_whole(await wrap(address, swap_axes=True), mock.records)

    async def test_an_unknown_system_is_refused_by_name(self, wrap):
        with (
            Mock("2.0.0", shops(3), advertised="EPSG:99999").serving() as address,
            pytest.raises(SourceFailed, match=r"EPSG:99999.*--crs"),
        ):
            await wrap(address)


class TestPaging(Wrapping):
    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize(
        "habits",
        [
            {},
            {"counts": False},
            {"links": False},
            {"forgets": True, "counts": False},
            {"holes": True},
            {"holes": True, "counts": False},
            {"shuffles": True},
            {"shuffles": True, "counts": False, "tells_cap": True},
            {"cuts_first": True},
            {"cuts_first": True, "counts": False},
            {"pages": False},
            {"pages": False, "tells_cap": True, "counts": False},
            {"pages": False, "counts": False, "ids": "none"},
        ],
        ids=str,
    )
    async def test_a_capped_service_gives_all_it_has(self, wrap, kind, habits):
        mock = Mock(kind, shops(70), cap=21, **habits)
        with mock.serving() as address:
            await assert_whole(await wrap(address), mock.records)

    @pytest.mark.parametrize("kind", KINDS)
    async def test_a_cap_that_is_reached_only_later_is_noticed(self, wrap, kind):
        records = shops(60)
        mock = Mock(kind, records[:5], cap=20, pages=False, counts=False)
        with mock.serving() as address:
            source = await wrap(address)
            mock.records = records
            await assert_whole(source, records)

    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize(
        "habits",
        [{"records": shops(30, spread=0)}, {"records": shops(30), "takes_boxes": False}],
        ids=["one spot", "no boxes"],
    )
    async def test_what_cannot_be_had_is_an_error(self, wrap, kind, habits):
        with Mock(kind, cap=10, tells_cap=True, pages=False, **habits).serving() as address:
            source = await wrap(address)
            with pytest.raises(SourceFailed, match="only a part of shops"):
                await run(source, "<select/>")

    async def test_a_service_that_refuses_later_pages(self, wrap):
        mock = Mock("2.0.0", shops(50), cap=20)
        mock.fault = lambda asked: "startindex" in asked and (400, EXCEPTION.format("no natural order without a key"))
        with mock.serving() as address:
            await assert_whole(await wrap(address), mock.records)

    async def test_a_service_that_sends_all_it_has_whatever_is_asked(self, wrap):
        mock = Mock("1.1.0", shops(30), cap=10, tells_cap=True, pages=False, takes_boxes=False)
        everything = Mock("1.1.0", mock.records)._wfs({"request": "GetFeature", "maxfeatures": 99})
        mock.fault = lambda asked: (200, everything)
        with mock.serving() as address:
            await assert_whole(await wrap(address), mock.records)

    async def test_too_much_is_refused_after_one_page(self, wrap, monkeypatch):
        monkeypatch.setattr(harvest, "MOST_FEATURES", 50)
        mock = Mock("2.0.0", shops(90), cap=10)
        with mock.serving() as address:
            source, mock.sent = await wrap(address), 0
            with pytest.raises(TooLarge, match="smaller region"):
                await run(source, "<select/>")
            assert mock.sent == 10

    async def test_later_pages_cost_nothing_and_a_new_query_is_live(self, wrap):
        mock = Mock("ogcapi", shops(40))
        with mock.serving() as address:
            source, mock.sent = await wrap(address), 0
            assert len(await ids(source, '<select limit="7"/>')) == mock.sent == 40
            mock.records.pop()
            assert len(await ids(source, '<select limit="7"/>')) == 39

    async def test_a_refused_limit_is_lowered(self, wrap):
        mock = Mock("ogcapi", shops(120))
        mock.fault = lambda asked: int(asked.get("limit", 0)) > 50 and (400, '{"description": "Limit of 50 exceeded"}')
        with mock.serving() as address:
            await assert_whole(await wrap(address), mock.records)


class TestIds(Wrapping):
    @pytest.mark.parametrize("kind", KINDS[::2])
    @pytest.mark.parametrize("sent", ["own", "none", "place", "fresh", "same"])
    async def test_an_object_keeps_its_locator_in_every_window(self, wrap, kind, sent):
        records = shops(40)
        mock = Mock(kind, [*records, records[0]._replace(id="shops.twin")], ids=sent, cap=25)
        with mock.serving() as address:
            source, restarted = await wrap(address), await wrap(address)
            everything = {one.id: one for one in (await run(source, "<select/>")).objects}
            window = list((await run(source, IN_WINDOW)).objects)
            assert len(everything) == 41 and window and all(everything[one.id] == one for one in window)
            by_id = f"<select><where><id>{window[3].id}</id></where></select>"
            for asked in (source, restarted):
                assert list((await run(asked, by_id)).objects) == [window[3]]

    async def test_a_value_has_one_type_in_every_window(self, wrap):
        records = [one._replace(attributes={**one.attributes, "door": "12"}) for one in shops(9)]
        records.append(Record("shops.9", "Shop", shapely.Point(24.949, 60.179), {"name": "Corner", "door": "12a"}))
        with Mock("2.0.0", records).serving() as address:
            found = (await run(await wrap(address), IN_WINDOW)).objects
            assert {(one["door"], type(one["rank"])) for one in found.attributes} == {("12", int)}


class TestAreas(Wrapping):
    async def test_a_service_that_ignores_boxes_is_read_whole(self, wrap):
        mock = Mock("2.0.0", shops(250, spread=0.1), takes_boxes=False)
        mock.records.append(Record("shops.far", "Shop", shapely.Point(23.76, 61.5), {"name": "Tampere"}))
        with mock.serving() as address:
            source = await wrap(address)
            await assert_whole(source, mock.records)
            assert (await source.describe()).areas[0].shape.covers(mock.records[-1].geometry)

    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize(
        "box",
        [(24.94, 60.17, 24.94, 60.17), (0, 0, 1, 1), (-180, -90, 180, 90), (385000, 6e6, 386000, 7e6), None],
        ids=str,
    )
    async def test_the_area_holds_every_feature_whatever_is_advertised(self, wrap, kind, box):
        records = [*shops(30), Record("shops.far", "Shop", shapely.Point(23.76, 61.5), {"name": "Tampere"})]
        with Mock(kind, records, box=box, cap=10).serving() as address:
            [area] = (await (await wrap(address, types=("Shop",))).describe()).areas
        assert all(area.shape.covers(one.geometry) for one in records) and area.shape.area < 5
        assert area.version is None and area.classes["Shop"].attributes == {"name": "string", "rank": "integer"}

    @pytest.mark.parametrize("kind", KINDS[1:])
    @pytest.mark.parametrize("point", [(24.94, 60.17), (2.35, 48.85)])
    async def test_the_nearest_cost_a_small_part_of_a_country(self, wrap, kind, point):
        mock = Mock(kind, shops(4000, spread=3), box=(21.9, 57.1, 28, 63.2), cap=100, tells_cap=True)
        with mock.serving() as address:
            source, mock.sent = await wrap(address), 0
            found = await ids(source, f'<select><nearest k="5"><point>{point[0]} {point[1]}</point></nearest></select>')
        assert found == [
            one.id for one in sorted(mock.records, key=lambda one: oracle.distance_m(one.geometry, *point))[:5]
        ]
        assert mock.sent < len(mock.records) / 3


class TestErrors(Wrapping):
    @pytest.mark.parametrize(
        ("kind", "answer", "message"),
        [
            ("2.0.0", (200, EXCEPTION.format("The database is down")), "reports an error: The database is down"),
            ("1.1.0", (200, "<ServiceExceptionReport><ServiceException>Busy &amp; slow"), "Busy & slow"),
            ("2.0.0", (200, "<FeatureCollection><member/>" + EXCEPTION.format("Out of memory")), "Out of memory"),
            ("2.0.0", (200, "<FeatureCollection><truncatedResponse/></FeatureCollection>"), "reports an error"),
            ("2.0.0", (200, '<FeatureCollection numberMatched="9"><member>'), "not well-formed"),
            ("2.0.0", (200, "<html>Please log in</html>"), "no feature collection"),
            ("2.0.0", (200, ""), "no feature collection"),
            ("1.1.0", (503, "Service Unavailable"), "status 503"),
            ("ogcapi", (200, '{"code": "Oops", "description": "The database is down"}'), "The database is down"),
            ("ogcapi", (200, EXCEPTION.format("The database is down")), "The database is down"),
            ("ogcapi", (200, '{"type": "FeatureCollection", "features": [{"type": "Fea'), "cannot be read"),
        ],
    )
    async def test_an_error_is_never_an_empty_answer(self, wrap, kind, answer, message):
        mock = Mock(kind, shops(30), cap=10)
        with mock.serving() as address:
            source = await wrap(address)
            mock.fault = lambda asked: answer
            with pytest.raises(SourceFailed, match=message):
                await run(source, IN_WINDOW)
            mock.fault = None
            await assert_whole(source, mock.records)

    @pytest.mark.parametrize("kind", KINDS)
    async def test_a_stalled_service_times_out(self, wrap, kind):
        mock = Mock(kind, shops(5))
        with mock.serving() as address:
            source = await wrap(address, timeout_s=1.5)
            mock.fault = lambda asked: mock.released.wait() and None
            with pytest.raises(SourceTimedOut, match=r"within 1\.5 s"):
                await run(source, IN_WINDOW)

    async def test_a_feature_that_cannot_be_read_is_named(self, wrap, caplog):
        records = [*shops(5), Record("shops.lost", "Shop", shapely.Point(24.94, 60.17), {"name": "Lost"})]
        mock = Mock("2.0.0", records)
        member = mock._member
        mock._member = lambda one: member(one).replace("60.17 24.94", "north east")
        with mock.serving() as address:
            answer = await run(await wrap(address), "<select/>")
        assert len(answer.objects) == 5 and "shops.lost" in answer.sources[0].message
        assert caplog.text.count("shops.lost") == 1

    async def test_features_that_mostly_cannot_be_read_are_an_error(self, wrap):
        mock = Mock("2.0.0", shops(50))
        with mock.serving() as address:
            source, member = await wrap(address), mock._member
            mock._member = lambda one: member(one).replace("<gml:pos>", "<gml:pos>north ")
            with pytest.raises(SourceFailed, match="most features of shops cannot be read"):
                await run(source, IN_WINDOW)

    @pytest.mark.parametrize("kind", ["wfs", "ogcapi"])
    async def test_what_is_no_service_is_refused(self, wrap, kind):
        with (
            mock_server(lambda *_: (200, "text/html", b"<html>Welcome</html>")) as url,
            pytest.raises(BadInput, match=r"does not answer as a WFS|no collections"),
        ):
            await wrap(f"{kind}:{url}")
        for address in ("", "shops.gml", "file:///shops.gml", "http://"):
            with pytest.raises(BadInput, match="must look like"):
                await wrap(f"{kind}:{address}")
        assert is_service(f"{kind}:{url}") and not is_service(f"{kind}.gml")

    @pytest.mark.parametrize("kind", KINDS)
    async def test_the_address_goes_with_every_request_and_its_secrets_show_nowhere(self, wrap, kind, caplog):
        mock = Mock(kind, shops(30), cap=10)
        with mock.serving() as address:
            address = address.replace("://", "://me:s3cret%21@") + "?map=city&api-key=s3cretkey"
            source = await wrap(address)
            await assert_whole(source, mock.records)
            sent = {(one["map"], one["api-key"], one["authorization"]) for one in mock.requests}
            assert sent == {("city", "s3cretkey", "Basic bWU6czNjcmV0IQ==")}
            mock.fault = lambda asked: (400, EXCEPTION.format(f"bad request {asked} by me:s3cret!"))
            with pytest.raises(SourceFailed, match="bad request") as raised:
                await run(source, IN_WINDOW)
        description = write_description(await source.describe()).decode()
        assert "s3cret" not in f"{raised.value} {description} {caplog.text} {default_name(address)}"


class TestLinks(Wrapping):
    async def test_a_link_that_is_no_address_is_the_services_fault(self, wrap):
        mock = Mock("ogcapi", shops(3), takes_boxes=False)
        with mock.serving() as address:
            source = await wrap(address)
            page = '{"type": "FeatureCollection", "features": [], "links": [{"rel": "next", "href": "http://["}]}'
            mock.fault = lambda _: (200, page)
            with pytest.raises(SourceFailed, match="sends only a part of shops"):
                await run(source, "<select/>")
