"""The search for unknown dead times.

A delay trades against fast modes, so each order gets its own best delays, and the evidence decides.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._data.record import Record
from ..._data.timing import Timing
from .evidence import is_rival, margin
from .trials import Bench, Trial

SPACING = 1.4  # between the delays that are scanned
LONGEST = 0.25  # of the rows that are searched


def leader(trials: list[Trial]) -> Trial:
    return reduce(
        lambda best, each: each if margin(each.candidate, best.candidate) > 0 else best, trials
    )


@dataclass(frozen=True)
class DelaySearch:
    bench: Bench
    unknown: list[int]  # the inputs whose delay is sought
    highest: int  # order
    longest: float = math.inf

    @property
    def _dt(self) -> float:
        return self.bench.records[0].dt

    @property
    def _limit(self) -> float:
        return min(
            self.longest, LONGEST * max(each.t[-1] - each.t[0] for each in self.bench.records)
        )

    def scanned(self, start: Timing) -> list[Trial]:
        """The best trial of each order, over a coarse grid for one input after another."""
        feedthrough, given = bool(self.bench.settings.feedthrough), self.bench.settings.order
        best = list(self.bench.path(start, feedthrough, self.highest))
        for c in self.unknown * min(len(self.unknown), 2):
            base = (best[-1] if given else leader(best)).timing
            for delay in self._grid(c):
                path = self.bench.path(self._delayed(base, c, delay), feedthrough, self.highest)
                best = [
                    min(pair, key=lambda each: each.cost) for pair in zip(best, path, strict=True)
                ]
        return [each.settled() for each in (best[-1:] if given else best)]

    def refined(self, trials: list[Trial]) -> list[Trial]:
        """The best trial, and then its rivals. Orders are refined from below, until two in a row
        bring nothing."""
        done: list[Trial] = []
        for trial in trials:
            done.append(self.polished(trial, SPACING - 1))
            if done.index(leader(done)) < len(done) - 2:
                break
        place = done.index(leader(done))
        best = self.polished(done[place], 0)
        if self.bench.settings.feedthrough is None:  # a delayed jump passes for a fast mode
            near = [*done[max(place - 1, 0) : place], best]
            direct = [self.polished(self.bench.moved(each, each.timing, True), 0) for each in near]
            best = leader([best, *direct])
        larger = [each for each in done if each.candidate.order > best.candidate.order]
        return [best, *(each for each in larger if is_rival(each.candidate, best.candidate))]

    def polished(self, trial: Trial, share: float) -> Trial:
        """Each delay moves by up to a `share` of itself, and a step and a half."""
        from scipy.optimize import minimize_scalar

        tried = [trial]
        for c in self.unknown * min(len(self.unknown), 2):
            start = min(tried, key=lambda each: each.cost)

            def cost(delay: float, c: int = c, start: Trial = start) -> float:
                tried.append(self._moved(start, c, delay))
                return tried[-1].cost

            delay = self.delays(start.timing)[c]
            reach, precision = share * delay + 1.5 * self._dt, (0.02 if share else 1e-4) * self._dt
            bounds = max(delay - reach, 0), delay + reach
            minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": precision})
        return min(tried, key=lambda each: each.cost).settled()

    def error(self, best: Trial, c: int) -> float:
        """Half the distance at which the cost has risen by four variances, on its flatter side."""
        noise = float(np.mean(best.candidate.squares / best.candidate.independent_samples))
        delay, floor = self.delays(best.timing)[c], self.bench.moved(best, best.timing).cost
        reach = 0.1 * self._dt
        if delay > self._limit:  # beyond the scan, where a better one may lie
            return math.inf
        for _ in range(6):
            sides = [side for side in (delay - reach, delay + reach) if side >= 0]
            rise = min(self._moved(best, c, side).cost for side in sides) - floor
            factor = math.sqrt(4 * noise / max(rise, noise / 16))
            reach *= factor
            if 0.7 < factor < 1.4 or reach > self._limit:
                break
        return reach / 2 if reach < self._limit else math.inf

    def rounded(self, best: Trial) -> Trial:
        """To zero or to whole rows, where that costs less than one variance."""
        noise = float(np.mean(best.candidate.squares / best.candidate.data.counts))
        for c in self.unknown:
            whole = round(self.delays(best.timing)[c] / self._dt) * self._dt
            trials = (self._moved(best, c, delay) for delay in sorted({0.0, whole}))
            best = next((each for each in trials if each.cost < best.cost + noise), best)
        return best

    def _grid(self, c: int) -> list[float]:
        """Even in the logarithm, which a fast system's narrow minimum can fall through. So the
        onset of its impulse response is tried too."""
        count = math.log(max(self._limit / self._dt, 1), SPACING)
        rows = {
            0,
            *np.rint(SPACING ** np.arange(count + 1)),
            *_onsets(self.bench.records, c, self._limit),
        }
        return [row * self._dt for row in sorted(rows) if row * self._dt <= self._limit]

    def delays(self, timing: Timing) -> Array:
        return np.array(timing.delays or [0.0] * self.bench.records[0].u.shape[1])

    def _delayed(self, timing: Timing, c: int, delay: float) -> Timing:
        delays = self.delays(timing)
        delays[c] = delay
        return timing.with_delays(delays)

    def _moved(self, trial: Trial, c: int, delay: float) -> Trial:
        return self.bench.moved(trial, self._delayed(trial.timing, c, delay))


def _onsets(records: list[Record], c: int, limit: float) -> list[int]:
    """In rows: just before the peak of the impulse response, by a damped deconvolution."""
    record = max(records, key=len)
    t, size = record.t, 2 * len(record)
    even = t[0] + record.dt * np.arange(len(t))

    def spectrum(values: Array) -> NDArray[np.complex128]:
        known = values == values
        filled = np.interp(even, t[known], values[known]) if known.any() else np.zeros(len(t))
        return np.fft.rfft(np.diff(filled) / (filled.std() or 1), size)

    u = spectrum(record.u[:, c])
    inverse = u.conj() / (np.abs(u) ** 2 + np.mean(np.abs(u) ** 2) + 1e-300)
    impulses = [np.fft.irfft(inverse * spectrum(y), size) for y in record.y.T]
    peak = int(np.sum(np.square(impulses), axis=0)[: 2 + int(limit / record.dt)].argmax())
    return [max(peak - 1, 0)]
