"""A fit that begins from that of similar rows, and keeps its structure."""

from dataclasses import replace
from typing import NamedTuple

from .._data import spikes
from .._data.record import timing_of
from .._models.filtering import without_startup
from .criteria.blocks import Blocks
from .criteria.modal import ModalError
from .criteria.prediction import PredictionError
from .dataset import Dataset
from .estimate import Estimate
from .inference.fit import Fit
from .modes import Structure
from .problem import Problem
from .searches import fixed_order, starts
from .searches.calibration import calibrated
from .settings import Settings
from .solution import Solution
from .stages import outliers


class Start(NamedTuple):
    """A solution, and the fit of it that other rows are to be fitted from."""

    solution: Solution
    fit: Fit

    @classmethod
    def of(cls, solution: Solution) -> "Start | None":
        """Returns the start, or None for a kind of fit that has to search anew. A resistor that was
        opened is closed again, since other rows may show it."""
        fit, (_, data, settings) = solution.fit, solution.problem
        if not fit or settings.method or settings.has_tables or not data.has_inputs:
            return None
        if fit.family.has_parts and len(fit.family.open):
            fit = solution.unpruned
        return cls(solution, fit)

    def solved(self, dataset: Dataset, settings: Settings) -> tuple[Estimate, Solution]:
        """Fits the rows from an unknown initial state, as `pipeline.solved` would with the
        structure given."""
        solution, left_out = outliers.left_out(
            self._delayed(dataset), settings, lambda x: self._refit(x, settings)
        )
        if settings.networks:
            solution = fixed_order.profiled(solution)
        return solution.estimate(left_out), solution

    def descended(self, dataset: Dataset, settings: Settings) -> Fit:
        """Returns the minimum on rows that are known to be as sound as the start's. The priors keep
        their weights, and no spikes are sought."""
        dataset, criterion = self._delayed(dataset), self.fit.criterion
        if not isinstance(criterion, PredictionError):
            return self._by_simulation_error(*self._posed(dataset, settings))
        assert criterion.rows
        none = [spikes.NONE] * len(dataset.records)
        rows = replace(criterion.rows, records=dataset.records, left_out=none)
        return self._by_prediction_error(rows, criterion.duration, settings)

    def has_led_to(self, solution: Solution) -> bool:
        """Says whether a solution has the start's channels, as only one that descends from it has.
        Its unknowns then mean what the start's do."""
        return solution.problem.data.scaling is self.solution.problem.data.scaling

    def _delayed(self, dataset: Dataset) -> Dataset:
        """Returns the dataset with the start's delays, and without the readings that they leave
        unexplained."""
        if not (timing := timing_of(self.solution.problem.data.template)).delays:
            return dataset
        records = dataset.with_delays_of(replace(timing, before=None)).records
        model = self.solution.in_user_units[0]
        return replace(dataset, experiments=[without_startup(x, model) for x in records])

    def _posed(self, dataset: Dataset, settings: Settings) -> tuple[Problem, Structure]:
        """Returns the problem of these rows in the start's channels, and its structure."""
        problem = Problem.of(dataset, settings, scaling=self.solution.problem.data.scaling)
        return problem, replace(
            self.solution.structure,
            initial_state=bool(self.fit.order),
            equilibrium=starts.about_the_means(problem.data),
        )

    def _refit(self, dataset: Dataset, settings: Settings) -> Solution:
        """Descends on these rows, and gives the priors the weights that they call for."""
        (problem, structure), criterion = self._posed(dataset, settings), self.fit.criterion
        if isinstance(criterion, PredictionError):
            rows = Blocks.of(dataset, problem.data, structure, None)
            fit = self._by_prediction_error(rows, problem.data.duration, settings)
        else:
            fit = self._by_simulation_error(problem, structure)
            if not 1 / 2 < fit.weight_due / criterion.weight < 2:
                fit = fit.final(settings.tolerance)
        found = Solution.of(problem, calibrated(fit), structure)
        kept = "reason", "reacting", "predicted_rows"
        return replace(found, **{name: vars(self.solution)[name] for name in kept})

    def _by_prediction_error(self, rows: Blocks, duration: float, settings: Settings) -> Fit:
        """Descends from the start on these blocks."""
        criterion = replace(self.fit.criterion, rows=rows, sample=rows.sample, duration=duration)
        fit: Fit = criterion.on_all(settings).minimised(self.fit.values)
        return fit

    def _by_simulation_error(self, problem: Problem, structure: Structure) -> Fit:
        """Descends from the start on the summary of this problem."""
        criterion = self.fit.criterion
        if isinstance(criterion, ModalError):
            criterion = replace(criterion.with_structure(structure), slow=None)
        criterion = replace(criterion, data=problem.data, structure=structure)
        fit: Fit = criterion.minimised_from(self.fit)
        return fit
