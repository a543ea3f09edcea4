import re

import pytest

from cachecvx.papers import bharath
from cachecvx.papers.bharath.times import Wait
from cachecvx.studies.claims.bharath import claims

# The start of each claim, its verdict, and numbers that its evidence must quote.
EXPECTED = [
    ("Theorem 1", "holds"),
    ("(3): the problem is non-convex", "refuted"),
    ("(3): the KKT", "holds"),
    ("(5)", "refuted"),
    ("(6)", "refuted"),
    ("Theorem 2: after", "holds"),
    ("Theorem 2: (7) is the least", "refuted"),
    ("(9): this time", "refuted", "296.75", "296.93"),
    ("(9): the training time grows", "holds"),
    ("(10)", "holds", "0.0022897593"),
    ("Theorem 3", "holds"),
    ("Proposition 1, with ε̄", "holds"),
    ("Proposition 1, with ε in", "refuted"),
    ("(16)", "refuted"),
    ("Theorem 4: after", "holds"),
    ("Theorem 4: with the 2-norm", "holds"),
    ("Theorem 4: above", "refuted"),
    ("Assumption 1", "refuted", "1.86", "3.59"),
    ("(22)", "refuted", "0.207", "0.176"),
    ("Theorem 5", "holds"),
    ("Theorem 6, with λ on the source", "holds"),
    ("Theorem 6, with λ on the target", "refuted"),
    ("(24)", "refuted"),
    ("(25)", "refuted"),
    ("(26)", "holds"),
    ("(27): the number", "refuted"),
    ("(27): the line", "refuted"),
    ("(37)", "refuted"),
    ("(43)", "refuted", "0.034", "0.617"),
    ("(44)", "refuted"),
    ("Appendix A", "refuted"),
    ("Appendices E and F", "refuted"),
    ("Section V: the loss", "holds", "0.369"),
    ("Section V: the distance", "not-reproduced", "0.0365"),
    ("Fig. 1", "holds", "46, 57, 68"),
    ("Fig. 2", "holds"),
    ("Fig. 3", "not-reproduced", "3795, 2429, 1686", "0.78"),
    ("Fig. 4", "not-reproduced", "12036", "18806"),
    ("Fig. 5", "not-reproduced", "6298"),
]


def finding(start):
    (test,) = (test for claim, test in claims.tests.items() if claim.startswith(start))
    return test()


def test_every_claim_is_expected_and_numbered():
    assert len(claims.tests) == len(EXPECTED)
    assert all(re.match(r"\(\d+\)|[A-Z][a-z.]+ [\dA-Z]", claim) for claim in claims.tests)


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row[0])
def test_verdict_evidence_and_counterexample(row, capsys):
    start, verdict, *numbers = row
    found = finding(start)
    assert found.verdict == verdict
    assert all(number in found.evidence for number in numbers), found.evidence
    if found.counterexample:
        exec(found.counterexample, {})
        assert capsys.readouterr().out


def test_a_time_that_is_too_short_is_caught(monkeypatch):
    monkeypatch.setattr(bharath, "theorem2", lambda setting: Wait(1.0))
    assert finding("Theorem 2: after").verdict == "refuted"
