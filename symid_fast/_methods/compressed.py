"""All experiments of a fit as Gram matrices, on common nodes and in normalised channels."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.caching import cached_property
from .._base.checks import Array
from .._base.native import core
from .._base.progress import Callback, Progress, silent
from .._data import clock
from .._data.record import Record, clock_of, in_memory, timing_of, with_parts
from .._data.timing import Timing
from .._models.response import acting
from .._models.stepper import Steps
from .._summary import lattice
from .._summary.piece import Piece, measure
from .._summary.run import HEAD, Run, Screening, first_rows
from .channels import Statistics
from .modes import KnownGain, Modes, Structure
from .scaling import Scaling
from .settings import Settings

EXPERIMENTS = 64  # whose residuals are studied, at most


class Part(NamedTuple):
    """The rows of one experiment on which a set of outputs was measured."""

    gram: Array
    experiment: int
    outputs: Array  # 1 for each output that these rows count for


class Extent(NamedTuple):
    """Of one experiment."""

    rows: int
    dt: float
    duration: float
    smallest_step: float
    stretch: float = 1.0  # see `Run`


class Compressed:
    def __init__(
        self,
        experiments: Sequence[Record | Run],
        settings: Settings,
        screening: Screening = None,
        scaling: Scaling | None = None,
        nodes: lattice.Nodes | None = None,
    ) -> None:
        extents = [_extent(experiment) for experiment in experiments]
        rows = np.array([extent.rows for extent in extents])
        stretch = np.average([extent.stretch for extent in extents], weights=rows)
        self.rows = int(rows.sum())
        self.dt = float(extents[rows.argmax()].dt * stretch)
        self.duration = max(extent.duration for extent in extents)
        self.smallest_step = min(extent.smallest_step for extent in extents)
        self._is_whole = nodes is None
        self.nodes = (
            lattice.for_duration(self.duration, self.smallest_step) if nodes is None else nodes
        )
        self.bank = lattice.rates(self.nodes) / stretch, lattice.damping(self.duration) / stretch
        self.threads = settings.threads
        self._problems: dict[Structure, core.Problem] = {}
        self.runs: list[Run] = []
        for experiment in experiments:
            if isinstance(experiment, Record):
                report = _counting(settings.report, int(rows[: len(self.runs)].sum()), self.rows)
                experiment = self._measure(experiment, screening, report)
            self.runs.append(experiment)
        self.records = [each for each in experiments if isinstance(each, Record)]
        self.template = self.runs[0].head
        self.m, self.p = self.template.u.shape[1], self.template.y.shape[1]
        self.statistics = Statistics.of(self.runs)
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
        run = Run.starting(record, self.nodes, screening)
        if not self._is_whole:
            run = replace(run, gauge=replace(run.gauge, is_whole=False))
        return run.extended(record, 0, len(record), self.threads, report)

    @cached_property
    def heads(self) -> dict[int, Record]:
        """The rows on which residuals are studied, normalised, by experiment."""
        heads = sample([run.head for run in self.runs], HEAD)
        return {k: self.scaling.record(head) for k, head in heads.items()}

    @cached_property
    def sample(self) -> core.Sample:
        return for_kernel(self.heads)

    @cached_property
    def steps(self) -> list[tuple[Steps, Array]]:
        """The inputs and the readings of each experiment, for a family that is stepped."""
        return [(Steps.of_record(run), run.y) for run in map(in_memory, self.records)]

    def head_errors(self, modes: Modes) -> list[Array]:
        ends = np.cumsum([len(head) for head in self.heads.values()])
        responses = np.split(self.sample.responses(modes), ends[:-1])
        return [x.y - own for x, own in zip(self.heads.values(), responses, strict=True)]

    def structure(self, settings: Settings, feedthrough: bool) -> Structure:
        tie = self.scaling.u_unit * self.scaling.y_unit if settings.reciprocal else np.empty(0)
        tie = tie / (tie.max() if tie.size else 1)
        is_free = settings.initial_state is True
        structure = Structure.of(self.m, self.p, is_free, settings.offset, feedthrough, tie)
        return replace(structure, gains=tuple(self._known_gains(settings)))

    def _known_gains(self, settings: Settings) -> Iterator[KnownGain]:
        for (source, target), value in settings.gains.items():
            c = checks.position(source, self.template.input_names, "the inputs of gains")
            o = checks.position(target, self.template.output_names, "the outputs of gains")
            yield KnownGain(o, c, value / self.scaling.gain_unit[o, c])

    def highest_order(self, structure: Structure, spare: int = 1) -> int:
        """That leaves more than `spare` samples for each parameter."""
        fixed, one = (structure.parameters(order, len(self.runs)) for order in (0, 1))
        return int(((self.counts.sum() - 1) // spare - fixed) // (one - fixed))

    def problem(self, structure: Structure, parts: list[Part] | None = None) -> core.Problem:
        if parts:
            return self._posed(structure, parts)
        if structure not in self._problems:
            self._problems[structure] = self._posed(structure, self.parts)
        return self._problems[structure]

    def _posed(self, structure: Structure, parts: list[Part]) -> core.Problem:
        basis = structure.direct_basis.reshape(-1, self.p * (self.m + 1))
        shape = (self.m, self.p, structure.initial_state)
        before = np.zeros((len(self.runs), self.m))
        if structure.equilibrium:
            before = structure.equilibrium.inputs
        known = [(*gain, self._firmness(gain.input)) for gain in structure.gains]
        started = [(*part, before[part.experiment]) for part in parts]
        return core.Problem(*self.bank, started, *shape, basis, structure.tie, known)

    def _firmness(self, c: int) -> float:
        """The weight of a known gain: far above what the record can say about any of input c."""
        size = np.hypot(
            self.statistics.spread[c], self.statistics.mean[c] - self.scaling.u_centre[c]
        )
        return float(1e5 * self.statistics.counts[c] * ((size / self.scaling.u_unit[c]) ** 2 or 1))

    def residual_statistics(self, structure: Structure, modes: Modes) -> tuple[Array, Array, Array]:
        """See csrc/residuals/statistics.hpp. The squares are of all rows, and never below the
        summary's rounding or what the heads show. The others are of the heads."""
        summed = self.problem(structure).squared_errors(structure.with_equilibrium(modes, -1))
        seen, times, jumps = self.sample.statistics(modes)
        return np.maximum(np.fmax(summed, seen), self.rounding / self.p), times, jumps

    def squared_errors(self, structure: Structure, modes: Modes) -> Array:
        return self.residual_statistics(structure, modes)[0]

    def parts_of_errors(self, records: list[Record], errors: list[Array]) -> list[Part]:
        """With `errors`, in the user's units, in place of the outputs of the `records`."""
        runs = [self._measure(with_parts(r, y=e)) for r, e in zip(records, errors, strict=True)]
        return self._parts_of(runs, np.zeros(self.p))

    def _parts_of(self, runs: list[Run], y_centre: Array) -> list[Part]:
        centre = np.concatenate([self.scaling.u_centre, y_centre])
        return [
            part._replace(
                gram=self._normalised(part.gram, runs[part.experiment].gauge.shift - centre)
            )
            for part in self._split([run.whole for run in runs])
        ]

    def _split(self, pieces: list[Piece]) -> Iterator[Part]:
        for k, piece in enumerate(each.on(self.nodes) for each in pieces):
            gram, complete = piece.gram(), np.ones(self.p)
            complete[list(piece.holes)] = 0
            if complete.any():
                yield Part(gram, k, complete)
            for holes in {id(each): each for each in piece.holes.values()}.values():
                outputs = np.array([piece.holes.get(o) is holes for o in range(self.p)], float)
                yield Part(gram - holes, k, outputs)

    def retimed(self, timing: Timing) -> "Compressed":
        """The heads alone under other delays or holds, which is cheap. They must be all the
        rows."""
        other, zero = copy.copy(self), np.zeros(self.m + self.p)
        vars(other).pop("sample", None)
        vars(other).update(template=with_parts(self.template, timing=timing), _problems={})
        timing = self.scaling.timing(timing)
        other.heads = {
            k: with_parts(
                head, timing=timing if timing.holds else timing.with_holds_of(timing_of(head))
            )
            for k, head in self.heads.items()
        }
        inputs = ((acting(x.u, clock_of(x), timing_of(x)), x.y) for x in other.heads.values())
        other.parts = list(self._split([measure(*each, self.nodes, zero)[0] for each in inputs]))
        return other

    def _normalised(self, gram: Array, move: Array) -> Array:
        """Adding `move` to the channels adds move (1 - f) to an input's unit-gain filters."""
        m, r = self.m, len(self.nodes)
        one, move = (m + 1) * r + m, np.insert(move, m, 0)
        # A constant input that was centred holds only rounding, which must not be fitted.
        is_blank = (self.statistics.spread[:m] == 0) & (self.scaling.u_centre != 0)
        scale = np.concatenate([~is_blank / self.scaling.u_unit, [1], 1 / self.scaling.y_unit])
        for _ in range(2):
            gram = np.array(gram.T, order="C")
            filters, statics = gram[: m * r].reshape(m, r, -1), gram[one - m :]
            filters += move[:m, None, None] * (gram[one] - gram[m * r : one - m])
            filters *= scale[:m, None, None]
            statics += move[:, None] * gram[one]
            statics *= scale[:, None]
        return gram


def for_kernel(heads: dict[int, Record]) -> core.Sample:
    return core.Sample([(acting(x.u, clock_of(x), timing_of(x)), x.y, k) for k, x in heads.items()])


def sample(records: list[Record], rows: int) -> dict[int, Record]:
    """About so many of their first rows, in memory, shared out whatever the records' order."""
    chosen = list(range(len(records)))
    if len(records) > EXPERIMENTS:
        chosen.sort(key=lambda k: (len(records[k]), _roughness(records[k])))
        chosen = [chosen[k] for k in np.linspace(0, len(chosen) - 1, EXPERIMENTS).astype(int)]
    lengths = np.sort([len(records[k]) for k in chosen])
    most = int(np.max((rows - np.cumsum(lengths) + lengths) // np.arange(len(lengths), 0, -1)))
    return {k: in_memory(first_rows(records[k], most)) for k in sorted(chosen)}


def _roughness(record: Record) -> float:
    """A mark of its first outputs that no unit changes."""
    y = np.asarray(record.y[:256], float)
    changes = np.nan_to_num(np.diff(y, axis=0))
    return float(np.sum(np.abs(changes).sum(axis=0) / (np.linalg.norm(changes, axis=0) + 1e-300)))


def _extent(experiment: Record | Run) -> Extent:
    if isinstance(experiment, Run):
        whole, dt = experiment.whole, experiment.gauge.dt
        return Extent(whole.rows, dt, whole.duration, whole.smallest_step, experiment.stretch)
    rows, dt, t = len(experiment), experiment.dt, clock_of(experiment).irregular_times
    if t is None or rows == 1:
        return Extent(rows, dt, rows * dt, dt)
    return Extent(rows, dt, float(t[-1] - t[0]) + dt, min(dt, clock.smallest_step(np.diff(t), dt)))


def _counting(report: Callback, before: int, total: int) -> Callback:
    return lambda progress: report(Progress("rows", before + progress.done, total))
