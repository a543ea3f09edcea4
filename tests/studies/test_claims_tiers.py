import pytest

import cachecvx as cc

DOUBTED = {
    "wen": ["P1:", "Remark 4", "Proposition 2", "Theorem 3", "(22)", "Appendix F"],
    "ye": ["Section III", "(17)", "(36)", "Problem 5 and", "(33)", "(35)"],
    "cui": ["(3)", "(23)", "Lemma 3, its proof", "(30) and (31)"],
}


@pytest.mark.parametrize("paper", DOUBTED)
def test_the_errata_are_found_and_the_rest_holds(cli, paper):
    claims = cli("verify", paper, "--json", "--plot", "claims.png").json["claims"]
    doubted = [each for each in claims if each["verdict"] != "holds"]
    assert len(doubted) == len(DOUBTED[paper]) and len(claims) >= 15
    assert all(each["claim"].startswith(start) for each, start in zip(doubted, DOUBTED[paper], strict=True))
    assert all(each["paper"] == paper and each["evidence"] for each in claims)


def test_wens_counterexamples_are_printed_and_run(cli):
    blocks = cli("verify", "wen").out.split("# Counterexample to Wen, ")[1:]
    assert [block.partition(":")[0] for block in blocks] == ["Proposition 2", "Theorem 3"]
    relaxed, sequential = {}, {}
    exec(f"#{blocks[0]}", relaxed)
    exec(f"#{blocks[1]}", sequential)
    assert relaxed["relaxed"] > relaxed["true"] + 1e-5
    assert not cc.papers.wen.p2(sequential["network"], sequential["popularity"]).check(sequential["x"]).ok


def test_verdicts_and_kkt_reports_can_be_plotted():
    model = cc.load_problem("wen-uniform").model
    case = {"network": model.network, "popularity": model.popularity}
    verdict = cc.verify(cc.papers.wen.p2, cc.papers.wen.theorem3, [case])
    assert verdict.plot().get_suptitle() == "Verdict: refuted"
    assert "do not hold" in verdict.outcomes[0].kkt.plot().axes[0].get_title()
