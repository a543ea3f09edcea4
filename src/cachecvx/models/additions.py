"""What a user adds to a model: named constraints and terms of the objective."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cachecvx.base.checks import Array
from cachecvx.base.errors import InputError
from cachecvx.convex.solvers import ladder

if TYPE_CHECKING:
    from cachecvx.models.base import Model

_HINT = (
    "cvxpy takes convex <= concave, concave >= convex and affine == affine. Write a/expr as a * cp.inv_pos(expr), "
    "and use MinSuccess for a floor on the success probability"
)


class Rule:
    """A ready constraint: a small object that compiles to cvxpy for a given model."""

    name: ClassVar[str]
    replaces: ClassVar[str | None] = None  # the name of a constraint of the model that it stands in for

    def compile(self, model: "Model") -> list[cp.Constraint]:
        raise NotImplementedError

    def floor(self, model: "Model") -> Array | None:
        """The least success probability that it demands of each file, if that is what it is."""
        return None


@dataclass
class Additions:
    """Everything added to one model, by name."""

    rules: dict[str, Rule] = field(default_factory=dict)
    constraints: dict[str, list[cp.Constraint]] = field(default_factory=dict)
    terms: dict[str, cp.Expression] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.rules or self.constraints or self.terms)

    @property
    def limits(self) -> list[str]:
        """The names of the constraints, ready or written."""
        return [*self.rules, *self.constraints]

    @property
    def replaced(self) -> set[str]:
        return {rule.replaces for rule in self.rules.values() if rule.replaces}

    @property
    def term(self) -> cp.Expression:
        return sum(self.terms.values(), cp.Constant(0.0))

    def compiled(self, model: "Model") -> dict[str, list[cp.Constraint]]:
        """The convex constraints. Rules compile late, as a shared budget depends on file sizes given after it."""
        ready = {name: rule.compile(model) for name, rule in self.rules.items()}
        found = {name: group for name, group in ready.items() if group} | self.constraints
        written = [each for group in self.constraints.values() for each in group]
        for parameter in (p for each in [*written, self.term] for p in each.parameters()):
            if parameter.value is None:
                raise InputError(f"the parameter {parameter.name()!r} has no value")
        return found

    def floors(self, model: "Model") -> dict[str, Array]:
        found = {name: rule.floor(model) for name, rule in self.rules.items()}
        return {name: floor for name, floor in found.items() if floor is not None}

    def described(self) -> dict[str, str]:
        written = {name: ", ".join(map(_text, group)) for name, group in self.constraints.items()}
        terms = {name: f"the objective gains {_text(term)}" for name, term in self.terms.items()}
        return {name: repr(rule) for name, rule in self.rules.items()} | written | terms

    def binding(self, model: "Model", point: ladder.Point, multipliers: Any) -> dict[str, bool]:
        """Whether each convex constraint holds with equality somewhere; for a cone, whether it has a price."""

        def binds(name: str, constraint: cp.Constraint) -> bool:
            if isinstance(constraint, Inequality):
                size = max(float(np.abs(side.value).max()) for side in constraint.args)
                return bool(np.max(constraint.expr.value) >= -1e-6 * max(size, 1.0))
            return isinstance(constraint, Equality) or bool(np.abs(multipliers.get(name, 0.0)).max() > 1e-8)

        with ladder.holding(point, point):
            return {name: any(binds(name, c) for c in group) for name, group in self.compiled(model).items()}


def _text(item: cp.Constraint | cp.Expression) -> str:
    text = " ".join(str(item).split()).replace(", None, False)", ")")
    return text if len(text) <= 120 else f"{text[:80]} … {text[-30:]}"


def checked_constraints(name: str, given: Any, model: "Model") -> list[cp.Constraint]:
    group = list(given) if isinstance(given, Iterable) and not isinstance(given, cp.Expression) else [given]
    if not group:
        raise InputError(f"constraint {name!r} is an empty list")
    for each in group:
        if not isinstance(each, cp.Constraint):
            raise InputError(
                f"constraint {name!r} must be a cvxpy constraint on model.x, not {type(each).__name__}"
            )
        if not each.is_dcp():
            raise InputError(f"constraint {name!r} is not DCP: {_text(each)}. {_HINT}")
        _check_leaves(f"constraint {name!r}", each, model)
    return group


def checked_term(name: str, term: Any, model: "Model") -> cp.Expression:
    if not isinstance(term, cp.Expression) or term.size != 1:
        raise InputError(f"term {name!r} must be a cvxpy expression with one value: use cp.sum")
    if not (term.is_concave() if model.maximise else term.is_convex()):
        shape = (
            "concave, as the model is maximised" if model.maximise else "convex, as the model is minimised"
        )
        raise InputError(f"term {name!r} must be {shape}, by cvxpy's DCP rules: {_text(term)}")
    _check_leaves(f"term {name!r}", term, model)
    return cp.sum(term) if term.ndim else term


def _check_leaves(what: str, item: cp.Constraint | cp.Expression, model: "Model") -> None:
    for variable in item.variables():
        if variable is model.x:
            continue
        if variable.name() == "x":
            raise InputError(f"{what} uses a variable named 'x' that is not this model's: use model.x")
        if not model._integer and (variable.attributes["boolean"] or variable.attributes["integer"]):
            raise InputError(
                f"{what} has the integer variable {variable.name()!r}, but this model is continuous"
            )
    for constant in item.constants():
        if not np.isfinite(np.abs(constant.value).max()):
            raise InputError(f"{what} holds a number that is not finite")
