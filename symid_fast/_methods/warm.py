"""A fit that begins from that of similar rows, and keeps its structure."""

from dataclasses import replace
from typing import NamedTuple

from .._data.record import timing_of
from .._models.filtering import without_startup
from .criteria.blocks import Blocks
from .criteria.modal import ModalError
from .criteria.prediction import PredictionError
from .dataset import Dataset
from .estimate import Estimate
from .inference.fit import Fit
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
        if (timing := timing_of(self.solution.problem.data.template)).delays:
            dataset = dataset.with_delays_of(replace(timing, before=None))
            model = self.solution.in_user_units[0]
            dataset = replace(
                dataset, experiments=[without_startup(x, model) for x in dataset.records]
            )
        solution, spikes = outliers.left_out(dataset, settings, lambda x: self._refit(x, settings))
        if settings.networks:
            solution = fixed_order.profiled(solution)
        return solution.estimate(spikes), solution

    def _refit(self, dataset: Dataset, settings: Settings) -> Solution:
        """Descends on these rows, in the channels of the start."""
        before, criterion = self.solution, self.fit.criterion
        problem = Problem.of(dataset, settings, scaling=before.problem.data.scaling)
        data = problem.data
        structure = replace(
            before.structure,
            initial_state=bool(self.fit.order),
            equilibrium=starts.about_the_means(data),
        )
        if isinstance(criterion, PredictionError):
            rows = Blocks.of(dataset, data, structure, None)
            criterion = replace(criterion, rows=rows, sample=rows.sample, duration=data.duration)
            fit = criterion.on_all(settings).minimised(self.fit.values)
        else:
            if isinstance(criterion, ModalError):
                criterion = replace(criterion.with_structure(structure), slow=None)
            fit = replace(criterion, data=data, structure=structure).minimised_from(self.fit)
            if not 1 / 2 < fit.weight_due / criterion.weight < 2:
                fit = fit.final(settings.tolerance)
        found = Solution.of(problem, calibrated(fit), structure)
        about = {name: vars(before)[name] for name in ("reason", "reacting", "predicted_rows")}
        return replace(found, **about)
