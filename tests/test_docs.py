"""The manual's links lead somewhere, and its generated parts are current."""

import re
import runpy

import pytest
import yaml

from scsi_target.control.requests import REQUESTS
from scsi_target.initiator.commands import HELPERS
from tests.examples import PAGES
from tests.support import ROOT


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    broken = []
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        linked = page.parent / name if name else page
        headings = re.findall(r"(?m)^#+ (.*)", linked.read_text()) if anchor and linked.exists() else []
        if not linked.exists() or (
            anchor and anchor not in [each.lower().replace(",", "").replace(" ", "-") for each in headings]
        ):
            broken.append(link)
    assert broken == []


def test_the_architecture_page_names_every_package_and_only_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text()
    homes = [ROOT, ROOT / "scsi_target", ROOT / "scsi_target/exploration"]
    paths = re.findall(r"`([\w/]+(?:\.py|\.js|/))`", page)
    pictured = re.findall(r"\w+", " ".join(re.findall(r"(?m)^    │ (.*?)  ", page)))

    assert paths and [path for path in paths if not any((home / path).exists() for home in homes)] == []
    assert {path.parent.name for path in ROOT.glob("scsi_target/*/__init__.py")} <= set(pictured)


def test_the_generated_files_are_current():
    files = runpy.run_path(str(ROOT / "docs/generate.py"))["generated"]()

    assert [path.name for path, content in files.items() if path.read_text() != content] == [], (
        "run docs/generate.py"
    )


def test_every_key_route_and_helper_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    schema = yaml.safe_load((ROOT / "config/schema.json").read_text())
    keys = {key for definition in schema["$defs"].values() for key in definition["properties"]}

    assert [
        name for name in (*keys, *REQUESTS, *HELPERS) if not re.search(rf"[`.{{ ]{name}[`:]", manual)
    ] == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"(?m)^\| \[.*?\]\(docs/(\S+)\) \|", (ROOT / "README.md").read_text())

    assert sorted(listed) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))
