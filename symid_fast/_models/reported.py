"""The names under which a fit reports the quantities of a drawing.

A part that has a value for each experiment is reported as "Ro[0]", "Ro[1]" and so on, and so is
every quantity that is derived from it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.expressions import Formula
from .derived import derived_value
from .network import Drawing


@dataclass(frozen=True, eq=False)
class Reported:
    """Names the quantities of a fit. The formulas take the values of what is `fitted`, in that
    order."""

    drawing: Drawing
    each: tuple[str, ...] = ()  # those of the drawing's `fitted` names that differ by experiment
    experiments: int = 1

    def _labels(self, name: str, differs: bool) -> list[str]:
        return [f"{name}[{k}]" for k in range(self.experiments)] if differs else [name]

    @cached_property
    def fitted(self) -> dict[str, str]:
        """Returns the name of each fitted value, with the name that the drawing has."""
        names = self.drawing.fitted
        return {label: name for name in names for label in self._labels(name, name in self.each)}

    @cached_property
    def is_signed(self) -> NDArray[np.bool_]:
        """Says which of those may have either sign: coefficients and unlogged flows."""
        signed = self.drawing.signed
        return np.array([name in signed for name in self.fitted.values()])

    @cached_property
    def columns(self) -> NDArray[np.intp]:
        """Returns, by experiment, the places of the drawing's quantities among the `fitted`."""
        drawn, later = list(self.fitted.values()), np.arange(self.experiments)[:, None]
        names = self.drawing.fitted
        return list(map(drawn.index, names)) + later * [name in self.each for name in names]

    @property
    def ranges(self) -> Array:
        """Returns the lower limits of the `fitted`, and the upper ones."""
        return self.drawing.ranges(list(self.fitted.values()))

    @cached_property
    def _by_experiment(self) -> dict[str, list[Formula]]:
        """Returns the formulas of everything, with one for each experiment where those differ."""
        names, rows, found = self.drawing.fitted, self.columns.tolist(), {}
        given = {name: Formula((k,)) for k, name in enumerate(names)}
        for name, formula in (given | self.drawing.derived_formulas()).items():
            differs = self.each and any(names[k] in self.each for k in formula.columns)
            found[name] = [
                Formula(tuple(columns[x] if isinstance(x, int) else x for x in formula.steps))
                for columns in rows[: None if differs else 1]
            ]
        return found

    @cached_property
    def drawn(self) -> dict[str, str]:
        """Returns every reported name, fitted or derived, with the name that the drawing has."""
        formulas = self._by_experiment.items()
        return {x: name for name, own in formulas for x in self._labels(name, len(own) > 1)}

    @cached_property
    def derived(self) -> dict[str, Formula]:
        """Returns the formula of each derived quantity."""
        formulas = (formula for own in self._by_experiment.values() for formula in own)
        return {x: own for x, own in zip(self.drawn, formulas, strict=True) if x not in self.fitted}

    @cached_property
    def changes(self) -> dict[tuple[str, str], Formula]:
        """Returns the formula of each change from one experiment to the next, by the names of the
        earlier value and of the later one."""
        return {
            (f"{name}[{k - 1}]", f"{name}[{k}]"): Formula(
                (*own[k].steps, *own[k - 1].steps, np.subtract)
            )
            for name, own in self._by_experiment.items()
            for k in range(1, len(own))
        }

    def refuted_by(self, values: Array, deviations: float) -> dict[str, float]:
        """Returns those of the fitted `values` that lie outside their range, or more than so many
        `deviations` from their prior."""
        found = {}
        for (label, name), value in zip(self.fitted.items(), values.tolist(), strict=True):
            low, high = self.drawing.limits(name)
            if name in self.drawing.priors:
                mean, deviation = self.drawing.priors[name]
                reach = np.array([-deviations, deviations]) * deviation
                is_part = name in self.drawing.parts
                low, high = mean * np.exp((reach / mean).clip(max=100)) if is_part else mean + reach
            if not low <= value <= high:
                found[label] = value
        return found

    def named(self, values: Array) -> dict[str, float]:
        """Returns what was fitted, from its `values`, and then what is derived from that."""
        derived = {name: float(derived_value(x, values)) for name, x in self.derived.items()}
        return dict(zip(self.fitted, values.tolist(), strict=True)) | derived
