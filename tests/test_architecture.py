"""The rules of docs/architecture.md that no linter checks."""

import re
from pathlib import Path

import cachecvx as cc

CONVEX = Path(cc.__file__).parent / "convex"


def test_the_optimisation_machinery_has_no_word_of_caching():
    """`Result` is the exception: its fields are public."""
    words = re.compile(r"\b(cach(e|es|ing)|tiers?|files?|placements?|popularit(y|ies))\b", re.IGNORECASE)
    sources = {path: path.read_text(encoding="utf-8") for path in CONVEX.glob("*/*.py")}
    lines = [line for text in sources.values() for line in text.splitlines() if words.search(line)]
    assert (
        len(sources) > 30 and [line for line in lines if not re.search(r"\.placement|placement=", line)] == []
    )
