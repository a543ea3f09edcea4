"""Name the constraints that make a problem infeasible, by re-solving without some of them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from math import comb

import cvxpy as cp

from cachecvx.base.errors import InfeasibleError, SolverError
from cachecvx.convex.solvers import ladder

_SEARCHED = 200  # the most subsets tried for a set smaller than the one that deletion finds


def _feasible(constraints: list[cp.Constraint]) -> bool:
    """False only when a solver shows that there is no point."""
    problem = cp.Problem(cp.Minimize(0), constraints)
    try:
        ladder.solve(problem, rungs=[("HIGHS", {})] if problem.is_mixed_integer() else ladder.RUNGS[1::3])
    except InfeasibleError:
        return False
    except SolverError:
        pass
    return True


def conflict(named: Mapping[str, Sequence[cp.Constraint]], given: Iterable[cp.Constraint]) -> InfeasibleError:
    """The error that names a smallest set of `named` that cannot hold along with the constraints `given`.

    No name in the set can be left out. Smaller sets are then searched for, size by size, within a budget.
    """
    always = list(given)

    def clash(chosen: Iterable[str]) -> bool:
        return not _feasible([*always, *(each for name in chosen for each in named[name])])

    guilty = list(named)
    for name in named:
        if clash(rest := [other for other in guilty if other != name]):
            guilty = rest
    sizes = [size for size in range(1, len(guilty)) if comb(len(named), size) <= _SEARCHED]
    smaller = (chosen for size in sizes for chosen in combinations(named, size))
    guilty = list(next(filter(clash, smaller), guilty))
    listed = " and ".join(map(repr, guilty))
    words = f"the constraint {listed} cannot hold" if len(guilty) == 1 else f"{listed} cannot hold together"
    return InfeasibleError(f"no placement is feasible: {words}", guilty)
