"""A Monte Carlo estimate with its confidence interval."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

CONFIDENCE = 0.999


@dataclass(frozen=True)
class Estimate:
    """The true mean lies in [low, high] with probability CONFIDENCE."""

    mean: float
    low: float
    high: float
    trials: int

    @classmethod
    def of_share(cls, successes: int, trials: int) -> "Estimate":
        """From independent trials that succeed or fail: the exact (Clopper–Pearson) interval."""
        low, high = stats.binomtest(int(successes), int(trials)).proportion_ci(CONFIDENCE)
        return cls(successes / trials, float(low), float(high), int(trials))

    @classmethod
    def of_mean(cls, samples: ArrayLike) -> "Estimate":
        """From independent samples: Student's interval."""
        values = np.ravel(np.asarray(samples, dtype=float))
        half = float(stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * stats.sem(values))
        mean = float(values.mean())
        return cls(mean, mean - half, mean + half, len(values))

    def __contains__(self, value: float) -> bool:
        return self.low - 1e-12 <= value <= self.high + 1e-12

    def __str__(self) -> str:
        return f"{self.mean:.5g} ({self.low:.5g} to {self.high:.5g})"
