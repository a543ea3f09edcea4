"""The state of Ye's Algorithm 3 between two slots."""

import json
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cachecvx.base import checks
from cachecvx.base.atomic import replacing
from cachecvx.base.checks import Array
from cachecvx.base.errors import InputError
from cachecvx.convex.separable.program import Allocation
from cachecvx.convex.separable.sca import Route
from cachecvx.convex.successive.driver import Settings
from cachecvx.papers.ye.unknown import slot_kernel

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Learner:
    """A feasible placement, the running gradient, the requests seen, and the slots seen with and without one."""

    placement: Array
    gradient: Array
    counts: Array
    slots: int = 0
    updates: int = 0

    @classmethod
    def at(cls, placement: Array) -> "Learner":
        return cls(placement, np.zeros(placement.shape), np.zeros(placement.shape[1]))

    def after(self, counts: Array, route: Route, settings: Settings) -> "Learner":
        """The state after one more slot, with ρ = t^-0.9 and by default ω = 1/t. An empty slot teaches nothing."""
        if not counts.any():
            return replace(self, slots=self.slots + 1)
        objective, at = route.program.objective, Allocation(self.placement)
        shares, t = counts / counts.sum(), self.updates + 1
        rho = t**-0.9
        kernels = [
            slot_kernel(objective.surrogate(at.x, shares, m), past, rho)
            for m, past in enumerate(self.gradient)
        ]
        moved = at.towards(route.maximise(kernels, at), settings.step_size(t, lambda k: 1 / k))
        gradient = (1 - rho) * self.gradient + rho * shares * objective.slopes(at.x)[0]  # (32)
        return Learner(moved.x, gradient, self.counts + counts, self.slots + 1, t)

    def save(self, path: str | PathLike[str], model: dict[str, Any]) -> None:
        """Save as JSON, which holds every bit of a float. `model` describes what the state belongs to."""
        state = {name: np.asarray(value).tolist() for name, value in vars(self).items()}
        with replacing(path) as scratch:
            scratch.write_text(
                json.dumps({"format": FORMAT, "model": model, "state": state}), encoding="utf-8"
            )

    @classmethod
    def load(cls, path: str | PathLike[str], model: dict[str, Any], shape: tuple[int, int]) -> "Learner":
        try:
            saved = json.loads(Path(path).read_bytes())
            if saved["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {saved['format']}, but this cachecvx reads up to {FORMAT}"
                )
            for key, value in model.items():
                if saved["model"][key] != value:
                    raise InputError(f"{path} was saved by another model: they differ in {key}")
            state = saved["state"]
            return cls(
                checks.array("the saved placement", state["placement"], shape=shape, at_least=-1e-6),
                checks.array("the saved gradient", state["gradient"], shape=shape),
                checks.array("the saved counts", state["counts"], shape=shape[1:], at_least=0),
                checks.integer("the saved slots", state["slots"]),
                checks.integer("the saved updates", state["updates"]),
            )
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not a state saved by OnlinePlacement.save") from None
