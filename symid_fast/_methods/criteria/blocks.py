"""The rows of a fit, in normalised channels and in stretches of a bounded size."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._data import spikes
from ..._data.record import Record, clock_of, in_memory, rows_of, timing_of, with_parts
from ..._data.timing import Sampled, Traced
from ..._models.filtering import last_seen
from ..._models.response import acting
from ..._models.stepper import Steps
from ..._summary.run import FIRST_ROWS
from ..compressed import Compressed, sample
from ..dataset import Dataset
from ..modes import Structure
from ..scaling import Scaling

VALUES = 1 << 17  # of the outputs in a block, at most
LOADED = 8  # blocks of that size that are in memory at once


@dataclass(frozen=True)
class Given:
    """The rows of a block in the user's units, for a family that is stepped."""

    rows: Record

    @cached_property
    def steps(self) -> Steps:
        """Returns the rows' inputs and time steps in the form that a `Stepper` takes."""
        return Steps.of_record(self.rows)


class Block(NamedTuple):
    """A stretch of rows on which the Kalman filter starts anew: see
    csrc/noise/prediction_error.hpp."""

    inputs: Sampled | Traced
    turns: NDArray[np.intp]  # the outputs, in the order in which the filter takes them in
    y: Array  # in that order
    present: NDArray[np.bool_]  # likewise
    steps: Array  # from each row to the next
    before: Array  # the inputs that the system had settled at before the first row
    is_free: bool  # it may have been far from that
    given: Given | None = None
    experiment: int = 0

    @classmethod
    def of(
        cls, run: Record, before: Array | None, given: Given | None = None, experiment: int = 0
    ) -> "Block":
        """Builds a block from normalised rows. With nothing known `before`, the system starts
        somewhere about its mean. The smoothest output goes first, so that a search does not depend
        on how the outputs were listed."""
        inputs = acting(run.u, clock_of(run), timing_of(run))
        times = clock_of(run).irregular_times
        steps = np.full(len(run), run.dt) if times is None else np.append(np.diff(times), run.dt)
        turns = np.zeros(1, np.intp)
        if run.y.shape[1] > 1:
            changes = np.diff(last_seen(run.y).T.copy())
            turns = np.argsort(np.nansum(changes**2, axis=1))
        y = run.y.take(turns, 1)
        start = np.array([u.sum() for u in run.u.T]) / len(run) if before is None else before
        return cls(inputs, turns, y, y == y, steps, start, before is None, given, experiment)


@dataclass(frozen=True)
class Blocks:
    """The blocks of all experiments, which each pass loads afresh. A long experiment is cut, and
    the filter starts anew at each cut, which costs a few rows' worth of what the record says."""

    records: list[Record]  # in the user's units
    scaling: Scaling
    before: Array | None  # experiments by inputs, normalised; None for a free start
    left_out: list[spikes.Readings]  # by experiment: spikes that are still in its record
    offsets: Array | None  # experiments by outputs, normalised: about their own, if they have any
    of_every: bool  # whether the sample has rows of every experiment
    only: int | None = None  # the one experiment that a pass is to have

    @classmethod
    def of(
        cls, dataset: Dataset, data: Compressed, start: Structure, offsets: Array | None
    ) -> "Blocks":
        """Collects the rows of a dataset. Of a summary, only its first rows are left."""
        pairs = zip(dataset.experiments, data.runs, strict=True)
        records = [each if isinstance(each, Record) else run.first_rows for each, run in pairs]
        before = start.equilibrium.inputs if start.equilibrium else np.zeros((len(records), data.m))
        left_out = [run.whole.spikes if run.gauge.screens else spikes.NONE for run in data.runs]
        settled = None if start.initial_state else before
        return cls(records, data.scaling, settled, left_out, offsets, data.samples_every_experiment)

    @property
    def rows(self) -> int:
        """Returns the number of rows in all experiments."""
        return sum(map(len, self.records))

    def __iter__(self) -> Iterator[Block]:
        return self._loaded(x for x in enumerate(self.records) if self.only in (None, x[0]))

    def whole(self) -> Iterable[Block]:
        """Returns the blocks of all rows: as a list if they are few, and else loaded at each
        pass."""
        if sum(len(block.y) for block in self.sample) == self.rows:
            return self.sample
        return list(self) if self.rows * len(self.scaling.y_unit) <= LOADED * VALUES else self

    @cached_property
    def sample(self) -> list[Block]:
        """Returns the blocks of the first rows, on which fits are compared and residuals studied.
        Many outputs need fewer rows, and a pass costs the cube of their number."""
        return self.first(max(2 * FIRST_ROWS // max(len(self.scaling.y_unit), 2), FIRST_ROWS // 8))

    def first(self, rows: int) -> list[Block]:
        """Returns the blocks of about so many first rows, shared out among the experiments."""
        return list(self._loaded(sample(self.records, rows, self.of_every).items()))

    def _loaded(self, records: Iterable[tuple[int, Record]]) -> Iterator[Block]:
        """Yields the normalised blocks of these numbered records, without spikes or own offsets."""
        size = max(VALUES // len(self.scaling.y_unit), FIRST_ROWS)
        for k, record in records:
            edges = np.linspace(0, len(record), 2 + (len(record) - 1) // size).astype(int).tolist()
            for first, last in pairwise(edges):
                rows = in_memory(rows_of(record, first, last))
                if (found := self.left_out[k].within(first, last)).size:
                    rows = with_parts(rows, y=found.removed_from(rows.y))
                before = None if first or self.before is None else self.before[k]
                if self.offsets is not None:
                    rows = with_parts(rows, y=rows.y - self.offsets[k] * self.scaling.y_unit)
                yield Block.of(self.scaling.record(rows), before, Given(rows), k)
