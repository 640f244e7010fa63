"""Built-in styles, and an operator's own."""

import re

import pytest

from awm.cartography.styles import BUILT_IN, load_style, style_names
from awm.errors import BadInput
from awm.resources import XSLT
from tests.support.maps import draw, drawn_ids, element_of, square, thing
from tests.support.needs import ROOT

XSL = """<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform"
  xmlns:a="urn:nexus:awml:1" xmlns="http://www.w3.org/2000/svg">{}</xsl:stylesheet>"""
TOWN = [
    thing("tall", "Building", square(0, 0, 50), levels=12),
    thing("low", "Building", square(90, 0, 50), levels=2),
    thing("tree", "StaticObject", "POINT (300 300)", kind="tree"),
]


def css_of(style):
    return draw([], style=style).findtext("{*}style")


def test_each_styles_rules_are_confined_to_its_own_root_and_need_no_variables():
    scopes = set()
    for name in BUILT_IN:
        picture = draw([], style=load_style(name))
        scope, css = picture.get("class").split()[1], picture.findtext("{*}style")
        selectors = [one for group in re.findall(r"([^{}]+)\{", css) for one in group.split(",")]
        assert len(selectors) > 50 and all(one.startswith(f".{scope}") for one in selectors) and "--" not in css
        scopes.add(scope)
    assert len(scopes) == len(BUILT_IN)


def test_the_built_in_palettes_name_the_same_colours():
    used = set(re.findall(r"var\((--[\w-]+)", (XSLT / "map.css").read_text()))
    for name in BUILT_IN:
        assert set(re.findall(r"(--[\w-]+):", (XSLT / f"{name}.css").read_text())) == used


def test_plain_leaves_out_decoration():
    assert set(drawn_ids(draw(TOWN))) - set(drawn_ids(draw(TOWN, style=load_style("plain")))) == {"tree"}


def test_css_alone_makes_a_style_and_an_edit_shows_at_once(tmp_path):
    file = tmp_path / "night.css"
    file.write_bytes(
        b'\xef\xbb\xbf@import "dark.css";\r\n:root { --water: #010203 }\r\n@media print { text { fill: red } }'
    )
    (tmp_path / "notes.txt").touch()
    assert style_names(tmp_path) == [*BUILT_IN, "night"]
    css = css_of(load_style("night", tmp_path))
    assert ".sea{fill:#010203}" in css and "land{fill:#1d2127}" in css and re.search(r"print \{\.n\w+ text\{", css)
    file.write_text(".nexus-map .Building { fill: red }")
    assert re.search(r"\}\.n\w+ \.Building\{fill:red\}$", css_of(load_style("night", tmp_path)))


def test_the_manuals_style_reads_an_attribute_and_sets_a_colour(tmp_path):
    for suffix, text in re.findall(r"```(css|xsl)t?\n(.*?)```", (ROOT / "docs/maps.md").read_text(), re.DOTALL):
        (tmp_path / f"own.{suffix}").write_text(text)
    picture = draw(TOWN, style=load_style("own", tmp_path))
    assert [element_of(picture, own_id).get("fill") for own_id in ("tall", "low")] == ["crimson", None]
    assert ".sea{fill:#003355}" in picture.findtext("{*}style")


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("own.css", "a { fill: red }\nb { fill red }", r"own\.css, line 2"),
        ("own.css", '@import "other.css";', "@import would reach beyond the map"),
        ("own.xsl", "<xsl:stylesheet", r"own\.xsl is no usable stylesheet"),
        ("own.xsl", XSL.format('<xsl:import href="other.xsl"/>'), r"own\.xsl .*other\.xsl"),
        ("own.xsl", XSL.format(""), "draws no <svg>"),
        (
            "own.xsl",
            XSL.format('<xsl:template match="/"><xsl:apply-templates select="."/></xsl:template>'),
            r"own\.xsl failed",
        ),
        ("owns.css", "", "unknown style 'own'; did you mean 'owns'"),
    ],
)
def test_a_faulty_style_names_its_fault(tmp_path, file, text, message):
    (tmp_path / file).write_text(text)
    with pytest.raises(BadInput, match=message):
        draw(TOWN, style=load_style("own", tmp_path))
