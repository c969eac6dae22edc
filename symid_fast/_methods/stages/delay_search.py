"""The search for unknown dead times, by small modal fits under one timing after another.

A delay trades against fast modes, so each order gets its own best delays, and the evidence decides.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._base.progress import silent
from ..._data import spikes
from ..._data.record import Record, clock_of, timing_of, with_parts
from ..._data.timing import Timing
from .. import policy, requirements
from ..compressed import Compressed, sample
from ..criteria.modal import ModalError
from ..inference.fit import Fit
from ..inference.order import Choice
from ..searches import starts
from ..settings import Settings


def timing_in(fit: Fit) -> Timing:
    return replace(timing_of(fit.criterion.data.template), holds=())


def delays_in(fit: Fit) -> Array:
    return np.array(timing_in(fit).delays or [0.0] * fit.criterion.data.m)


def cheapest(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


@dataclass(frozen=True)
class Bench:
    records: list[Record]
    settings: Settings

    @classmethod
    def of(cls, records: list[Record], settings: Settings, rows: int) -> "Bench":
        """On about `rows` rows, less their plain spikes. Irregular ones cost far more.

        Rows that can carry no fit raise a `DataError`.
        """
        is_uniform = all(clock_of(record).uniform for record in records)
        kept = list(sample(records, rows if is_uniform else rows // 4).values())
        for k, head in enumerate(kept if settings.robust else []):
            found = spikes.in_readings(head.u, head.y, np.zeros(head.y.shape[1]))
            kept[k] = with_parts(head, y=found.removed_from(head.y))
        plain = replace(
            settings,
            networks=(),
            reciprocal=False,
            gains={},
            max_iterations=30,
            threads=1,
            report=silent,
        )
        requirements.check_content(Compressed(kept, plain), replace(plain, start=None))
        return cls(kept, plain)

    def path(self, timing: Timing, feedthrough: bool, highest: int) -> list[Fit]:
        """Orders 1 to `highest`, as far as the rows allow."""
        criterion = self._posed(timing, feedthrough)
        fits = [criterion.grown(None)]
        while len(fits) < min(highest, criterion.data.highest_order(criterion.structure, spare=2)):
            fits.append(criterion.grown(fits[-1]))
        return fits

    def moved(self, fit: Fit, timing: Timing, feedthrough: bool = False) -> Fit:
        """From the modes of a `fit`, and with its priors."""
        criterion = self._posed(timing, feedthrough or fit.criterion.structure.feedthrough)
        stopping = criterion.stopping._replace(tolerance=criterion.stopping.tolerance / 10)
        return replace(criterion, weight=fit.criterion.weight, stopping=stopping).refined(
            fit.point.detail.log_rates, fit.point.detail.C
        )

    def _posed(self, timing: Timing, feedthrough: bool) -> ModalError:
        """From rest if the timing says so, and else from the freest start that is allowed."""
        settings = (
            self.settings if timing.before is None else replace(self.settings, initial_state=False)
        )
        records = [
            with_parts(
                each, timing=timing if timing.holds else timing.with_holds_of(timing_of(each))
            )
            for each in self.records
        ]
        data = Compressed(records, settings)
        structure = replace(
            data.structure(settings, feedthrough), equilibrium=starts.freest(data, settings)
        )
        return ModalError.of(data, structure, settings)


@dataclass(frozen=True)
class DelaySearch:
    bench: Bench
    unknown: list[int]  # the inputs whose delay is sought
    highest: int  # order
    longest: float = math.inf

    @property
    def _dt(self) -> float:
        return min(record.dt for record in self.bench.records)

    @property
    def _limit(self) -> float:
        span = max(record.t[-1] - record.t[0] for record in self.bench.records)
        return float(min(self.longest, policy.LONGEST_DELAY * span))

    @property
    def _sweep(self) -> list[int]:
        """The roughest input first, whose delay shows best. Several are gone through twice."""
        changes = sum(np.sum(np.diff(each.u, axis=0) ** 2, axis=0) for each in self.bench.records)
        roughness = changes / (
            np.vstack([each.u for each in self.bench.records]).var(axis=0) + 1e-300
        )
        return sorted(self.unknown, key=lambda c: -roughness[c]) * min(len(self.unknown), 2)

    def scanned(self, start: Timing) -> list[Fit]:
        """The best fit of each order, over a coarse grid for one input after another."""
        feedthrough, given = bool(self.bench.settings.feedthrough), self.bench.settings.order
        best = self.bench.path(start, feedthrough, self.highest)
        for c in self._sweep:
            base = best[-1] if given else Choice.among(best).best
            for delay in self._grid(c):
                path = self.bench.path(_delayed(base, c, delay), feedthrough, self.highest)
                best = list(map(cheapest, best, path))
        return [fit.settled() for fit in (best[-1:] if given else best)]

    def refined(self, fits: list[Fit]) -> list[Fit]:
        """The best fit, and then its larger rivals. Orders are refined from below, until two in a
        row bring nothing."""
        done: list[Fit] = []
        for fit in fits:
            done.append(self.polished(fit, policy.SPACING - 1))
            if (place := done.index(Choice.among(done).best)) < len(done) - 2:
                break
        best = self.polished(done[place], 0)
        if self.bench.settings.feedthrough is None:  # a delayed jump passes for a fast mode
            near = [*done[max(place - 1, 0) : place], best]
            direct = [self.polished(self.bench.moved(fit, timing_in(fit), True), 0) for fit in near]
            best = Choice.among([best, *direct]).best
        larger = dict.fromkeys((fit for fit in done if fit.order > best.order), 0.0)
        return [best, *Choice(best, larger).rivals()]

    def polished(self, fit: Fit, share: float) -> Fit:
        """Each delay moves by up to a `share` of itself, and a step and a half."""
        from scipy.optimize import minimize_scalar

        tried = [fit]
        for c in self._sweep:
            start = cheapest(*tried)

            def cost(rows: float, c: int = c, start: Fit = start) -> float:
                tried.append(self._moved(start, c, rows * self._dt))
                return tried[-1].cost

            rows = delays_in(start)[c] / self._dt
            bounds = max(rows - share * rows - 1.5, 0), rows + share * rows + 1.5
            minimize_scalar(
                cost, bounds=bounds, method="bounded", options={"xatol": 0.02 if share else 1e-4}
            )
        return cheapest(*tried).settled()

    def error(self, best: Fit, c: int) -> float:
        """Half the distance at which the cost has risen by four variances, on its flatter side."""
        noise = float(np.mean(best.evidence.squares / best.evidence.samples))
        delay, floor, reach = (
            delays_in(best)[c],
            self.bench.moved(best, timing_in(best)).cost,
            0.1 * self._dt,
        )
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

    def rounded(self, best: Fit) -> Fit:
        """To zero or to whole rows, where that costs less than one variance."""
        noise = float(np.mean(best.evidence.squares / best.evidence.counts))
        for c in dict.fromkeys(self._sweep):
            whole = round(delays_in(best)[c] / self._dt) * self._dt
            fits = (self._moved(best, c, delay) for delay in sorted({0.0, whole}))
            best = next((fit for fit in fits if fit.cost < best.cost + noise), best)
        return best

    def _grid(self, c: int) -> list[float]:
        """Even in the logarithm, which a fast system's narrow minimum can fall through. So the
        onset of its impulse response is tried too."""
        count = math.log(max(self._limit / self._dt, 1), policy.SPACING)
        rows = {0, *np.rint(policy.SPACING ** np.arange(count + 1))}
        most = max(map(len, self.bench.records))
        onsets = [_onset(each, c, self._limit) for each in self.bench.records if len(each) == most]
        delays = {*(row * self._dt for row in rows), float(np.median(onsets))}
        return sorted(delay for delay in delays if delay <= self._limit)

    def _moved(self, fit: Fit, c: int, delay: float) -> Fit:
        return self.bench.moved(fit, _delayed(fit, c, delay))


def _delayed(fit: Fit, c: int, delay: float) -> Timing:
    delays = delays_in(fit)
    delays[c] = delay
    return timing_in(fit).with_delays(delays)


def _onset(record: Record, c: int, limit: float) -> float:
    """Just before the peak of the impulse response, by a damped deconvolution."""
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
    return max(peak - 1, 0) * record.dt
