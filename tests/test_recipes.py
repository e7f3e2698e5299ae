"""Every job in the index leads to blocks of a kind that the tests run."""

import re

import pytest

from commands import ROOT
from doc_pages import blocks

INDEX = ROOT / "docs" / "recipes.md"


@pytest.mark.parametrize("target", re.findall(r"\]\((.+?)\)", INDEX.read_text(encoding="utf-8")))
def test_a_recipe_has_something_to_run(target):
    name, _, anchor = target.partition("#")
    page = INDEX.parent / name
    lines = page.read_text(encoding="utf-8").splitlines()
    headings = {
        re.sub(r"[^\w\- ]", "", line[3:]).lower().replace(" ", "-"): number
        for number, line in enumerate(lines, start=1)
        if line.startswith("## ")
    }
    start = headings[anchor] if anchor else 0
    end = min((n for n in headings.values() if anchor and n > start), default=len(lines))
    assert any(start < block.line < end for block in blocks(page, "sh", "python", "matlab"))
