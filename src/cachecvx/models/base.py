"""What all models share: users' constraints, the choice of method, and the finishing of a result."""

import copy
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cachecvx.base import checks
from cachecvx.base.checks import Array
from cachecvx.base.errors import CachecvxError, InfeasibleError, InputError, SolverError, suggest
from cachecvx.base.progress import track
from cachecvx.convex.result import GAP_TOLERANCE, Result
from cachecvx.convex.separable.engine import Engine, variable
from cachecvx.convex.solvers import ladder
from cachecvx.convex.solvers.conflict import conflict
from cachecvx.convex.statement import Statement
from cachecvx.convex.successive.driver import Iterate, Settings, StepRule
from cachecvx.models.additions import Additions, Rule, checked_constraints, checked_term
from cachecvx.models.comparison import Comparison
from cachecvx.models.method import ENGINES, Method, Request
from cachecvx.radio.popularity import Popularity


class Model:
    """A caching problem. `x` is the cvxpy variable of its placement, `rows` × `items`.

    A model sets the class attributes, and defines `_auto`, `_statement`, `_own_constraints` and `_evaluate`.
    """

    kind: ClassVar[str]
    measure: ClassVar[str]
    maximise: ClassVar[bool] = True
    _integer: ClassVar[bool] = False
    _methods: ClassVar[Mapping[str, Method]]
    _seed = 0

    def __init__(self, popularity: Popularity, rows: Sequence[str]) -> None:
        self.popularity = popularity
        self.rows = rows
        self.items = popularity.items
        self._added = Additions()

    @cached_property
    def x(self) -> cp.Variable:
        return variable((len(self.rows), len(self.items)))

    def subject_to(
        self, constraint: cp.Constraint | Iterable[cp.Constraint] | Rule, name: str | None = None
    ) -> Self:
        """Add a DCP constraint on `x` and any variables of your own, a list of them, or a ready constraint."""
        if isinstance(constraint, Rule):
            if constraint.replaces in self._added.replaced:
                raise InputError(f"{constraint.name!r} can be given only once")
            constraint.compile(self)
            self._added.rules[self._fresh(name, constraint.name)] = constraint
        else:
            name = self._fresh(getattr(constraint, "label", None) if name is None else name, "constraint")
            self._added.constraints[name] = checked_constraints(name, constraint, self)
        return self

    def add_objective(self, term: cp.Expression, name: str | None = None) -> Self:
        """Add a term to the objective: concave where the model is maximised, and convex where minimised."""
        name = self._fresh(name, "term")
        self._added.terms[name] = checked_term(name, term, self)
        return self

    def methods(self) -> list[str]:
        """The methods that apply to this model as it stands."""
        return [name for name in self._methods if self._refusal(name) is None]

    def solve(
        self,
        method: str = "auto",
        engine: str = "auto",
        *,
        check: bool = False,
        bound: bool = True,
        start: ArrayLike | None = None,
        step: StepRule | None = None,
        max_iterations: int | None = None,
        tolerance: float | None = None,
        time_limit: float | None = None,
        callback: Callable[[Iterate[Any]], object] | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> Result:
        """Solve by a method, whose subproblems go to `engine`: "closed-form" or "cvxpy".

        `check` solves each subproblem both ways. `bound=False` skips a bound that the method does not need
        itself. `tolerance` is on the KKT residual, and `callback` sees each iterate. A method refuses a
        constraint, start, step or option that it cannot honour.
        """
        checks.choice("engine", engine, ("auto", *ENGINES))
        if checks.choice("method", method, ("auto", *self._methods)) == "auto":
            method = self._auto(engine)
        if reason := self._refusal(method):
            others = f". Use {', '.join(usable)}" if (usable := self.methods()) else ""
            raise InputError(f"method {method!r} does not apply: {reason}{others}")
        chosen = self._methods[method]
        given = {
            key: value
            for key, value in (options | {"start": start, "step": step}).items()
            if value is not None
        }
        for key in given.keys() - set(chosen.takes):
            known = [*chosen.takes, "check", "bound", "max_iterations", "tolerance", "time_limit", "seed"]
            raise InputError(f"method {method!r} does not take {key!r}. {suggest(key, known)}")
        limits: dict[str, Any] = {
            "max_iterations": max_iterations,
            "tolerance": tolerance,
            "time_limit": time_limit,
        }
        request = Request(
            engine=Engine(self._engine(method, engine), check),
            settings=Settings(step=step, callback=callback, **limits),
            start=start,
            seed=self._seed if seed is None else checks.integer("seed", seed),
            options={key: value for key, value in given.items() if key in options},
        )
        result = chosen.run(self, request)
        asked = {
            key: "a function" if callable(v) else v for key, v in (limits | given).items() if v is not None
        }
        used = request.engine.name if chosen.engines else None
        result = result._with(engine=used, seed=request.seed, check=request.engine.differences)
        return self._finished(result, method, bound, asked)

    def evaluate(self, placement: ArrayLike) -> Result:
        """The value, KKT report and gap of a placement of your own. One that is not feasible is refused."""
        return self._finished(self._evaluate(placement), "given", True, {})

    def compare(self, methods: Iterable[str] | None = None, **options: Any) -> Comparison:
        """Solve by each method, by default all that apply. `options` are passed to `solve`."""
        names = list(self._methods if methods is None else methods)
        if not names:
            raise InputError("methods is empty")
        results, seconds, skipped = {}, {}, {}
        failure: CachecvxError | None = None
        for name in names:
            checks.choice("method", name, self._methods)
        for name in track(names, "comparing", len(names)):
            began = time.perf_counter()
            if methods is None and (reason := self._refusal(name)):
                skipped[name] = reason
                continue
            try:
                results[name] = self.solve(name, **options)
            except (InputError, SolverError) as error:
                failure, skipped[name] = error, str(error)
            seconds[name] = time.perf_counter() - began
        if not results:
            raise failure or InputError("no method applies")
        ranked = sorted(results.items(), key=lambda entry: -self._sign * float(f"{entry[1].value:.10g}"))
        return Comparison(dict(ranked), {name: seconds[name] for name in results}, skipped)

    @property
    def statement(self) -> Statement:
        """The formulation in words and symbols, with the constraints and terms that were added."""
        return self._statement().adding(self._added.described())

    def __repr__(self) -> str:
        return repr(self.statement)

    def _repr_latex_(self) -> str:
        return self.statement._repr_latex_()

    # What each model defines.

    def _auto(self, engine: str) -> str:
        raise NotImplementedError

    def _statement(self) -> Statement:
        raise NotImplementedError

    def _own_constraints(self) -> dict[str, cp.Constraint]:
        raise NotImplementedError

    def _evaluate(self, placement: ArrayLike) -> Result:
        raise NotImplementedError

    def _inputs(self) -> dict[str, Any]:
        """The parameters, as plain data for a saved result."""
        return {}

    def _bound(self, result: Result) -> Result:
        """The result with a bound on the optimum, for one whose method gave none."""
        return result

    # What the methods use.

    @property
    def _sign(self) -> float:
        return 1.0 if self.maximise else -1.0

    def _result(self, placement: Array, **fields: Any) -> Result:
        """A result of this model. `solve` fills in the method."""
        about: dict[str, Any] = {
            "rows": self.rows,
            "items": self.items,
            "popularity": self.popularity.weights,
        }
        return Result(
            problem=self.kind, method="", measure=self.measure, placement=placement, **about, **fields
        )

    def _extras(self, point: ladder.Point, multipliers: Any = None) -> dict[str, Any]:
        """The fields of a result that tell of the user's own variables and constraints at a point."""
        own = {v.id for c in self._own_constraints().values() for v in c.variables()} | {self.x.id}
        return {
            "point": {variable.name(): value for variable, value in point.items() if variable.id not in own},
            "binding": self._added.binding(self, point, multipliers or {}),
        }

    def _named(self) -> dict[str, list[cp.Constraint]]:
        """Every convex constraint by name: the model's own, then the user's."""
        own = {name: [c] for name, c in self._own_constraints().items() if name not in self._added.replaced}
        return own | self._added.compiled(self)

    def _completed(self, placement: Array, slack: float = ladder.FEASIBILITY) -> ladder.Point:
        """A user's placement with the best values of their own variables, refused if it breaks a constraint."""
        named, term = self._named(), self._added.term
        point = {self.x: placement}
        with ladder.holding(point, point):
            for name, group in named.items():
                if any(
                    all(v is self.x for v in c.variables()) and ladder.violation(c) > slack for c in group
                ):
                    raise InputError(f"placement breaks the constraint {name!r}")
        mixed = [c for group in named.values() for c in group if any(v is not self.x for v in c.variables())]
        if not mixed and all(v is self.x for v in term.variables()):
            return point
        try:
            problem = cp.Problem(cp.Maximize(self._sign * term), [*mixed, self.x == placement])
            rungs = [("HIGHS", {"mip_rel_gap": 0})] if self._integer else ladder.RUNGS
            found = ladder.solve(problem, rungs=rungs)
        except InfeasibleError:
            raise InputError("placement breaks a constraint, whatever values your variables take") from None
        return found.point | point

    def _infeasible(self, more: Mapping[str, list[cp.Constraint]] | None = None) -> InfeasibleError:
        """The error that names a smallest set of constraints in conflict. 0 ≤ x ≤ 1 is taken as given."""
        named = self._named() | dict(more or {})
        given = [each for name in ("lower", "upper") for each in named.pop(name, [])]
        return conflict(named, given)

    def _fresh(self, name: str | None, stem: str) -> str:
        taken = {*self._own_constraints(), *self._added.limits, *self._added.terms}
        if name is None:
            numbered = (stem if k == 1 else f"{stem} {k}" for k in range(1, len(taken) + 2))
            return next(each for each in numbered if each not in taken)
        if not isinstance(name, str) or not name or name in taken:
            raise InputError(f"name {name!r} must be text that no other constraint or term of the model has")
        return name

    def _refusal(self, method: str) -> str | None:
        if self._added and not self._methods[method].constrained:
            return f"it cannot honour {', '.join(map(repr, self._added.described()))}"
        return self._methods[method].refusal(self)

    def _engine(self, method: str, engine: str) -> str:
        usable = self._methods[method].engines
        if not usable:
            return ENGINES[0]
        if self._added:
            usable = ("cvxpy",)
        if engine not in ("auto", *usable):
            why = "your constraints or terms" if self._added else f"method {method!r}"
            raise InputError(f"engine {engine!r} cannot handle {why}: use engine {usable[0]!r}")
        return usable[0] if engine == "auto" else engine

    def _finished(self, result: Result, method: str, bound: bool, asked: Mapping[str, Any]) -> Result:
        if bound and result.bound is None:
            result = self._bound(result)
        status, limit = result.status, result.bound
        if limit is not None:
            if self._sign * (result.value - limit) > 1e-6 * max(abs(limit), abs(result.value), 1e-3):
                raise SolverError(f"the value {result.value:.10g} beats its own bound {limit:.10g}")
            limit = float(self._sign * max(self._sign * limit, self._sign * result.value))
            result = result._with(bound=limit)
            if result.gap is not None and result.gap <= GAP_TOLERANCE:
                status = "optimal"
        added = {"added": self._added.described()} if self._added else {}
        return result._with(
            method=method,
            status=status,
            cost=self._cost(result) if self._added.limits else None,
            notes=(*self.popularity.notes, *result.notes),
            inputs={**self._inputs(), **added, "solve": dict(asked)},
        )

    def _unconstrained(self) -> Self:
        """This model with the user's terms, and of their constraints only those that define a term's variables."""
        free, own = copy.copy(self), set(self._added.term.variables()) - {self.x}
        named = self._added.constraints.items()
        defining = {name: group for name, group in named if any(own & set(c.variables()) for c in group)}
        free._added = Additions(constraints=defining, terms=self._added.terms)
        return free

    def _free_value(self, result: Result) -> float | None:
        return self.solve(bound=False, seed=result.seed).value

    def _cost(self, result: Result) -> float | None:
        """How much better the best answer found without the user's constraints is."""
        free = self._unconstrained()
        try:
            best = None if free._added.limits == self._added.limits else free._free_value(result)
        except (InputError, SolverError):
            return None
        if best is None:
            return None
        return (
            0.0 if np.isclose(best, result.value, rtol=1e-8, atol=0) else self._sign * (best - result.value)
        )
