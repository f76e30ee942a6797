"""The fenced blocks of the manual, and what runs each. `tests/test_examples.py` lets none go unaccounted for."""

import re
from dataclasses import dataclass

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(
    r"(?:^ *<!-- (?P<remark>(?:(?!-->).)*?) -->\n)?"
    r"^ *(?P<fence>`{3,}|~{3,})(?P<kind>[^\n]*)\n(?P<text>.*?)^ *(?P=fence)",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Example:
    place: str
    kind: str
    """The words after the opening fence."""
    text: str
    remark: str
    """The HTML comment that ends on the line above, if there is one."""


def examples_in(page, name):
    return [
        Example(
            place=name + ":" + str(page.count("\n", 0, found.start("text"))),
            kind=found["kind"].strip(),
            text=found["text"],
            remark=" ".join((found["remark"] or "").split()),
        )
        for found in _BLOCK.finditer(page)
    ]


def _examples_of(pages):
    return [each for page in pages for each in examples_in(page.read_text(), str(page.relative_to(ROOT)))]


EXAMPLES = _examples_of(PAGES)
RELEASED = _examples_of(sorted(ROOT.glob("tests/released/*/examples.md")))


def of_kind(kind):
    """The texts that are run for their kind alone, as a test's parameters: today's and the releases', each once."""
    places = {each.text: each.place for each in RELEASED + EXAMPLES if each.kind == kind and not each.remark}
    return [pytest.param(text, id=place) for text, place in places.items()]


def run_by(test):
    """The texts of the blocks that name this test, in their order, as one."""
    texts = [each.text for each in EXAMPLES if each.remark == f"Run by {test}"]
    assert texts, f"no block of the manual stands under <!-- Run by {test} -->"
    return "".join(texts)


def aimed_at(lab, text):
    """The manual speaks of the usual ports, and a test's lab has others."""
    return text.replace("http://127.0.0.1:3261", lab.control_url).replace("127.0.0.1:3260", lab.portal)
