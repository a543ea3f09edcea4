"""The papers' closed forms, equivalences, formulas and quoted numbers, each put to a live computation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

from cachecvx.base import checks
from cachecvx.base.display import Displayable, Table
from cachecvx.base.progress import track
from cachecvx.studies.claims.claim import Verdict

PAPERS = ("wen", "ye", "cui", "bharath", "li")


@dataclass(frozen=True)
class Claim:
    """`counterexample`, where there is one, is Python that shows the failure when it is run."""

    paper: str
    claim: str
    verdict: Verdict
    evidence: str
    counterexample: str | None


@dataclass(frozen=True, eq=False, repr=False)
class Claims(Displayable):
    claims: Sequence[Claim]

    def tables(self) -> list[Table]:
        tables = []
        for paper in dict.fromkeys(each.paper for each in self.claims):
            own = [each for each in self.claims if each.paper == paper]
            tally = ", ".join(
                f"{count} {verdict}" for verdict, count in Counter(each.verdict for each in own).items()
            )
            rows = [[each.claim, each.verdict, each.evidence] for each in own]
            tables.append(Table(f"{paper.title()}: {tally}", ("claim", "verdict", "evidence"), rows))
        return tables


def verify_papers(paper: str | None = None) -> Claims:
    """Check the claims of one paper ("wen", "ye", "cui", "bharath" or "li"), or of all five."""
    names = PAPERS if paper is None else [checks.choice("paper", str(paper).lower(), PAPERS)]
    registers = {name: import_module(f"{__name__}.{name}").claims for name in names}
    tests = [
        (name, claim, test) for name, register in registers.items() for claim, test in register.tests.items()
    ]
    return Claims(
        [Claim(name, claim, **vars(test())) for name, claim, test in track(tests, "checking", len(tests))]
    )
