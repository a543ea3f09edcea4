"""Bounds on an expression in positive variables that are tight at a point, in logarithmic variables.

With x = point·exp(u), an expression is value·exp(δ). From above, δ is convex in u and is kept exactly, with
one further variable for each sum that goes into a product or power. From below, the inequality of arithmetic
and geometric means turns each sum into a monomial. Nothing is multiplied out, so the size stays that of the
expression as written.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from cachecvx.base.errors import InputError
from cachecvx.convex.expressions import atoms
from cachecvx.convex.expressions.atoms import Mask, Matrix
from cachecvx.convex.expressions.derivatives import Tape
from cachecvx.convex.expressions.points import brief

_MONOMIAL = ("multiply", "DivExpression", "Power", "Prod", "GeoMean", "gmatmul")
_MOST_FILL = 200  # entries that dividing one sum by a monomial may add to the solver's matrix


@dataclass(frozen=True, eq=False)
class Form:
    """Entry i, as a multiple of its value at the point, is Σ_k shares[i, k]·exp(exponents[k]·z).

    z is u followed by the further variables. `exact` marks the entries in which no sum was condensed.
    """

    shares: Matrix
    exponents: Matrix
    exact: Mask

    def divided(self, exponents: Matrix, exact: Mask) -> "Form":
        """Each entry over a monomial of its own."""
        shares = self.shares
        width = max(self.exponents.shape[1], exponents.shape[1])
        owners = np.repeat(np.arange(shares.shape[0]), np.diff(shares.indptr))
        terms = widened(self.exponents, width)[shares.indices] - widened(exponents, width)[owners]
        apart = sparse.csr_array(
            (shares.data, np.arange(shares.nnz), shares.indptr), (len(exact), shares.nnz)
        )
        return Form(apart, terms, self.exact & exact)


def widened(matrix: Matrix, width: int) -> Matrix:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


class Condenser:
    """Builds forms at the point of a tape. Each form in `cones` must be at most 1 for them to be bounds."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self.width = tape, tape.layout.size
        self.cones: list[Form] = []
        self._seen: dict[tuple[int, bool], tuple[cp.Expression, Form]] = {}

    def form(self, node: cp.Expression, above: bool) -> Form:
        """A posynomial that is never below the expression, or a monomial that is never above it."""
        if (id(node), above) not in self._seen:
            self._seen[id(node), above] = node, self._build(node, above)
        return self._seen[id(node), above][1]

    def logarithm(self, node: cp.Expression, above: bool) -> tuple[Matrix, Mask]:
        """A bound on δ that is linear in z, and where it is exact."""
        form = self.form(node, above)
        sums = np.flatnonzero(np.diff(form.shares.indptr) > 1)
        single = sparse.diags_array((np.diff(form.shares.indptr) == 1).astype(float)) @ form.shares.sign()
        further = sparse.eye_array(sums.size, self.width + sums.size, k=self.width, format="csr")
        self.width += sums.size
        found = single @ widened(form.exponents, self.width)
        if sums.size:
            summed = Form(form.shares[sums], form.exponents, form.exact[sums])
            self.cones.append(summed.divided(further, summed.exact))
            found = found + sparse.eye_array(node.size, format="csc")[:, sums] @ further
        return found.tocsr(), form.exact

    def quotient(self, form: Form, divisor: cp.Expression) -> Form:
        """A form over an expression, bounded from above.

        A divisor in many variables would make every term of its entry as long, and the solver's matrix dense. Such a
        divisor gets a further variable, which is at most the divisor.
        """
        exponents, exact = self.logarithm(divisor, above=False)
        is_long = (np.diff(exponents.indptr) - 1) * (np.diff(form.shares.indptr) - 1) > _MOST_FILL
        if count := int(is_long.sum()):
            further = sparse.eye_array(count, self.width + count, k=self.width, format="csr")
            self.width += count
            exponents = widened(exponents, self.width)
            self.cones.append(_monomials(further - exponents[is_long], exact[is_long]))
            placed = sparse.eye_array(len(is_long), format="csc")[:, is_long]
            exponents = (sparse.diags_array(1.0 - is_long) @ exponents + placed @ further).tocsr()
        return form.divided(exponents, exact)

    def _build(self, node: cp.Expression, above: bool) -> Form:
        if isinstance(node, cp.Variable):
            return _monomials(self.tape(node).jacobian, np.ones(node.size, dtype=bool))
        if not node.variables():
            if not np.all(self.tape(node).value >= 0):
                raise InputError(f"the constant {brief(node)} is negative")
            return _monomials(self.tape(node).jacobian, np.ones(node.size, dtype=bool))
        name = atoms.kind(node)
        varying = [position for position, argument in enumerate(node.args) if argument.variables()]
        if atoms.is_linear(node, varying):
            return self._sum(node, list(range(len(node.args))) if name in atoms.LINEAR else varying, above)
        if name in _MONOMIAL:
            return self._product(node, varying, above)
        return self.form(_spelled_out(node), above)

    def _elasticities(self, node: cp.Expression, wanted: list[int]) -> list[Matrix]:
        """The relative change in an atom per relative change in each argument."""
        values, result = [self.tape(argument).value for argument in node.args], self.tape(node).value
        with np.errstate(all="ignore"):
            slopes = atoms.slopes(node, values, result, wanted)
            inverse = sparse.diags_array(np.where(result == 0, 0.0, 1 / np.abs(result)).ravel())
        if atoms.is_linear(node, wanted) and any(np.any(slope.data < 0) for slope in slopes):
            raise InputError(f"the term {brief(node)} has a negative coefficient")
        found = [
            inverse @ slope @ sparse.diags_array(values[at].ravel())
            for at, slope in zip(wanted, slopes, strict=True)
        ]
        for position in wanted:
            self.form(node.args[position], above=False)  # names the innermost term at fault first
        if not np.isfinite(result).all():
            raise InputError(f"the term {brief(node)} is not finite")
        for each in found:
            each.eliminate_zeros()
        return [each.tocsr() for each in found]

    def _sum(self, node: cp.Expression, wanted: list[int], above: bool) -> Form:
        weights = self._elasticities(node, wanted)
        parts = [self.form(node.args[position], above) for position in wanted]
        shares = sparse.hstack(
            [w @ part.shares for w, part in zip(weights, parts, strict=True)], format="csr"
        )
        exponents = sparse.vstack([widened(part.exponents, self.width) for part in parts], format="csr")
        exact = np.all([w @ ~part.exact == 0 for w, part in zip(weights, parts, strict=True)], axis=0)
        if above:
            used = np.unique(shares.indices)
            return Form(shares[:, used], exponents[used], exact)
        # A sum of like terms, such as x + 2·x, loses nothing.
        owners = np.repeat(np.arange(node.size), np.diff(shares.indptr))
        unlike = abs(exponents[shares.indices] - exponents[shares.indices[shares.indptr[owners]]]).sum(axis=1)
        return _monomials(shares @ exponents, exact & (np.bincount(owners, unlike, node.size) < 1e-12))

    def _product(self, node: cp.Expression, wanted: list[int], above: bool) -> Form:
        parts, exact = [], np.ones(node.size, dtype=bool)
        for position, powers in zip(wanted, self._elasticities(node, wanted), strict=True):
            for side, chosen in ((above, powers.maximum(0)), (not above, powers.minimum(0))):
                if chosen.count_nonzero():
                    exponents, kept = self.logarithm(node.args[position], side)
                    parts.append((chosen @ exponents).tocsr())
                    exact &= abs(chosen) @ ~kept == 0
        total = sum((widened(part, self.width) for part in parts), sparse.csr_array((node.size, self.width)))
        return _monomials(total, exact)


def _monomials(exponents: Matrix, exact: Mask) -> Form:
    return Form(sparse.eye_array(len(exact), format="csr"), exponents, exact)


def _spelled_out(node: cp.Expression) -> cp.Expression:
    """An atom as sums, products and powers, with its entries in the same order."""
    name, first, last = atoms.kind(node), node.args[0], node.args[-1]
    if name == "quad_over_lin":
        return cp.sum(cp.square(first), axis=node.axis) / last
    if name == "QuadForm":
        return cp.sum(cp.multiply(first, last @ first))
    if name == "norm1":
        return cp.sum(first, axis=node.axis)
    if name == "Pnorm":
        p = float(node.p)
        return cp.power(cp.sum(cp.power(first, p, approx=False), axis=node.axis), 1 / p, approx=False)
    if name == "MulExpression" and first.ndim in (1, 2) and last.ndim in (1, 2):
        inner = last.shape[0]
        left = cp.reshape(first, (first.size // inner, inner, 1), order="C")
        return cp.sum(cp.multiply(left, cp.reshape(last, (1, inner, last.size // inner), order="C")), axis=1)
    raise InputError(f"the term {brief(node)} is not a posynomial")
