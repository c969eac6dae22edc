"""An optimum together with what it was fitted to, so that a later stage can improve on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from .compressed import Compressed
from .dataset import Dataset
from .estimate import Estimate
from .optimum import Optimum
from .settings import Settings


@dataclass(frozen=True)
class Outcome:
    optimum: Optimum
    data: Compressed
    dataset: Dataset  # with its delays, and without its outliers
    settings: Settings
    finish: Callable[["Outcome"], "Outcome"] | None = None  # what is left once the spikes are out

    @cached_property
    def estimate(self) -> Estimate:
        has_rows = self.dataset.is_at_hand or self.settings.method
        records = self.dataset.records if has_rows else None
        return self.optimum.estimate(self.data, records, self.dataset.repairs, self.settings)
