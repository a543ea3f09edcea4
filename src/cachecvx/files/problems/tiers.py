"""Problem files for networks of tiers: placement, robust, online and game."""

from pathlib import Path
from typing import Any

from cachecvx.base.errors import InputError
from cachecvx.files import tables
from cachecvx.files.problems.popularity import PopularityKeys
from cachecvx.files.problems.schema import Column, Document, Power, Ratio, Section
from cachecvx.models.game import CachingGame
from cachecvx.models.online import OnlinePlacement
from cachecvx.models.placement import Placement
from cachecvx.models.robust import RobustPlacement
from cachecvx.radio.network import Network, Tier
from cachecvx.radio.popularity import Popularity
from cachecvx.radio.requests import RequestLog
from cachecvx.radio.uncertainty import PopularityBox


class TierKeys(Section):
    name: str | None = None
    density: float
    power: Power
    threshold: Ratio | None = None
    cache: float


class NetworkKeys(Section):
    alpha: float
    rate: float | None = None
    bandwidth: float | None = None
    tiers: list[TierKeys]

    def network(self) -> Network:
        tiers = []
        for position, keys in enumerate(self.tiers, 1):
            try:
                tiers.append(Tier(**keys.given()))
            except InputError as error:
                raise InputError(f"network.tiers[{position}].{error}") from None
        return Network(self.alpha, tiers, rate=self.rate, bandwidth=self.bandwidth)


class LogKeys(PopularityKeys):
    time: Column | None = None

    def source(self) -> str | None:
        if self.file is None:
            self.without("popularity", "goes with popularity.file", "time")
        return super().source()

    def log(self, folder: Path) -> RequestLog:
        self.source()
        if self.file is None or self.count:
            raise InputError(
                "this needs a log: give popularity.file, one request a row, with no popularity.count"
            )
        return tables.read_log(folder / self.file, item=self.item, time=self.time, **self.layout())


class BoxKeys(LogKeys):
    error: float | None = None
    confidence: float | None = None
    lower: list[float] | Column | None = None
    upper: list[float] | Column | None = None

    def box(self, folder: Path) -> PopularityBox:
        if (self.lower is None) != (self.upper is None):
            raise InputError("popularity.lower and popularity.upper go together")
        self.one_of("popularity, in a robust problem,", "error", "confidence", "lower")
        if self.error is not None:
            return PopularityBox.from_error(self.read(folder), self.error)
        if self.confidence is not None:
            if self.zipf is not None:
                raise InputError("popularity.confidence needs observed counts, from weights or a file")
            return PopularityBox.from_counts(self.read(folder), self.confidence)
        if isinstance(self.lower, list) and isinstance(self.upper, list):
            if self.given("zipf", "weights", "file"):
                return PopularityBox(self.lower, self.upper, self.read(folder))
            middle = PopularityBox(self.lower, self.upper).nominal
            return PopularityBox(self.lower, self.upper, Popularity(middle.weights, self.items))
        if self.file is None or not isinstance(self.lower, Column) or not isinstance(self.upper, Column):
            raise InputError(
                "popularity.lower and popularity.upper are two lists, or two columns of popularity.file"
            )
        self.source()
        columns = [self.lower, self.upper]
        items, (lower, upper), notes = tables.read_values(
            folder / self.file, item=self.item, columns=columns, **self.layout()
        )
        middle = self.read(folder) if self.count else PopularityBox(lower, upper).nominal
        return PopularityBox(lower, upper, Popularity(middle.weights, items, notes=notes))


class OnlineKeys(Section):
    slots: float | None = None
    slot_seconds: float | None = None
    users: float | None = None
    activity: float | None = None
    seed: int | None = None


class PlacementFile(Document):
    capacity: str = "at-most"
    network: NetworkKeys
    popularity: LogKeys

    def model(self, folder: Path) -> Placement:
        return Placement(self.network.network(), self.popularity.read(folder), capacity=self.capacity)

    def replay_arguments(self, folder: Path) -> dict[str, Any]:
        box = self.popularity.given("error", "confidence")
        return {
            "network": self.network.network(),
            "log": self.popularity.log(folder),
            "capacity": self.capacity,
            **box,
        }


class GameFile(PlacementFile):
    def model(self, folder: Path) -> CachingGame:  # type: ignore[override]
        return CachingGame(self.network.network(), self.popularity.read(folder), capacity=self.capacity)


class RobustFile(PlacementFile):
    popularity: BoxKeys

    def model(self, folder: Path) -> RobustPlacement:  # type: ignore[override]
        return RobustPlacement(self.network.network(), self.popularity.box(folder), capacity=self.capacity)


class OnlineFile(PlacementFile):
    online: OnlineKeys = OnlineKeys()

    def model(self, folder: Path) -> OnlinePlacement:  # type: ignore[override]
        keys, network = self.popularity, self.network.network()
        drawn = keys.file is None or keys.count or self.online.users is not None
        source = keys.read(folder) if drawn else keys.log(folder)
        return OnlinePlacement(network, source, capacity=self.capacity, **self.online.given())

    def replay_arguments(self, folder: Path) -> dict[str, Any]:
        return super().replay_arguments(folder) | self.online.given("slots")
