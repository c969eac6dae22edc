"""The search for unknown dead times, by small modal fits under one timing after another.

A delay trades against fast modes, so each order gets its own best delays, and the evidence decides.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..._base.errors import DataError
from ..._base.progress import silent
from ..._data import spikes
from ..._data.record import Record, clock_of, timing_of, with_parts
from ..._data.timing import Timing
from .. import policy, requirements
from ..compressed import Compressed, sample
from ..criteria.modal import ModalError
from ..inference.evidence import log_odds
from ..inference.fit import Fit
from ..inference.order import Choice
from ..searches import starts
from ..settings import Settings


def timing_in(fit: Fit) -> Timing:
    """Returns the timing under which a fit was made, without its holds."""
    return replace(timing_of(fit.criterion.data.template), holds=())


def delays_in(fit: Fit) -> Array:
    """Returns the delay of each input under which a fit was made."""
    return np.array(timing_in(fit).delays or [0.0] * fit.criterion.data.m)


def cheapest(*fits: Fit) -> Fit:
    """Returns the fit with the lowest cost."""
    return min(fits, key=lambda fit: fit.cost)


@dataclass(frozen=True)
class Trials:
    """The first rows of some records, on which small modal fits try one timing after another."""

    records: list[Record]
    settings: Settings
    data: Compressed  # the summary of the records, with no delays

    @classmethod
    def of(cls, records: list[Record], settings: Settings, rows: int) -> "Trials":
        """Prepares about `rows` first rows, less their obvious spikes. Of irregular rows, which
        cost far more, it takes a quarter as many.

        Rows that can carry no fit raise a `DataError`.
        """
        is_uniform = all(clock_of(record).uniform for record in records)
        kept = list(sample(records, rows if is_uniform else rows // 4).values())
        for k, excerpt in enumerate(kept if settings.robust else []):
            found = spikes.in_readings(excerpt.u, excerpt.y, np.zeros(excerpt.y.shape[1]))
            kept[k] = with_parts(excerpt, y=found.removed_from(excerpt.y))
        plain = replace(
            settings,
            networks=(),
            each=(),
            reciprocal=False,
            gains={},
            varies_with=None,
            knots=None,
            max_iterations=30,
            threads=1,
            report=silent,
        )
        requirements.check_content(data := Compressed(kept, plain), replace(plain, start=None))
        data.first_rows = {k: data.scaling.record(each) for k, each in enumerate(kept)}
        return cls(kept, plain, data)

    def after(self, time: float, timing: Timing) -> "Trials":
        """Returns the trials without the readings of this first `time`, if the `timing` only
        guesses the inputs that act then. A fast mode's initial state would make up for those."""
        if timing.before is not None:
            return self
        later = [
            with_parts(x, y=np.where((x.t - x.t[0] < time)[:, None], np.nan, x.y))
            for x in self.records
        ]
        try:
            return Trials.of(later, self.settings, 4 * sum(map(len, later)))
        except DataError:  # too few readings are left
            return self

    def path(self, timing: Timing, feedthrough: bool, highest: int) -> list[Fit]:
        """Returns rough fits of orders 1 to `highest` under a timing, as far as the rows allow."""
        criterion = self._posed(timing, feedthrough)
        fits, loose = list[Fit](), criterion.stopping._replace(tolerance=policy.SCAN_TOLERANCE)
        for _ in range(max(min(highest, self.data.highest_order(criterion.structure, spare=2)), 1)):
            fits.append(criterion.grown(fits[-1] if fits else None, loose))
        return fits

    def moved(self, fit: Fit, timing: Timing, feedthrough: bool = False) -> Fit:
        """Refits under another timing, from the modes of a `fit` and with its priors' weight."""
        criterion = self._posed(timing, feedthrough or fit.criterion.structure.feedthrough)
        stopping = criterion.stopping._replace(tolerance=criterion.stopping.tolerance / 10)
        return replace(criterion, weight=fit.criterion.weight, stopping=stopping).minimised_from(
            fit
        )

    def without_fastest(self, fit: Fit, timing: Timing) -> Fit:
        """Refits under another timing, with feedthrough in place of the fastest mode."""
        log_rates, C = fit.point.detail.log_rates, fit.point.detail.C
        criterion = replace(self._posed(timing, True), weight=fit.criterion.weight)
        kept = np.argsort(log_rates)[:-1]
        return criterion.refined(log_rates[kept], C[:, kept])

    def _posed(self, timing: Timing, feedthrough: bool) -> ModalError:
        """Returns the criterion under a timing: from rest if the timing says so, and else from the
        freest initial state that is allowed."""
        criterion = self._criteria[timing.before is not None, feedthrough]
        return replace(criterion, data=self.data.retimed(timing))

    @cached_property
    def _criteria(self) -> dict[tuple[bool, bool], ModalError]:
        """Returns the four criteria, keyed by (starts from rest, has feedthrough)."""
        data, found = self.data, {}
        freest, rest = starts.freest(data, self.settings), starts.at_rest(data)
        for has in (False, True):
            free = replace(data.structure(self.settings, has), equilibrium=freest)
            found[False, has] = ModalError.of(data, free, self.settings)
            found[True, has] = found[False, has].with_structure(
                replace(free, initial_state=False, equilibrium=rest)
            )
        return found


@dataclass(frozen=True)
class DelaySearch:
    """A coordinate search for the delays of some inputs: a coarse grid, then a line search."""

    trials: Trials
    unknown: list[int]  # the inputs whose delay is sought
    highest: int  # order
    shortest: float = 0.0
    longest: float = math.inf

    @cached_property
    def _dt(self) -> float:
        """Returns the smallest of the records' sampling steps."""
        return min(record.dt for record in self.trials.records)

    @cached_property
    def _limit(self) -> float:
        """Returns the longest delay that is scanned."""
        span = max(record.t[-1] - record.t[0] for record in self.trials.records)
        return float(min(self.longest, policy.LONGEST_DELAY * span))

    @cached_property
    def _sweep(self) -> list[int]:
        """Returns the inputs in the order in which their delays are sought. The roughest comes
        first, since its delay shows best. Several are gone through twice."""
        changes = sum(np.sum(np.diff(each.u, axis=0) ** 2, axis=0) for each in self.trials.records)
        roughness = changes / (
            np.vstack([each.u for each in self.trials.records]).var(axis=0) + 1e-300
        )
        return sorted(self.unknown, key=lambda c: -roughness[c]) * min(len(self.unknown), 2)

    @cached_property
    def _held_forward(self) -> tuple[int, ...]:
        """Returns the inputs with an unknown delay and a forward hold."""
        each = timing_of(self.trials.records[0]).each(self.trials.data.m)
        return tuple(c for c in self.unknown if each[c][0] == "forward")

    def scanned(self, start: Timing) -> list[Fit]:
        """Returns the best fit of each order, over a coarse grid of delays for one input after
        another. If the order was given, it returns only the fit of the highest."""
        feedthrough, given = bool(self.trials.settings.feedthrough), self.trials.settings.order
        best = self.trials.path(start, feedthrough, self.highest)
        for c in self._sweep:
            base = best[-1] if given else Choice.among(best).best
            costs, (grid, onset) = [base_cost := best[-1].cost], self._grid(c)
            for delay in (*grid, onset):
                # A lag bridges a delay that is too short. So two that fit far worse are too long.
                is_past = delay > delays_in(base)[c] and min(costs[-2:]) > max(
                    policy.FAR_BETTER_RATIO * min(costs), base_cost
                )
                if delay != delays_in(base)[c] and (not is_past or delay == onset):
                    path = self.trials.path(_delayed(base, c, delay), feedthrough, self.highest)
                    best, costs = list(map(cheapest, best, path)), [*costs, path[-1].cost]
        return [fit.reweighted() for fit in (best[-1:] if given else best)]

    def refined(self, fits: list[Fit]) -> list[Fit]:
        """Refines the delays of `fits`, and returns the best fit and then its alternatives of
        higher order. Orders are refined from below, until two in a row bring nothing."""
        done: list[Fit] = []
        for fit in fits:
            done.append(self.polished(fit, policy.DELAY_GRID_RATIO - 1))
            if (place := done.index(Choice.among(done).best)) < len(done) - 2:
                break
        best = self.polished(done[place], is_final=True)
        if self.trials.settings.feedthrough is None:  # a delayed jump passes for a fast mode
            near = [*done[max(place - 1, 0) : place], best]
            direct = [self.polished(self.trials.moved(fit, timing_in(fit), True)) for fit in near]
            close = [
                fit
                for fit in direct
                if log_odds(fit.evidence, best.evidence) > -policy.SIGNIFICANT_LOG_ODDS / 2
            ]
            best = Choice.among([best, *(self.polished(fit, is_final=True) for fit in close)]).best
        larger = dict.fromkeys((fit for fit in done if fit.order > best.order), 0.0)
        return [best, *Choice(best, larger).alternatives()]

    def with_jumps(self, best: Fit) -> Fit:
        """Returns the fit with feedthrough in place of a mode far faster than the rows, unless the
        data insist on that mode. Under a forward hold such a mode shows in the row after its delay
        ends, so that is where the delay of the feedthrough must reach."""
        is_jump = math.exp(best.point.detail.log_rates.max()) * self._dt > policy.JUMP_RATE
        may_jump = self.trials.settings.feedthrough is not False and self._held_forward
        if not (is_jump and may_jump and best.order > 1):
            return best
        trials = self.trials.after(delays_in(best).max() + 2 * self._dt, timing_in(best))
        fits = []
        groups = dict.fromkeys([self._held_forward, *((c,) for c in self._held_forward)])
        for inputs, rows in product(groups, (1, 2)):  # the mode may have bridged a row itself
            delays = delays_in(best)
            delays[[*inputs]] = (np.floor(delays[[*inputs]] / self._dt + 1e-9) + rows) * self._dt
            fits.append(trials.without_fastest(best, timing_in(best).with_delays(delays)))
        direct = replace(self, trials=trials).polished(cheapest(*fits), is_final=True)
        if Choice.among([direct, trials.moved(best, timing_in(best))]).best is not direct:
            return best
        return self.trials.moved(direct, timing_in(direct))

    def polished(self, fit: Fit, share: float = 0, *, is_final: bool = False) -> Fit:
        """Refits with each unknown delay optimised by a line search. A delay moves by up to a
        `share` of itself, plus a step and a half."""
        enough = (
            policy.FINE_DELAY_DEVIANCE / self.trials.data.readings
            if is_final
            else policy.SCAN_TOLERANCE / 4
        )
        for c in self._sweep:
            reach = share * delays_in(fit)[c] + 1.5 * self._dt
            fit = line_search(fit, c, self.trials.moved, reach, enough)
        return fit.reweighted()

    def error(self, best: Fit, c: int) -> float:
        """Returns the standard error of input c's delay, or infinity if the data do not bound it.
        It is half the distance at which the cost has risen significantly, on the flatter side."""
        noise = float(np.mean(best.evidence.squares / best.evidence.samples))
        delay, floor, reach = (
            delays_in(best)[c],
            self.trials.moved(best, timing_in(best)).cost,
            0.1 * self._dt,
        )
        if delay > self._limit:  # beyond the scan, where a better one may lie
            return math.inf
        for _ in range(6):
            sides = [side for side in (delay - reach, delay + reach) if side >= 0]
            rise = min(self._moved(best, c, side).cost for side in sides) - floor
            factor = policy.SIGNIFICANT_Z * math.sqrt(noise / max(rise, noise / 16))
            reach *= factor
            if 0.7 < factor < 1.4 or reach > self._limit:
                break
        return reach / policy.SIGNIFICANT_Z if reach < self._limit else math.inf

    def rounded(self, best: Fit) -> Fit:
        """Refits with each delay rounded to zero or to whole rows, where that costs less than one
        noise variance. Feedthrough that is held forward shows in the same row for any fraction of
        the last step, so its delay is rounded up."""
        noise = float(np.mean(best.evidence.squares / best.evidence.counts))
        for c in dict.fromkeys(self._sweep):
            rows = round(delays_in(best)[c] / self._dt, 9)
            is_direct = best.criterion.structure.feedthrough and c in self._held_forward
            whole = (math.ceil(rows) if is_direct else round(rows)) * self._dt
            fits = (self._moved(best, c, delay) for delay in sorted({0.0, whole}))
            best = next((fit for fit in fits if fit.cost < best.cost + noise), best)
        return best

    def _grid(self, c: int) -> tuple[list[float], float]:
        """Returns the delays to scan for input c, and the onset of its impulse response. The grid
        is even in the logarithm, which a fast system's narrow minimum can fall through. So the
        onset is tried too."""
        count = math.log(max(self._limit / self._dt, 1), policy.DELAY_GRID_RATIO)
        delays = np.unique(np.rint(policy.DELAY_GRID_RATIO ** np.arange(count + 1))) * self._dt
        most = max(map(len, self.trials.records))
        onsets = [_onset(each, c, self._limit) for each in self.trials.records if len(each) == most]
        is_within = (self.shortest <= delays) & (delays <= self._limit)
        return [0.0, *delays[is_within].tolist()], min(float(np.median(onsets)), self._limit)

    def _moved(self, fit: Fit, c: int, delay: float) -> Fit:
        """Refits with the delay of input c set to `delay`."""
        return self.trials.moved(fit, _delayed(fit, c, delay))


def _delayed(fit: Fit, c: int, delay: float) -> Timing:
    """Returns the timing of a fit, with the delay of input c set to `delay`."""
    delays = delays_in(fit)
    delays[c] = delay
    return timing_in(fit).with_delays(delays)


def line_search(
    fit: Fit, c: int, moved: Callable[[Fit, Timing], Fit], reach: float, enough: float
) -> Fit:
    """Returns the cheapest fit with the delay of input c within `reach` of its own. `moved` refits
    under another timing, and the search ends once it promises less than `enough` of the cost."""
    first = float(delays_in(fit)[c])
    tried = {first: fit}
    for _ in range(25):
        delay = next_trial({x: each.cost for x, each in tried.items()}, reach / 4, enough)
        if delay is None or delay in tried or abs(delay - first) > 1.01 * reach:
            break
        tried[delay] = moved(best := cheapest(*tried.values()), _delayed(best, c, delay))
    return cheapest(*tried.values())


def next_trial(costs: dict[float, float], step: float, enough: float) -> float | None:
    """Returns the next delay of a line search, given the `costs` of the delays tried so far. It
    steps downhill until the least cost is bracketed, and then takes the vertex of the parabola
    through it. Returns None once that promises less than the share `enough` of the cost."""
    x = sorted(costs)
    k = x.index(min(x, key=costs.__getitem__))
    if k == len(x) - 1:
        return x[k] + step
    if k == 0 and (x[0] > 0 or len(x) < 3):
        return max(x[0] - step, 0) if x[0] > 0 else x[1] / 2
    a, b, c = x[max(k - 1, 0) :][:3]
    left, right = (costs[b] - costs[a]) / (b - a), (costs[c] - costs[b]) / (c - b)
    if not (curvature := (right - left) / (c - a)) > 0:
        return None
    vertex = max((a + b) / 2 - left / (2 * curvature), 0)
    if curvature * (vertex - x[k]) ** 2 > enough * costs[x[k]]:
        return vertex
    far = a if b - a > c - b else c  # a lopsided parabola may only seem to have arrived
    is_lopsided = (
        abs(far - b) > 4 * min(b - a, c - b) and costs[far] > (1 + 100 * enough) * costs[x[k]]
    )
    return b + (far - b) / 5 if is_lopsided and k else None


def _onset(record: Record, c: int, limit: float) -> float:
    """Returns the time one step before the peak of input c's impulse response, which is estimated
    by a damped deconvolution and searched up to about `limit`."""
    t, size = record.t, 1 << (3 * len(record) // 2).bit_length()
    even = t[0] + record.dt * np.arange(len(t))

    def spectrum(values: Array) -> NDArray[np.complex128]:
        """Returns the FFT of a channel's first differences, standardised and on an even grid."""
        known = values == values
        filled = np.interp(even, t[known], values[known]) if known.any() else np.zeros(len(t))
        return np.fft.rfft(np.diff(filled) / (filled.std() or 1), size)

    u = spectrum(record.u[:, c])
    inverse = u.conj() / (np.abs(u) ** 2 + np.mean(np.abs(u) ** 2) + 1e-300)
    impulses = [np.fft.irfft(inverse * spectrum(y), size) for y in record.y.T]
    peak = int(np.sum(np.square(impulses), axis=0)[: 2 + int(limit / record.dt)].argmax())
    return max(peak - 1, 0) * record.dt
