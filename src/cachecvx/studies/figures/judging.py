"""Set computed curves against what a text says of them. Each rule is stated with its result."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cachecvx.studies.figures.plan import Check, Data

_TIE = 1e-7  # a smaller share of a value is solver noise


def check(text: str, seen: object, ours: str) -> Check:
    return Check(text, "agrees" if seen else "differs", ours)


def listed(values: Iterable[float], form: str = ".4g") -> str:
    return ", ".join(format(value, form) for value in values)


def trend(text: str, sign: int, values: ArrayLike) -> Check:
    """Whether every step rises (sign 1) or falls (−1)."""
    y = np.asarray(values)
    return check(text, _moves(sign, y), listed(y) if len(y) < 10 else f"from {y[0]:.4g} to {y[-1]:.4g}")


def trends(text: str, sign: int, data: Data, names: Sequence[str] = ()) -> Check:
    """`trend` for these curves, by default all that are drawn."""
    names = names or list(data.shown)
    against = [name for name in names if not _moves(sign, data[name])]
    ends = "; ".join(
        f"{name} from {data[name][0]:.4g} to {data[name][-1]:.4g}" for name in against or names[:1]
    )
    return check(text, not against, f"not at every step: {ends}" if against else f"at every step; {ends}")


def ahead(text: str, sign: int, panels: Sequence[Data], name: str, others: Iterable[str]) -> Check:
    """Whether a curve is nowhere below (sign 1) or above (−1) the others."""
    leads = [
        (lead, other, data.panel.xlabel, x)
        for other in others
        for data in panels
        for x, lead in zip(data.x, sign * (data[name] - data[other]) / data[other], strict=True)
    ]
    lead, other, label, x = min(leads)
    size = "0" if abs(lead) < _TIE else f"{100 * lead:.3g}"
    return check(text, lead >= -_TIE, f"least lead of {name}: {size}% on {other}, at {label} = {x:g}")


def close(text: str, values: ArrayLike, reference: ArrayLike, share: float) -> Check:
    worst = float(np.max(np.abs(np.divide(values, reference) - 1)))
    return check(text, worst <= share, f"at most {100 * worst:.3g}% apart; we allow {100 * share:g}%")


def covered(text: str, data: Data) -> Check:
    """Whether each curve "…, formula" lies in the intervals of its "…, simulated"."""
    curves = data.shown
    pairs = [(curves[n.replace("simulated", "formula")][:, 1], curves[n]) for n in curves if "simulated" in n]
    inside = np.concatenate([(points[:, 2] <= y) & (y <= points[:, 3]) for y, points in pairs])
    return check(text, inside.all(), f"inside the 99.9% interval at {inside.sum()} of {len(inside)} points")


def settled(history: ArrayLike, target: float, share: float) -> float:
    """The iteration from which a history stays within a share of the target; infinite if it ends outside."""
    outside = np.abs(np.asarray(history) / target - 1) > share
    return np.inf if outside[-1] else float(np.flatnonzero(outside).max(initial=-1) + 1)


def _moves(sign: int, y: np.ndarray) -> bool:
    return bool((sign * np.diff(y) >= -_TIE * np.abs(y).max()).all() and sign * (y[-1] - y[0]) > 0)
