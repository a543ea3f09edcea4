import re

import pytest

from cachecvx.papers import li
from cachecvx.studies.claims.li import claims

REFUTED = ("(1):", "(9) and (11):", "(14):", "(26): n*", "(28):", "Appendix A:")
NOT_REPRODUCED = ("Fig. 4: the least", "Section VII-C:", "Fig. 9: ORC", "Fig. 10:")
NOT_REPRODUCED += ("Table I: the mean numbers of rounds in scenario 1",)


@pytest.mark.parametrize("claim", claims.tests)
def test_each_claim_has_its_verdict_and_evidence(claim, capsys):
    finding = claims.tests[claim]()
    refuted = claim.startswith(REFUTED)
    assert finding.verdict == (
        "refuted" if refuted else "not-reproduced" if claim.startswith(NOT_REPRODUCED) else "holds"
    )
    assert re.search(r"\d", finding.evidence)
    if refuted:
        exec(finding.counterexample, {})
        assert capsys.readouterr().out


def test_a_wrong_bound_would_be_refuted(monkeypatch):
    right = li.outage_bound
    monkeypatch.setattr(li, "outage_bound", lambda x, **setting: 0.9 * right(x, **setting))
    assert claims.tests["Theorem 3: (22) bounds the outage probability from above"]().verdict == "refuted"
