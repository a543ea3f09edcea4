"""What a call to `solve` asks of a method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cachecvx.base.checks import Array
from cachecvx.convex.separable.engine import ENGINES, Engine
from cachecvx.convex.successive.driver import Settings


@dataclass(frozen=True, kw_only=True)
class Request:
    """The checked arguments of `solve`. `options` holds only keys that the method declares."""

    engine: Engine = field(default_factory=Engine)
    settings: Settings = field(default_factory=Settings)
    start: Array | None = None
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_default(self) -> bool:
        return (
            self.start is None
            and not self.seed
            and self.settings.is_default
            and self.engine.name == ENGINES[0]
        )
