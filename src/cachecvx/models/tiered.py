"""What the models of a network of tiers share."""

from typing import Any, ClassVar

import cvxpy as cp

from cachecvx.base import checks
from cachecvx.convex.engine import budgeted
from cachecvx.models.base import Model
from cachecvx.papers.tiers import Tiers
from cachecvx.radio.network import Network
from cachecvx.radio.popularity import PopularityLike, as_popularity


class TierModel(Model):
    """A network, a popularity and a capacity rule: each cache is filled "at-most" or "exactly"."""

    measure: ClassVar[str] = "hit probability"

    def __init__(self, network: Network, popularity: PopularityLike, *, capacity: str = "at-most") -> None:
        popularity = as_popularity(popularity)
        self.capacity = checks.choice("capacity", capacity, ("at-most", "exactly"))
        self._tiers = Tiers.of(network, popularity, exactly=capacity == "exactly")
        self.network = network
        super().__init__(popularity, network.names)

    def _own_constraints(self) -> dict[str, cp.Constraint]:
        return budgeted(self.x, self.network.caches, self._tiers.exactly)

    def _inputs(self) -> dict[str, Any]:
        return {"capacity": self.capacity, "network": self.network._inputs()}
