"""The manual's examples run, and its tables and links are true."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from lxml import etree
from shapely import Point

from awm.formats import xml
from awm.formats.description import read_description
from awm.formats.grammar import extensions
from awm.model.classes import STANDARD
from awm.model.objects import Record
from awm.resources import SCHEMAS
from tests.support import needs, surface
from tests.support.needs import ROOT
from tests.support.processes import AUTHORIZED, eventually, http, nexus, statuses
from tests.support.worlds import geojson_file

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "xml")], ids=lambda page: page.name)
def test_the_xml_examples_are_valid_and_the_demo_answers_them(page, demo):
    schema = etree.XMLSchema(file=str(SCHEMAS / "awql.xsd"))
    for block in blocks(page, "xml"):
        name = re.search(r"<([\w:]+)", block)[1]
        if name == "awml":
            schema.assertValid(etree.fromstring(block))
        elif name in ("awql", "select", "insert", "update", "delete", "subscribe", *extensions().requests):
            schema.assertValid(etree.fromstring(block.replace(f"<{name}", f'<{name} xmlns="{xml.AWQL}"', 1)))
            route = "subscriptions" if "<subscribe" in block else "awql"
            response = http.post(f"{demo}/{route}?f=json", content=block, headers=AUTHORIZED)
            assert response.is_success, block + response.text
            if route == "awql":
                answer = response.json()
                assert any(answer.get(key) for key in ("features", "locators", "estimate", answer.get("kind"))), block


def test_the_readmes_first_queries(demo):
    needs.tool("curl")
    (commands,) = [block for block in blocks(ROOT / "README.md", "sh") if block.startswith("curl")]
    script = commands.replace("http://127.0.0.1:8000", demo).replace(".venv/bin", str(Path(sys.executable).parent))
    done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, env=os.environ | {"no_proxy": "*"})
    answer, table = done.stdout.split("\n", 1)
    assert len(json.loads(answer)["sources"]) >= 3 and table.count("Museum ") >= 3


def test_the_commands_for_publishing(services, tmp_path):
    """The flags are the manual's; only the ports and the folder are the test's own."""
    geojson_file(tmp_path / "shops.geojson", [Record("s", "Shop", Point(24.94, 60.17), {})])
    lines = [line for block in blocks(ROOT / "docs/publishing.md", "sh") for line in block.splitlines()]
    node = services.node()
    for line in (line for line in lines if line.startswith("nexus ") and not line.startswith("nexus node")):
        line = re.sub(r"--port \d+", "", line.replace("http://127.0.0.1:8000", node.url))
        words = [tmp_path / word if word.endswith((".geojson", ".nexus")) else word for word in shlex.split(line)[1:]]
        (services.start if words[0] == "serve" else nexus)(*words)
    eventually(lambda: statuses(node.url) == {"shops": "ok", "city": "ok", "notes": "ok"})
    (description,) = blocks(ROOT / "docs/publishing.md", "json")
    assert read_description(description.encode()).areas[0].holds(["Museum"])


def test_the_table_of_classes_is_the_schema():
    rows = re.findall(r"^\| `([A-Z]\w+)` \|(.*)\|(.*)\|$", (ROOT / "docs/awml.md").read_text("utf-8"), re.MULTILINE)
    listed = {name: (parent.strip(" `") or None, re.findall(r"\w+", attributes)) for name, parent, attributes in rows}
    inherited = {name: STANDARD[own.parent].attributes if own.parent else () for name, own in STANDARD.items()}
    assert listed == {
        name: (own.parent, [one for one in own.attributes if one not in inherited[name]])
        for name, own in STANDARD.items()
    }


def test_the_manual_names_every_metric_and_error_and_no_flag_that_is_gone():
    manual, released = "\n".join(page.read_text("utf-8") for page in PAGES), [*map(str.split, surface.released())]
    assert not [name for kind, name, *_ in released if kind in ("metric", "error") and f"`{name}`" not in manual]
    flags = {words[-1] for words in released if words[0] == "command"}
    commands = " ".join(re.findall(r"\bnexus [a-z]+ [^`|\n]*", manual.replace("\\\n", "")))
    assert set(re.findall(r" (--[a-z-]+)", commands)) - flags <= {"--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], anchor
