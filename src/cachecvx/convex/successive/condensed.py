"""A problem in positive variables, condensed at a point into a geometric program in logarithmic form."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from cachecvx.base.checks import Array
from cachecvx.base.errors import InfeasibleError, InputError
from cachecvx.convex.expressions.atoms import Mask
from cachecvx.convex.expressions.derivatives import Tape, finite
from cachecvx.convex.expressions.points import Layout, brief, entry, labels
from cachecvx.convex.kkt.rows import implied
from cachecvx.convex.successive.posynomial import Condenser, Form, widened

_NEGLIGIBLE = 1e-9  # a variable whose share in every sum is below this is not lowered further


@dataclass(frozen=True, eq=False)
class Comparison:
    """lesser <= greater, or an equality, with both sides in one shape."""

    name: str
    lesser: cp.Expression
    greater: cp.Expression
    equality: bool


def comparisons(problem: cp.Problem) -> list[Comparison]:
    """The constraints, stated or implied by attributes, of a problem whose variables must be positive."""
    named = list(zip(labels(problem), problem.constraints, strict=True))
    for variable in problem.variables():
        if not variable.attributes["pos"]:
            raise InputError(f"the variable {variable.name()} must be declared with pos=True")
        limits = list(implied(variable))[1:]  # the first says only that it is positive
        named += [(f"the attributes of {variable.name()}", each) for each in limits]
    if problem.is_mixed_integer():
        raise InputError("a geometric program has no integer variables")
    found = []
    for name, constraint in named:
        if not isinstance(constraint, Equality | Inequality):
            raise InputError(f"{name} must compare posynomials by <=, >= or ==, not {brief(constraint)}")
        equality, (lesser, greater) = isinstance(constraint, Equality), constraint.args
        if not equality and not lesser.variables():
            lesser = cp.Constant(np.maximum(lesser.value, 0.0))
        sides = (
            s if s.shape == constraint.shape else s + np.zeros(constraint.shape) for s in (lesser, greater)
        )
        found.append(Comparison(name, next(sides), next(sides), equality))
    return found


def excesses(tape: Tape, each: Comparison) -> Array:
    """log(lesser/greater) for each entry: at most 0 where an inequality holds."""
    lesser, greater = tape(each.lesser).value.ravel(), tape(each.greater).value.ravel()
    with np.errstate(all="ignore"):
        return np.where(lesser == greater, 0.0, np.log(lesser / greater))


def violations(tape: Tape, compared: list[Comparison]) -> Array:
    """By what relative amount each comparison is broken."""
    found = [(excesses(tape, each), each.equality) for each in compared]
    return np.array(
        [np.max(np.abs(excess) if equality else excess, initial=0.0) for excess, equality in found]
    )


class Condensed:
    """The variable `u` is the logarithm of x over the point, and `loss` bounds that of the objective's loss.

    A point that meets `constraints()` meets the problem's. If `exact`, the converse holds too. `far` says
    that the answer may lie many orders of magnitude from the point.
    """

    def __init__(
        self, problem: cp.Problem, compared: list[Comparison], layout: Layout, x: Array, far: bool
    ) -> None:
        tape = Tape(layout, x)
        condenser, goal = Condenser(tape), problem.objective.expr
        minimise = isinstance(problem.objective, cp.Minimize)
        self._rows: list[tuple[Comparison, Form, Array]] = []
        name = "the objective"
        try:
            exponents, exact = condenser.logarithm(goal, above=minimise)
            for each in compared:
                name = each.name
                self._rows.append((each, _quotient(condenser, each), excesses(tape, each)))
        except InputError as error:
            raise InputError(f"{name} must be made of posynomials, but {error}") from None
        self._cones, self._z = condenser.cones, cp.Variable(condenser.width)
        self.u = self._z[: layout.size]
        self.loss = (1 if minimise else -1) * cp.sum(widened(exponents, condenser.width) @ self._z)
        self.exact = bool(exact.all()) and all(
            form.exact[excess > -np.inf].all() for _, form, excess in self._rows
        )
        self._far = far or self.exact
        self._tape, self._goal = tape, goal

    def within(self, radius: float | None) -> list[cp.Constraint]:
        """A box around the point. Variables that sink towards 0 for ever would ruin the solvers' accuracy."""
        if radius is None:
            return []
        tape, goal = self._tape, self._tape(self._goal)
        pull = finite(goal.terms).toarray().ravel() / (goal.value.item() or 1.0)
        for each, _, excess in self._rows:
            weights = np.divide(
                1, tape(each.greater).value.ravel(), np.zeros(excess.size), where=excess > -np.inf
            )
            pull = pull + weights @ finite(tape(each.lesser).terms + tape(each.greater).terms)
        room = np.log(np.maximum(pull * tape.x / _NEGLIGIBLE, 1.0))
        return [self.u <= radius, self.u >= -np.minimum(room, radius)]

    def definitions(self) -> list[cp.Constraint]:
        """What ties the further variables to `u`."""
        return [
            c
            for cone in self._cones
            for c in self._at_most(cone, np.ones_like(cone.exact), np.zeros(len(cone.exact)))
        ]

    def constraints(self) -> list[cp.Constraint]:
        exact = [constraint for group in self.exact_part().values() for constraint in group]
        return [*self.definitions(), *exact, *self.condensed_part(elastic=False)[0]]

    def exact_part(self) -> dict[str, list[cp.Constraint]]:
        """The rows that are those of a true geometric program, by name."""
        found: dict[str, list[cp.Constraint]] = {}
        for each, form, excess in self._rows:
            chosen = form.exact & (excess > -np.inf)
            if each.equality:
                rows = [widened(form.exponents, self._z.size) @ self._z == -excess]
            else:
                rows = self._at_most(form, chosen, -excess[chosen])
            if rows:
                found.setdefault(each.name, []).extend(rows)
        return found

    def condensed_part(self, elastic: bool) -> tuple[list[cp.Constraint], cp.Expression]:
        """The other rows, and the total by which they are broken: only `elastic` ones may be."""
        found, total = [], cp.Constant(0.0)
        for _, form, excess in self._rows:
            chosen = ~form.exact & (excess > -np.inf)
            if chosen.any():
                slack = cp.Variable(int(chosen.sum()), nonneg=True) if elastic else np.zeros(chosen.sum())
                found += self._at_most(form, chosen, slack - excess[chosen])
                total = total + cp.sum(slack)
        return found, total

    def _at_most(self, form: Form, chosen: Mask, limit: Array | cp.Expression) -> list[cp.Constraint]:
        """log(form) <= limit in the chosen entries."""
        shares, exponents = form.shares[chosen], widened(form.exponents, self._z.size)
        counts, found = np.diff(shares.indptr), []
        if (single := np.flatnonzero(counts == 1)).size:
            found.append(exponents[shares[single].indices] @ self._z <= limit[single])
        if (sums := np.flatnonzero(counts > 1)).size:
            shares = shares[sums]
            terms = exponents[shares.indices] @ self._z - limit[np.repeat(sums, counts[sums])]
            # Outside the exponent a tiny share keeps its cone well scaled, but only while it stays tiny.
            weights = np.ones(shares.nnz) if self._far else shares.data
            terms = terms + np.log(shares.data / weights)
            adding = sparse.csr_array((weights, np.arange(shares.nnz), shares.indptr))
            found.append(adding @ cp.exp(terms) <= 1)
        return found


def _quotient(condenser: Condenser, each: Comparison) -> Form:
    """lesser/greater, bounded from above."""
    form = condenser.quotient(condenser.form(each.lesser, above=not each.equality), each.greater)
    if each.equality and not (form.exact.all() and form.exponents[:, condenser.tape.layout.size :].nnz == 0):
        sides = f"{brief(each.lesser)} == {brief(each.greater)}"
        raise InputError(f"both sides of an equality must be monomials, unlike {sides}")
    excess = excesses(condenser.tape, each)
    if (hopeless := np.isposinf(np.abs(excess) if each.equality else excess)).any():
        where = entry(each.name, each.lesser.shape, int(np.argmax(hopeless)))
        raise InfeasibleError(f"no positive point is feasible: one side of {where} is 0", [each.name])
    return form
