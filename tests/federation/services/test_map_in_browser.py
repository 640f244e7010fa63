"""Maps of Helsinki as Chromium lays them out, inside a page."""

import pytest
import shapely

from awm.cartography import svg
from awm.cartography.options import Options
from awm.cartography.styles import load_style
from awm.cartography.view import View
from awm.geometry.boxes import Box
from awm.model.answers import Answer, SourceStatus
from awm.model.objects import Objects, Record
from nexus.demo.providers import EXTRACT
from spatial_model_server import readers
from spatial_model_server.readers import contract
from tests.support.browser import opened_page

POLICY = (
    """<meta http-equiv="Content-Security-Policy" content="default-src 'self'; style-src 'self' 'unsafe-inline'">"""
)
STATION = Box(24.938, 60.168, 24.946, 60.172)

# The middle of each letter and symbol, with the number of the mark that it belongs to.
MARKS = """() => [...document.querySelectorAll("text:not(.symbol *), .symbol circle")].flatMap((mark, number) => {
  const letters = () => Array.from({ length: mark.getNumberOfChars() }, (_, n) => mark.getExtentOfChar(n));
  const boxes = mark.getExtentOfChar ? letters() : [mark.getBBox()];
  return boxes.map((box) => {
    const { x, y } = new DOMPoint(box.x + box.width / 2, box.y + box.height / 2).matrixTransform(mark.getCTM());
    return [number, x, y, mark.getExtentOfChar ? 3.5 : box.width / 2];
  });
})"""
HITS = """() => Array.from({ length: 1200 }, (_, n) => document.elementFromPoint(n % 40 * 20, Math.floor(n / 40) * 20))
  .filter((hit) => hit.closest("svg")).map((hit) => hit.dataset.id ?? null)"""


@pytest.fixture(scope="module")
def helsinki():
    batches = readers.read(EXTRACT, contract.Options(), contract.Report())
    records = [record for batch in batches for record in batch.records]
    records.append(Record("zone", "StaticObject/Zone", STATION.widened(900).geometry(), {}))
    objects = Objects.of(record._replace(id=f"nexus:osm/main/{record.id}") for record in records)
    return Answer(objects, (SourceStatus("osm", attribution="© OpenStreetMap contributors"),))


def drawn(answer, box=STATION, style="light"):
    return svg.write_answer(answer, View.fitting(box, 800, 600), load_style(style), Options(())).decode()


@pytest.mark.parametrize("wider_m", [-120, 0, 600])
def test_no_letter_or_symbol_touches_another_or_the_edge(browser, helsinki, wider_m):
    with opened_page(browser, "about:blank") as page:
        page.set_content(POLICY + drawn(helsinki, STATION.widened(wider_m)))
        numbers, x, y, radii = zip(*page.evaluate(MARKS), strict=True)
    discs = shapely.buffer(shapely.points(x, y), radii)
    pairs = zip(*shapely.STRtree(discs).query(discs, predicate="intersects"), strict=True)
    assert len(set(numbers)) > 30 and not [(x[a], y[a]) for a, b in pairs if numbers[a] != numbers[b]]
    assert shapely.box(0, 0, 800, 600).covers(shapely.multipoints(shapely.points(x, y)))


def test_only_objects_take_the_pointer_and_a_large_area_covers_no_building(browser, helsinki):
    with opened_page(browser, "about:blank") as page:
        page.set_content(f'{POLICY}<body style="margin: 0">{drawn(helsinki)}')
        hits = page.evaluate(HITS)
    buildings = set(helsinki.objects.locators[helsinki.objects.of_types(["Building"])])
    assert None not in hits and "nexus:osm/main/zone" in hits and sum(hit in buildings for hit in hits) > 300


def test_two_styles_share_a_page_and_leave_it_alone(browser, helsinki):
    others = '<svg><rect class="land" width="9" height="9"/></svg>'
    with opened_page(browser, "about:blank") as page:
        page.set_content(POLICY + drawn(helsinki) + drawn(helsinki, style="dark") + others)
        fills = page.evaluate("[...document.querySelectorAll('.land')].map((land) => getComputedStyle(land).fill)")
    assert fills == ["rgb(244, 242, 237)", "rgb(29, 33, 39)", "rgb(0, 0, 0)"]
