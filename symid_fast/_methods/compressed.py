"""All experiments of a fit as Gram matrices, on common nodes and in normalised channels."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.caching import cached_property
from .._base.checks import Array
from .._base.native import core
from .._base.progress import Callback, Progress, silent
from .._data import clock
from .._data.record import Record, clock_of, in_memory, is_at_hand, timing_of, with_parts
from .._data.silent import is_padded
from .._data.timing import Sampled, Timing, Traced
from .._models.response import acting
from .._models.stepper import Steps
from .._summary import lattice
from .._summary.piece import measure
from .._summary.run import FIRST_ROWS, Run, Screening, first_rows_of
from .channels import Statistics
from .grams import Part, split
from .modes import KnownGain, Modes, Structure
from .scaling import Scaling
from .settings import Settings

EXPERIMENTS = 64  # whose residuals are studied, at most
TESTED_ROWS = 1 << 17  # up to so many are tested for changes themselves, and more by stretches
CLEAN = 1e-6  # of the energy: below this, the summary's own error shows in a cost


class Extent(NamedTuple):
    """The length and the sampling steps of one experiment."""

    rows: int
    dt: float
    duration: float
    smallest_step: float
    stretch: float = 1.0  # see `Run`


class _ModalArrays(NamedTuple):
    """The arrays that pose a modal problem to the kernel: see csrc/bindings/modal.hpp."""

    nodes: Array
    damping: float
    parts: list[Part]
    before: Array
    initial_state: bool
    own_offsets: bool
    direct_basis: Array
    tie: Array
    known: list[KnownGain]


class _SampleRows(NamedTuple):
    """The inputs and outputs of one experiment's first rows, as the kernel takes them."""

    inputs: Sampled | Traced
    y: Array
    experiment: int


class Compressed:
    """The experiments of a fit as Gram matrices of a filter bank, with their first rows."""

    def __init__(
        self,
        experiments: Sequence[Record | Run],
        settings: Settings,
        screening: Screening = None,
        scaling: Scaling | None = None,
        nodes: lattice.Nodes | None = None,
    ) -> None:
        extents = [_extent(experiment) for experiment in experiments]
        rows = [extent.rows for extent in extents]
        self.rows = sum(rows)
        self.stretch = stretch = sum(x.stretch * x.rows for x in extents) / self.rows
        self.dt = extents[rows.index(max(rows))].dt * stretch
        self.duration = max(extent.duration for extent in extents)
        self.smallest_step = min(extent.smallest_step for extent in extents)
        self.has_all_rates = nodes is None
        self.nodes = (
            lattice.for_duration(self.duration, self.smallest_step) if nodes is None else nodes
        )
        self.bank = lattice.rates(self.nodes) / stretch, lattice.damping(self.duration) / stretch
        self.threads, self.knots = settings.threads, settings.knots
        self.is_long = self.rows > FIRST_ROWS  # so that its residuals are studied on a sample
        self.samples_every_experiment = settings.may_scope_parts
        self._problems: dict[Structure, core.ModalProblem] = {}
        self.runs: list[Run] = []
        for experiment in experiments:
            if isinstance(experiment, Record):
                report = _counting(settings.report, sum(rows[: len(self.runs)]), self.rows)
                experiment = self._measure(experiment, screening, report)
            self.runs.append(experiment)
        self.records = [each for each in experiments if isinstance(each, Record)]
        self.template = self.runs[0].first_rows
        self.m, self.p = self.template.u.shape[1], self.template.y.shape[1]
        self.has_inputs = not is_padded(self.template)
        self.statistics = Statistics.of(self.runs, settings.own_offsets)
        self.scaling = scaling or self.statistics.scaling(settings, self.template.output_names)
        self.parts = self._parts_of(self.runs, self.scaling.y_centre)
        self.counts = self.statistics.counts[self.m :]
        self.energies = self.counts * (self.statistics.spread[self.m :] / self.scaling.y_unit) ** 2
        self.energy = float(self.energies.sum())
        self.readings = float(self.counts.sum())
        self.variance = self.energy / max(self.readings, 1)
        # A cost from a Gram matrix is a difference of large numbers, and no more exact than this.
        energies = (gram.diagonal()[-self.p :] @ own for gram, _, own in self.parts)
        self.rounding = 1e-14 * float(sum(energies))

    def _measure(
        self, record: Record, screening: Screening = None, report: Callback = silent
    ) -> Run:
        """Summarises a record on this filter bank, in one pass over its rows."""
        run = Run.starting(record, self.nodes, screening, self.knots)
        if self.rows <= TESTED_ROWS and is_at_hand(record):
            run = replace(run, stretches=None)
        if not self.has_all_rates:
            run = replace(run, gauge=replace(run.gauge, is_whole=False))
        return run.extended(record, 0, len(record), self.threads, report)

    @cached_property
    def first_rows(self) -> dict[int, Record]:
        """Returns the normalised rows on which residuals are studied, by experiment."""
        excerpts = sample(
            [run.first_rows for run in self.runs], FIRST_ROWS, self.samples_every_experiment
        )
        return {k: self.scaling.record(excerpt) for k, excerpt in excerpts.items()}

    @property
    def with_stretches(self) -> list[Run]:
        """Returns the runs, if all keep stretches and some reach beyond their first rows."""
        is_cut = any(run.whole.rows > len(run.first_rows) for run in self.runs)
        return self.runs if is_cut and all(run.stretches for run in self.runs) else []

    @cached_property
    def sample(self) -> core.Sample:
        """Returns `first_rows` in the form from which the kernel computes residuals."""
        is_all_rows = sum(map(len, self.first_rows.values())) == self.rows
        trusted = CLEAN * self.energy if is_all_rows else np.inf
        return for_kernel(self.first_rows, trusted, self.rounding)

    @cached_property
    def steps(self) -> list[tuple[Steps, Array]]:
        """Returns the inputs and readings of each experiment, for a family simulated row by row."""
        return [(Steps.of_record(run), run.y) for run in map(in_memory, self.records)]

    @cached_property
    def tabulated(self) -> "Expanded":
        """Returns the Gram matrices for a model with tables over an operating point."""
        return Expanded(self)

    def first_rows_errors(self, modes: Modes) -> list[Array]:
        """Returns the simulation errors of the `modes` on each experiment's first rows."""
        responses = _split_by_excerpt(self.sample.responses(modes), self.first_rows)
        return [x.y - own for x, own in zip(self.first_rows.values(), responses, strict=True)]

    def structure(self, settings: Settings, feedthrough: bool) -> Structure:
        """Returns the model structure that the settings ask for, with or without feedthrough."""
        is_tied = settings.reciprocal and not settings.has_tables  # whose signs are limits instead
        tie = self.scaling.u_unit * self.scaling.y_unit if is_tied else np.empty(0)
        tie = tie / (tie.max() if tie.size else 1)
        is_free = settings.initial_state is True
        is_shared = settings.offset and not settings.own_offsets
        structure = Structure.of(self.m, self.p, is_free, is_shared, feedthrough, tie)
        gains = tuple(self._known_gains(settings))
        return replace(
            structure, gains=gains, own_offsets=settings.own_offsets, has_inputs=self.has_inputs
        )

    def _known_gains(self, settings: Settings) -> Iterator[KnownGain]:
        """Yields the steady-state gains that the user gave, in normalised units."""
        for (source, target), value in settings.gains.items():
            c = checks.position(source, self.template.input_names, "the inputs of gains")
            o = checks.position(target, self.template.output_names, "the outputs of gains")
            yield KnownGain(o, c, value / self.scaling.gain_unit[o, c])

    def highest_order(self, structure: Structure, spare: int = 1) -> int:
        """Returns the highest order that leaves more than `spare` readings for each parameter."""
        fixed, one = (structure.parameters(order, len(self.runs)) for order in (0, 1))
        return int(((self.counts.sum() - 1) // spare - fixed) // (one - fixed))

    def problem(self, structure: Structure, parts: list[Part] | None = None) -> core.ModalProblem:
        """Returns the kernel's least-squares problem for a structure. It is cached, unless other
        Gram matrices are given as `parts`."""
        if parts:
            return self._posed(structure, parts)
        if structure not in self._problems:
            self._problems[structure] = self._posed(structure, self.parts)
        return self._problems[structure]

    def _posed(self, structure: Structure, parts: list[Part]) -> core.ModalProblem:
        """Builds the kernel's least-squares problem for a structure on these Gram matrices."""
        basis = structure.direct_basis.reshape(-1, self.p * (self.m + 1))
        before = np.zeros((len(self.runs), self.m))
        if structure.equilibrium:
            before = structure.equilibrium.inputs
        known = [x._replace(weight=self._known_gain_weight(x.input)) for x in structure.gains]
        own = structure.initial_state, structure.own_offsets
        return core.ModalProblem(
            _ModalArrays(*self.bank, parts, before, *own, basis, structure.tie, known)
        )

    def _known_gain_weight(self, c: int) -> float:
        """Returns the weight of a known gain of input c, which far outweighs the record."""
        size = np.hypot(
            self.statistics.spread[c], self.statistics.mean[c] - self.scaling.u_centre[c]
        )
        return float(1e5 * self.statistics.counts[c] * ((size / self.scaling.u_unit[c]) ** 2 or 1))

    def residual_statistics(self, structure: Structure, modes: Modes) -> "core.Statistics":
        """Returns the statistics of the residuals: see csrc/residuals/statistics.hpp. The sums of
        squares are over all rows, and never below the summary's rounding or what the first rows
        show. The other statistics are of the first rows."""
        return self.problem(structure).statistics(self.sample, modes)

    def squared_errors(self, structure: Structure, modes: Modes) -> Array:
        """Returns each output's sum of squared simulation errors over all rows."""
        return self.residual_statistics(structure, modes).squares

    def parts_of_errors(self, records: list[Record], errors: list[Array]) -> list[Part]:
        """Returns the Gram matrices of the `records` with `errors`, in the user's units, in place
        of their outputs."""
        runs = [self._measure(with_parts(r, y=e)) for r, e in zip(records, errors, strict=True)]
        return self._parts_of(runs, np.zeros(self.p))

    def _parts_of(self, runs: list[Run], y_centre: Array) -> list[Part]:
        """Returns the Gram matrices of the runs in normalised channels, with the outputs centred at
        `y_centre`."""
        centre = np.concatenate([self.scaling.u_centre, y_centre])
        # A constant input that was centred holds only rounding, which must not be fitted.
        is_blank = (self.statistics.spread[: self.m] == 0) & (self.scaling.u_centre != 0)
        scale = np.append(~is_blank / self.scaling.u_unit, 1 / self.scaling.y_unit)
        parts = split([run.whole for run in runs], self.nodes, self.p)
        return [x.normalised(runs[x.experiment].gauge.shift - centre, scale) for x in parts]

    @property
    def readings_by_experiment(self) -> Array:
        """Returns the number of readings, as experiments by outputs."""
        counts = np.zeros((len(self.runs), self.p))
        for part in self.parts:
            counts[part.experiment] += part.gram[part.constant, part.constant] * part.outputs
        return counts.round()

    def of_experiment(self, k: int) -> "Compressed":
        """Returns the rows of one experiment, in the scaling and on the nodes of all."""
        other = copy.copy(self)
        vars(other).pop("sample", None)
        other.runs, other.records = (
            self.runs[k : k + 1],
            self.records[k : k + 1],
        )
        vars(other).update(_problems={})
        other.parts = [x._replace(experiment=0) for x in self.parts if x.experiment == k]
        other.first_rows, other.rows = {0: self.first_rows[k]}, self.runs[k].whole.rows
        other.rounding = self.rounding / len(self.runs)
        other.counts = np.maximum(other.readings_by_experiment[0], 1)
        if "steps" in vars(self):
            other.steps = self.steps[k : k + 1]
        return other

    def retimed(self, timing: Timing) -> "Compressed":
        """Returns a copy whose first rows are summarised again under other delays or holds, which
        is cheap. The first rows must be all the rows."""
        other, zero = copy.copy(self), np.zeros(self.m + self.p)
        vars(other).pop("sample", None)
        vars(other).update(template=with_parts(self.template, timing=timing), _problems={})
        timing = self.scaling.timing(timing)
        other.first_rows = {
            k: with_parts(
                excerpt, timing=timing if timing.holds else timing.with_holds_of(timing_of(excerpt))
            )
            for k, excerpt in self.first_rows.items()
        }
        inputs = ((acting(x.u, clock_of(x), timing_of(x)), x.y) for x in other.first_rows.values())
        pieces = [measure(*each, self.nodes, zero)[0] for each in inputs]
        other.parts = list(split(pieces, self.nodes, self.p))
        return other


class Expanded:
    """The Gram matrices for a model with tables, whose channels are those of `Knots.expanded`."""

    def __init__(self, data: Compressed) -> None:
        assert data.knots
        self.knots, nodes, scaling = data.knots, lattice.thinned(data.nodes), data.scaling
        self._bank = lattice.rates(nodes) / data.stretch, data.bank[1]
        spans = np.array([run.whole.span for run in data.runs])
        self.span = float(spans.min()), float(spans.max())
        self.first_rows = sample(
            [run.first_rows for run in data.runs], FIRST_ROWS
        )  # in the user's units
        u_unit = np.repeat(np.delete(scaling.u_unit, data.knots.column), len(data.knots.coarse))
        scale = np.r_[1 / u_unit, np.ones(len(data.knots.fine)), 1 / scaling.y_unit]
        pieces = [run.whole.expanded for run in data.runs if run.whole.expanded]
        self.parts = []
        for part in split(pieces, nodes, len(scale) - len(u_unit)):
            move = data.runs[part.experiment].gauge.shift[data.m :] - scaling.y_centre
            self.parts.append(part.normalised(np.pad(move, (len(scale) - data.p, 0)), scale))

    def problem(self, before: Array) -> core.ModalProblem:
        """Returns a kernel problem that serves only to compute the Gram matrices of the modes.
        `before` holds the expanded inputs before row 0, as experiments by products."""
        m, p = before.shape[1], len(self.parts[0].outputs)
        none = np.empty((0, p * (m + 1))), np.empty(0)
        return core.ModalProblem(
            _ModalArrays(*self._bank, self.parts, before, True, False, *none, [])
        )


def _split_by_excerpt(rows: Array, excerpts: dict[int, Record]) -> list[Array]:
    """Splits the stacked `rows` of all `excerpts` into one array for each."""
    edges = accumulate(map(len, excerpts.values()), initial=0)
    return [rows[first:last] for first, last in pairwise(edges)]


def for_kernel(excerpts: dict[int, Record], trusted: float = 0, rounding: float = 0) -> core.Sample:
    """Returns these rows as the kernel's sample: see csrc/bindings/residuals.hpp."""
    runs = [
        _SampleRows(acting(x.u, clock_of(x), timing_of(x)), x.y, k) for k, x in excerpts.items()
    ]
    return core.Sample(runs, trusted, rounding)


def sample(records: list[Record], rows: int, of_every: bool = False) -> dict[int, Record]:
    """Returns about so many of the records' first rows, in memory, shared out whatever their order.
    Of very many records it takes some, unless it is to have rows `of_every` one."""
    chosen = list(range(len(records)))
    if of_every:
        rows = max(rows, rows * len(records) // EXPERIMENTS)
    elif len(records) > EXPERIMENTS:
        chosen.sort(key=lambda k: (len(records[k]), _roughness(records[k])))
        chosen = [chosen[k] for k in np.linspace(0, len(chosen) - 1, EXPERIMENTS).astype(int)]
    lengths = sorted(len(records[k]) for k in chosen)
    most = max((rows - sum(lengths[:k])) // (len(lengths) - k) for k in range(len(lengths)))
    return {k: in_memory(first_rows_of(records[k], most)) for k in sorted(chosen)}


def _roughness(record: Record) -> float:
    """Returns the ratio of the 1-norm to the 2-norm of the outputs' early first differences, summed
    over outputs. It serves as a sort key that no change of units affects."""
    y = np.asarray(record.y[:256], float)
    changes = np.nan_to_num(np.diff(y, axis=0))
    return float(np.sum(np.abs(changes).sum(axis=0) / (np.linalg.norm(changes, axis=0) + 1e-300)))


def _extent(experiment: Record | Run) -> Extent:
    """Returns the length and the sampling steps of a record or a summarised run."""
    if isinstance(experiment, Run):
        whole, dt = experiment.whole, experiment.gauge.dt
        return Extent(whole.rows, dt, whole.duration, whole.smallest_step, experiment.stretch)
    rows, dt, t = len(experiment), experiment.dt, clock_of(experiment).irregular_times
    if t is None or rows == 1:
        return Extent(rows, dt, rows * dt, dt)
    return Extent(rows, dt, float(t[-1] - t[0]) + dt, min(dt, clock.smallest_step(np.diff(t), dt)))


def _counting(report: Callback, before: int, total: int) -> Callback:
    """Returns a callback that reports one experiment's progress as rows out of the `total`."""
    return lambda progress: report(Progress("rows", before + progress.done, total))
