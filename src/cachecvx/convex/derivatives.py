"""Values and sparse Jacobians of cvxpy expressions, without cvxpy's `.grad` or the variables' `.value`."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cachecvx.base.checks import Array
from cachecvx.convex import atoms
from cachecvx.convex.atoms import Mask, Matrix
from cachecvx.convex.ladder import Point
from cachecvx.convex.points import Layout, brief


@dataclass(frozen=True, eq=False)
class Jet:
    """An expression near a point. A constant has only its value.

    `terms` is the Jacobian with no cancellation between the terms of a sum, and `size` bounds the change in
    each entry per unit of relative change in the numbers that go into it. `rough` is 0 for an entry that is
    differentiable, and otherwise a position from 1 in the tape's `reasons`.
    """

    value: Any
    jacobian: Matrix = None
    terms: Matrix = None
    size: Any = None
    rough: Any = None
    linear: bool = True


class Tape:
    """Differentiates expressions at one point, each shared subexpression once."""

    def __init__(self, layout: Layout, x: Array, near: float = 0.0) -> None:
        self.layout, self.x, self.near = layout, x, near
        self.reasons: list[str] = []
        self.curved: list[Jet] = []  # the arguments in which an atom is not linear
        self.atoms: list[cp.Expression] = []  # those that may have a domain
        self._seen: dict[int, tuple[cp.Expression, Jet]] = {}

    def __call__(self, expression: cp.Expression) -> Jet:
        """The jet of an expression, with a dense value and a Jacobian even if it is constant."""
        with np.errstate(all="ignore"):
            jet = self._visit(expression)
        if jet.jacobian is not None:
            return jet
        value = atoms.dense(jet.value)
        zero = sparse.csr_array((value.size, self.layout.size))
        return Jet(value, zero, zero, np.abs(value).ravel(), np.zeros(value.size, dtype=int))

    def _visit(self, node: cp.Expression) -> Jet:
        if id(node) not in self._seen:
            self._seen[id(node)] = node, self._leaf(node) if not node.args else self._atom(node)
        return self._seen[id(node)][1]

    def _leaf(self, node: cp.Expression) -> Jet:
        if not isinstance(node, cp.Variable):
            value = node.value
            return Jet(sparse.csr_array(value) if sparse.issparse(value) else atoms.dense(value))
        part = self.layout.slices[node]
        unit = sparse.eye_array(node.size, self.layout.size, k=part.start, format="csr")
        x = self.x[part]
        return Jet(x.reshape(node.shape), unit, unit, np.abs(x), np.zeros(node.size, dtype=int))

    def _atom(self, atom: cp.Expression) -> Jet:
        arguments = [self._visit(argument) for argument in atom.args]
        wanted = [position for position, jet in enumerate(arguments) if jet.jacobian is not None]
        name = atoms.kind(atom)
        values = [jet.value for jet in arguments]
        if name not in ("MulExpression", "QuadForm"):
            values = [atoms.dense(value) for value in values]
        try:
            value = atoms.dense(atom.numeric(list(values))).reshape(atom.shape)
            slopes = atoms.slopes(atom, values, value, wanted) if name and wanted else []
        except (np.linalg.LinAlgError, ValueError, AssertionError, NotImplementedError):
            value, slopes, name = np.full(atom.shape, np.nan), [], None
        if not wanted:
            return Jet(value)
        varying = [arguments[position] for position in wanted]
        linear = name is not None and atoms.is_linear(atom, wanted)
        if not linear:
            self.atoms.append(atom)
            if name in atoms.OWN_UNIT:
                self.curved += [replace(jet, value=jet.value + 1, size=jet.size + 1) for jet in varying]
            elif name not in atoms.PRODUCTS:
                self.curved += varying[-1:] if name == "DivExpression" else varying
        if name is None:
            zero = sparse.csr_array((value.size, self.layout.size))
            self.reasons.append(f"{brief(atom)} cannot be differentiated reliably")
            return Jet(
                value, zero, zero, np.abs(value).ravel(), np.full(value.size, len(self.reasons)), False
            )

        moduli = [abs(slope) for slope in slopes]
        jacobian = _total([slope @ jet.jacobian for slope, jet in zip(slopes, varying, strict=True)])
        if linear or len(wanted) == 1:
            terms = _total([modulus @ jet.terms for modulus, jet in zip(moduli, varying, strict=True)])
        else:
            terms = abs(jacobian)
        size, rough = np.zeros(value.size), np.zeros(value.size, dtype=int)
        for modulus, jet in zip(moduli, varying, strict=True):
            size += np.nan_to_num(modulus @ jet.size, posinf=0.0)
            for reason in np.unique(jet.rough[jet.rough > 0]):
                rough[modulus @ (jet.rough == reason) > 0] = reason
        if not linear:
            sizes = [
                abs(given) if jet.size is None else jet.size.reshape(np.shape(given))
                for given, jet in zip(values, arguments, strict=True)
            ]
            kinked = np.ravel(atoms.kinks(atom, values, sizes, value, self.near))
            if kinked.any():
                self.reasons.append(f"{brief(atom)} is at a kink")
                rough[kinked] = len(self.reasons)
        size = np.fmax(size, np.abs(value).ravel())
        return Jet(value, jacobian, terms, size, rough, linear and all(jet.linear for jet in varying))


def objective_at(problem: cp.Problem, point: Point) -> tuple[Jet, Array]:
    """The objective's jet at a point, and the point as a vector."""
    layout = Layout(point)
    x = layout.flatten(point)
    return Tape(layout, x)(problem.objective.expr), x


def _total(matrices: list[Matrix]) -> Matrix:
    while len(matrices) > 1:
        pairs = [left + right for left, right in zip(matrices[::2], matrices[1::2], strict=False)]
        matrices = pairs + matrices[2 * len(pairs) :]
    return matrices[0]


def stack(jets: list[Jet]) -> Jet:
    """Several jets as one flat one."""
    return Jet(
        np.concatenate([jet.value.ravel() for jet in jets]),
        sparse.vstack([jet.jacobian for jet in jets], format="csr"),
        sparse.vstack([jet.terms for jet in jets], format="csr"),
        np.concatenate([jet.size for jet in jets]),
        np.concatenate([jet.rough for jet in jets]),
    )


def finite(matrix: Matrix) -> Matrix:
    """The magnitudes of a matrix's finite entries."""
    found = abs(matrix)
    found.data[~np.isfinite(found.data)] = 0.0
    found.eliminate_zeros()
    return found


def probe(tape: Tape, expressions: list[cp.Expression], step: float) -> tuple[Matrix, Mask]:
    """Move each coordinate by about the share `step`, in seeded directions and their opposites.

    Returns the change in the Jacobian per unit of relative move, and for each row whether a finite
    difference contradicts it. The smaller of two opposite changes counts, so a pole or kink nearby adds none.
    """
    jets = [tape(expression) for expression in expressions]
    here = stack(jets)
    bend, wrong = sparse.csr_array(here.jacobian.shape), np.zeros(len(here.value), dtype=bool)
    rows = np.flatnonzero(np.repeat([not jet.linear for jet in jets], [jet.value.size for jet in jets]))
    if not rows.size:
        return bend, wrong
    curved = [expression for expression, jet in zip(expressions, jets, strict=True) if not jet.linear]
    place = sparse.eye_array(len(wrong), format="csc")[:, rows].tocsr()
    jacobian, rng = here.jacobian[rows], np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], tape.x.size)
    for pattern in (signs, signs * (-1.0) ** np.arange(signs.size)):
        move = step * tape.x * pattern * rng.uniform(0.5, 1.0, signs.size)
        ahead, behind = (stack(list(map(Tape(tape.layout, tape.x + d), curved))) for d in (move, -move))
        changes = [abs(there.jacobian - jacobian) for there in (ahead, behind)]
        bend = bend.maximum(place @ finite(changes[0]).minimum(finite(changes[1])) / step)
        allowed = (changes[0] + changes[1] + 1e-4 * here.terms[rows]) @ np.abs(move) + 1e-13 * here.size[rows]
        wrong[rows] |= np.abs((ahead.value - behind.value) / 2 - jacobian @ move) > allowed
    return bend, wrong
