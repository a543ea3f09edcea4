"""Problem files for random caching at small stations."""

from pathlib import Path

from cachecvx.files.problems.popularity import PopularityKeys
from cachecvx.files.problems.schema import Document, Section
from cachecvx.models.offloading import Offloading


class OffloadingKeys(Section):
    density: float
    radius: float
    cache: float
    miss_delay: float


class TrainingKeys(Section):
    """The arguments of `training_time`. The command's flags can supply any that are left out."""

    user_density: float | None = None
    watch_radius: float | None = None
    request_rate: float | None = None
    epsilon: float | None = None
    fraction: float | None = None
    delta: float | None = None
    source_samples: float | None = None
    distance: float | None = None
    blend_weight: float | None = None
    blend_margin: float | None = None
    sensitivity: float | None = None
    width: float | None = None
    dimension: float | None = None
    parameter_distance: float | None = None
    parameter_weight: float | None = None
    parameter_margin: float | None = None
    trials: float | None = None
    seed: int | None = None


class OffloadingFile(Document):
    offloading: OffloadingKeys
    popularity: PopularityKeys
    training: TrainingKeys = TrainingKeys()

    def model(self, folder: Path) -> Offloading:
        return Offloading(self.popularity.read(folder), **self.offloading.given())
