"""What an estimate rests on, kept so that it can be judged and drawn later."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.checks import Array
from .._data.record import Record, in_memory, timing_of
from .._data.timing import Timing
from .._models.eigenform import outputs_of
from .._models.model import Model
from . import autocorrelation
from .compressed import Statistics, leading
from .linearised import Linearised
from .modes import KnownGain
from .outliers import Outliers
from .parts import Parts
from .posterior import Posterior
from .scaling import Scaling


@dataclass(frozen=True)
class Support:
    records: list[Record]  # the experiments, or only their first rows
    rows: int  # that were fitted
    duration: float  # of the longest experiment
    smallest_step: float
    repairs: tuple[str, ...]
    statistics: Statistics
    scaling: Scaling
    model: Model  # in normalised channels, like the next two
    initial_states: Array
    squares: Array  # of the errors, by output
    energy: float  # of the outputs about their means
    parameters: int
    lower_order_cost: float | None  # where the order was given, and the one below was fitted
    linearised: Linearised | None  # None for a model outside the rates that a summary covers
    start: str = "free"  # or "rest" or "steady"
    rival_gains: tuple[Array, ...] = ()  # in the user's units, of models that fit about as well
    largest_errors: Array | None = None  # by output, normalised, where all rows were at hand
    outliers: Outliers | None = None
    known_gains: tuple[KnownGain, ...] = ()  # normalised
    contradiction: Model | None = None  # in the user's units: far better, without what is known
    has_known_offset: bool = False
    posterior: Posterior | None = None
    predicted_rows: int = 0  # that were fitted by prediction error
    reacting: tuple[int, ...] = ()  # inputs whose feedback would bias the simulation error
    parts: Parts | None = None

    def shortened(self) -> "Support":
        """With the first rows only, so that its size does not grow with the record."""
        return replace(self, records=leading(self.records))

    @property
    def counts(self) -> Array:
        return self.statistics.count[-len(self.squares) :]

    @property
    def has_offset(self) -> bool:
        return bool(self.scaling.y_centre.any() or self.model.offset.any())

    @property
    def is_exact(self) -> bool:
        return bool(self.squares.sum() < 1e-12 * self.energy)

    @property
    def timing(self) -> Timing:
        return timing_of(self.records[0])

    @cached_property
    def heads(self) -> list[Record]:
        """The first rows, normalised."""
        return [self.scaling.record(in_memory(head)) for head in leading(self.records)]

    @cached_property
    def errors(self) -> list[Array]:
        """On the `heads`."""
        pairs = zip(self.heads, self.initial_states, strict=False)
        return [head.y - outputs_of(self.model, head, x0) for head, x0 in pairs]

    @cached_property
    def independent_samples(self) -> Array:
        return np.asarray(self.counts / autocorrelation.correlation_time(self.errors))
