"""A distribution of relaxation times on its whole grid, and its peaks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.native import core
from .._data.curves import FrequencyResponse
from .._methods import policy
from .._methods.estimate import Estimate, posterior_of, support_of
from .._models.eigenform import form_of
from .arcs import arc_resistances


class Peak(NamedTuple):
    """The stages between two valleys. Each field is a value, its lower limit and its upper one."""

    resistance: Array
    time_constant: Array  # the middle of its upper half


@dataclass(frozen=True)
class Distribution:
    """The resistance of each stage of the grid, slowest first."""

    taus: Array
    resistances: Array
    covariance: Array
    freedom: float
    longest: float  # time constant that the curve resolves. Nothing beyond is a peak of its own.
    spectrum: tuple[Array, Any, float] | None  # frequencies, values less the leads, and series R

    @classmethod
    def of(cls, estimate: Estimate) -> "Distribution":
        """Puts the stages of a fit's model back on their grid."""
        form, grid, posterior = (
            form_of(estimate.model),
            support_of(estimate).grid,
            posterior_of(estimate),
        )
        assert posterior.stages is not None
        places, own = (
            grid.searchsorted(form.rates * (1 - 1e-9)),
            form.H[0] * form.G[:, 0] / form.rates,
        )
        resistances, covariance = np.zeros(len(grid)), np.zeros((len(grid), len(grid)))
        resistances[places] = own
        covariance[np.ix_(places, places)] = posterior.stages[len(own) :, len(own) :] * np.outer(
            own, own
        )
        return cls(
            1 / grid,
            resistances,
            covariance,
            posterior.degrees_of_freedom,
            support_of(estimate).resolved[1],
            _without_leads(estimate),
        )

    def band(self, level: float) -> Array:
        """Returns the lower and the upper limit of each stage's resistance."""
        reach = core.student_quantile(self.freedom, level) * np.sqrt(
            np.abs(self.covariance.diagonal())
        )
        return np.asarray((self.resistances[:, None] + np.outer(reach, [-1, 1])).clip(0))

    def decades(self, level: float) -> list[Any]:
        """Returns the name, the resistance and the limits of each decade of the time constant.
        Those mean the same in every curve, where peaks come and go."""
        logs, sides = (
            np.log10(self.taus),
            core.student_quantile(self.freedom, level) * np.array([0, -1, 1]),
        )
        powers = np.arange(
            np.floor(logs[-1] - (step := logs[0] - logs[1]) / 2), np.ceil(logs[0] + step / 2) + 1
        )
        shares = np.diff(((powers[:, None] - logs) / step + 0.5).clip(0, 1), axis=0)
        errors = np.sqrt(np.abs(np.sum(shares @ self.covariance * shares, axis=1)))
        numbers = ((shares @ self.resistances)[:, None] + np.outer(errors, sides)).clip(0)
        numbers[10 ** powers[1:] > self.longest, 1:] = 0, np.inf  # which the curve does not resolve
        return [
            (f"resistance from {10**k:g} to {10 ** (k + 1):g}", *own)
            for k, own in zip(powers, numbers.tolist(), strict=False)
        ]

    def peaks(self, level: float) -> list[Peak]:
        """Returns the peaks, slowest first. In a spectrum their resistances are those of depressed
        arcs. Other shapes would overlap otherwise, so the intervals also reach to the sums between
        the valleys."""
        sides = core.student_quantile(self.freedom, level) * np.array([0, -1, 1])
        centres, *resistances = (x[:, None] + np.outer(errors, sides) for x, errors in self._peaks)
        lowest, highest = np.min(resistances, axis=0)[:, 1], np.max(resistances, axis=0)[:, 2]
        held = np.column_stack([resistances[-1][:, 0], lowest, highest])
        return list(map(Peak, held.clip(0), np.exp(centres)))

    @cached_property
    def _peaks(self) -> list[tuple[Array, Array]]:
        """Returns the peaks' log time constants, their sums between the valleys, and any arcs'
        resistances, each with its standard errors."""
        R, logs = self.resistances, np.log(self.taus)
        borders = np.array([-1, *self._valleys()[1:-1], len(R)])[:, None]
        cuts = -np.diff(np.clip(np.arange(len(R)) - borders + 0.5, 0, 1), axis=0)
        tops = np.clip(cuts * R - np.max(cuts * R, axis=1, keepdims=True) / 2, 0, None)
        centres, totals = tops @ logs / tops.sum(axis=1), cuts @ R
        moves = (tops > 0) * (logs - centres[:, None]) / tops.sum(axis=1, keepdims=True)
        of_totals, of_centres = (
            np.sqrt(np.abs(np.sum(x @ self.covariance * x, axis=1))) for x in (cuts, moves)
        )
        of_centres = np.hypot(of_centres, (logs[0] - logs[1]) / 4)  # the grid's own coarseness
        found = [(centres, of_centres), (totals, of_totals)]
        if self.spectrum and len(totals) > 1:
            arcs, errors = arc_resistances(*self.spectrum, totals, centres)
            # A capacitor is the foot of an arc of any size.
            found.append((np.minimum(arcs, R.sum()), errors))
        return found

    def _valleys(self) -> list[int]:
        """Returns the ends of the grid, and the valleys between them that part two peaks. The
        faintest goes as long as any is too faint."""
        R = self.resistances
        inner = np.flatnonzero((R[1:-1] <= R[:-2]) & (R[1:-1] < R[2:])) + 1
        edges = [0, *inner[self.taus[inner] < self.longest / 2].tolist(), len(R) - 1]
        while edges[2:]:
            depths = [self._depth(*edges[k : k + 3]) for k in range(len(edges) - 2)]
            if min(depths)[0] > 1:
                break
            del edges[1 + depths.index(min(depths))]
        return edges

    def _depth(self, first: int, valley: int, last: int) -> tuple[float, float]:
        """Returns how plainly a valley parts two peaks, where 1 is enough, and then, for ties, how
        low it is. The lower peak must hold some of the resistance, stand out of the valley, and be
        more than a ripple on the other's tail."""
        R = self.resistances
        sides = R[first : valley + 1], R[valley : last + 1]
        low, high = sorted(side.max() for side in sides)
        # The outermost stages stand for all beyond them, so their height says nothing.
        high = min(high, R[max(first, 1) : min(last + 1, len(R) - 1)].max())
        share = min(side.sum() for side in sides) / R[1:-1].sum().clip(1e-300)
        dip = (low - R[valley]) / (policy.PEAK_DIP * low + 1e-300)
        height = (2 * low - R[valley]) / (policy.PEAK_RIPPLE * high + 1e-300)
        return float(min(share / policy.SLIGHT_PEAK, dip, height)), -R[valley]


def _without_leads(estimate: Estimate) -> tuple[Array, Any, float] | None:
    """Returns what `Distribution.spectrum` holds, or None for a step response."""
    model, support = estimate.model, support_of(estimate)
    if not isinstance(curve := support.curve, FrequencyResponse):
        return None
    z = (curve.z - support.fitted + model.frequency_response(curve.omega))[:, 0, 0]
    is_used = (z == z) & (z != 0) & (curve.omega > 0)
    return curve.omega[is_used], z[is_used], float(model.D.sum())


def named(peaks: list[Peak]) -> dict[str, Array]:
    """Returns the peaks' fields, by their names among a result's parameters."""
    return {
        f"peak {k} {name}": x
        for k, peak in enumerate(peaks, 1)
        for name, x in peak._asdict().items()
    }
