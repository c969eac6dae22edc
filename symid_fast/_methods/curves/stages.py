"""The squared errors of a sum of stages on a curve, with all that enters linearly eliminated.

Stage i adds its shape times the gain c_i b_i', for a direction c_i among the outputs. In a
reciprocal model b_i = a_i c_i with a_i >= 0, which non-negative least squares keeps.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..descent import covariance
from ..modal.solver import BEYOND
from .samples import CORNERS, Samples

REACH = 7.0  # of a log rate beyond those that the curve resolves


class Terms(NamedTuple):
    """What a model has besides its stages."""

    is_tied: bool
    constant: bool  # feedthrough, or a level that is unknown
    tail: int  # the kinds of inductor: none, the ideal one, or those with losses too
    constant_is_passive: bool = True


class Point(NamedTuple):
    unknowns: Array  # the log rates, and with several outputs the directions
    cost: float
    coefficients: Array  # those of the stages come first
    design: Array  # with the rows of the priors
    residuals: Array
    order: int


@dataclass(frozen=True)
class Stages:
    samples: Samples
    terms: Terms
    noise: float  # the deviation of a weighted error, by which the priors weigh
    tolerance: float

    @cached_property
    def scales(self) -> tuple[Array, Array]:
        """Of the outputs and the inputs, such that the gains over both are about 1."""
        sizes = np.abs(self.samples.values).max(axis=0)
        if not self.samples.is_spectrum and self.terms.constant:
            sizes = 1 / self.samples.weights.max(axis=0)
        if self.terms.is_tied:
            return np.sqrt(sizes.diagonal()), np.sqrt(sizes.diagonal())
        of_outputs = sizes.max(axis=1)
        return of_outputs, (sizes / of_outputs[:, None]).max(axis=0) + 1e-100

    @property
    def p(self) -> int:
        return self.samples.values.shape[1]

    def order_of(self, unknowns: Array) -> int:
        return len(unknowns) // (1 + self.p if self.p > 1 else 1)

    def directions(self, unknowns: Array) -> Array:
        """Stages by outputs, of unit length."""
        n = self.order_of(unknowns)
        given = unknowns[n:].reshape(n, self.p) if self.p > 1 else np.ones((n, 1))
        return np.asarray(given / np.linalg.norm(given, axis=1)[:, None])

    def factors(self, unknowns: Array, coefficients: Array) -> tuple[Array, Array]:
        """c and b by stage, in the user's units."""
        c, (of_outputs, of_inputs) = self.directions(unknowns), self.scales
        own = coefficients[: len(c) * self._per_stage].reshape(len(c), self._per_stage)
        return c * of_outputs, (own * c if self.terms.is_tied else own) * of_inputs

    def further(self, point: Point) -> tuple[Array, Array]:
        """The constant, and the inductance of each kind of tail: outputs by inputs."""
        own = point.coefficients[point.order * self._per_stage :]
        gains = np.tensordot(own.reshape(-1, len(self._entries)), self._entries, 1)
        gains /= self._further_shapes[1][:, None, None]
        constant = gains[0] if self.terms.constant else 0 * self._entries[0]
        return constant, gains[int(self.terms.constant) :]

    def response(self, point: Point) -> Array:
        """In the rows of the samples."""
        constant, inductances = self.further(point)
        kinds = self.samples.tails()[:, : self.terms.tail] if self.terms.tail else None
        tail = 0 if kinds is None else np.tensordot(kinds, inductances, 1)
        c, b = self.factors(point.unknowns, point.coefficients)
        shapes = self.samples.shapes(np.exp(point.unknowns[: point.order]))
        stages = np.einsum("ki,io,ic->koc", shapes, c, b)
        return np.asarray(stages + np.multiply.outer(self.samples.constant(), constant) + tail)

    def limits(self, order: int) -> tuple[Array, Array]:
        (slow, fast), counts = self.samples.log_rates, [order, order * self.p * (self.p > 1)]
        fastest = fast + (0 if self.terms.tail else REACH)  # or it cancels an inductor
        if self.terms.tail > 1:  # an inductor's loss would cancel a stage at its own corner
            fastest = np.log(self.samples.axis[-1] * CORNERS.min() / 2)
        return np.repeat([slow - REACH, -10], counts), np.repeat([fastest, 10], counts)

    def at(self, unknowns: Array) -> Point:
        n, weights = self.order_of(unknowns), self.samples.weights
        unknowns = np.minimum(unknowns, self.limits(n)[1]) if self.terms.tail else unknowns
        c, (of_outputs, of_inputs) = self.directions(unknowns), self.scales
        b = c[:, None] if self.terms.is_tied else np.eye(self._per_stage)[None]
        gains = (c * of_outputs)[:, None, :, None] * (b * of_inputs)[:, :, None]
        shapes = self.samples.shapes(np.exp(unknowns[:n]))
        stages = (
            shapes[:, None, None, :, None] * weights[..., None, None] * gains.transpose(2, 3, 0, 1)
        )
        stages = stages.reshape(weights.size, -1)
        # Stages of either sign must not cancel each other, so each has a prior of the curve's size.
        size, further = stages.shape[1], self._further_columns
        ridge = self.noise * np.eye(0 if self.terms.is_tied else size, size + further.shape[1])
        design = np.vstack([np.hstack([stages, further]), ridge])
        target = np.append((weights * self.samples.values).ravel(), np.zeros(len(ridge)))
        is_bounded = np.append(np.full(size, self.terms.is_tied), self._further_is_bounded)
        coefficients = _least_squares(design, target, is_bounded)
        residuals = np.append(target - design @ coefficients, -self._excess(unknowns[:n]))
        return Point(unknowns, float(residuals @ residuals), coefficients, design, residuals, n)

    def jacobian(self, point: Point) -> Array:
        """Of the weighted response and the priors, by the unknowns, at fixed coefficients."""
        n, weights = point.order, self.samples.weights
        rates, (c, b) = np.exp(point.unknowns[:n]), self.factors(point.unknowns, point.coefficients)
        columns = [self.samples.slopes(rates)[:, None, None] * (c.T[:, None] * b.T)]
        if self.p > 1:
            changes = self.turns(point)
            columns.append(np.einsum("ki,ijoc->kocij", self.samples.shapes(rates), changes))
        data = np.hstack([(each.T * weights.T).T.reshape(weights.size, -1) for each in columns])
        slopes = self.noise / BEYOND * (self._excess(point.unknowns[:n]) != 0)
        on_rates = slopes[:, None] * np.eye(n, data.shape[1])
        return np.vstack([data, np.zeros((len(point.design) - len(data), data.shape[1])), on_rates])

    def turns(self, point: Point) -> Array:
        """Stages by entries of their direction by outputs by inputs: the changes of their gains."""
        n, (of_outputs, of_inputs) = point.order, self.scales
        unit, lengths = self.directions(point.unknowns), point.unknowns[n:].reshape(n, self.p)
        across = np.eye(self.p) - unit[:, :, None] * unit[:, None]
        across /= np.linalg.norm(lengths, axis=1)[:, None, None]
        c, b = self.factors(point.unknowns, point.coefficients)
        changes = (across * of_outputs)[..., None] * b[:, None, None]
        if self.terms.is_tied:
            moved = across * of_inputs * point.coefficients[:n, None, None]
            changes += c[:, None, :, None] * moved[:, :, None]
        return np.asarray(changes)

    def active(self, point: Point) -> Array:
        """The columns of the design that no bound holds, in the rows of the Jacobian."""
        columns = point.design[:, point.coefficients != 0]
        return np.vstack([columns, np.zeros((point.order, columns.shape[1]))])

    def _excess(self, log_rates: Array) -> Array:
        return np.asarray(
            self.noise / BEYOND * (log_rates - np.clip(log_rates, *self.samples.log_rates))
        )

    @property
    def _per_stage(self) -> int:
        return 1 if self.terms.is_tied else self.samples.values.shape[2]

    @cached_property
    def _entries(self) -> Array:
        """A basis of the matrices that the constant and the inductances may be."""
        _, p, m = self.samples.values.shape
        units = np.eye(p * m).reshape(p, m, p, m) * np.outer(*self.scales)
        if not self.terms.is_tied:
            return units.reshape(-1, p, m)
        pairs = combinations_with_replacement(range(p), 2)
        return np.array([np.maximum(units[i, j], units[j, i]) for i, j in pairs])

    @cached_property
    def _further_shapes(self) -> tuple[Array, Array]:
        """Scaled to a largest value of 1, and those scales."""
        shapes = [np.empty((len(self.samples.values), 0))]
        shapes += [self.samples.constant()[:, None]] * self.terms.constant
        shapes += [self.samples.tails()[:, : self.terms.tail]] if self.terms.tail else []
        sizes = np.abs(np.hstack(shapes)).max(axis=0)
        return np.hstack(shapes) / sizes, sizes

    @cached_property
    def _further_columns(self) -> Array:
        weights = self.samples.weights
        columns = np.einsum("ki,joc,koc->kocij", self._further_shapes[0], self._entries, weights)
        lossy = slice(self.terms.constant + 1, None)
        columns[..., lossy, ~self._is_own] = 0  # between two ports, an ideal inductor will do
        return np.asarray(columns.reshape(weights.size, -1))

    @cached_property
    def _is_own(self) -> NDArray[np.bool_]:
        return np.array([entry.trace() != 0 for entry in self._entries])

    @cached_property
    def _further_is_bounded(self) -> NDArray[np.bool_]:
        """A port's own inductances are never negative, nor is a passive port's resistance."""
        terms = self.terms
        kinds = [terms.is_tied and terms.constant_is_passive] * terms.constant
        kinds += [True] * terms.tail
        return np.outer(kinds, self._is_own).astype(bool).ravel()


@dataclass(frozen=True)
class OfOrder:
    """The landscape of `Stages` with a given number of them, by Kaufman's variable projection."""

    stages: Stages
    order: int

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.stages.limits(self.order)

    def enough(self, point: Point) -> float:
        return max(self.stages.tolerance * point.cost, 1e-26 * len(point.residuals))

    def moved(self, point: Point, unknowns: Array) -> Point:
        return self.stages.at(unknowns)

    def model(self, point: Point) -> tuple[Array, Array]:
        jacobian, linear = self.stages.jacobian(point), self.stages.active(point)
        jacobian -= linear @ (covariance(linear.T @ linear) @ (linear.T @ jacobian))
        return jacobian.T @ jacobian, jacobian.T @ point.residuals


def _least_squares(design: Array, target: Array, is_bounded: NDArray[np.bool_]) -> Array:
    """With the coefficients that are bounded at or above zero."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(design, axis=0) + 1e-150
    scaled = design / lengths
    found = np.linalg.lstsq(scaled, target, rcond=1e-13)[0]
    if np.any(found[is_bounded] < 0):
        free, rest = scaled[:, ~is_bounded], np.column_stack([scaled[:, is_bounded], target])
        absorbed = np.linalg.lstsq(free, rest, rcond=1e-13)[0]
        rest = rest - free @ absorbed
        try:
            found[is_bounded] = nnls(rest[:, :-1], rest[:, -1], maxiter=100 * len(found))[0]
        except (RuntimeError, np.linalg.LinAlgError):  # on stages that have merged
            found[is_bounded] = found[is_bounded].clip(0)
        found[~is_bounded] = absorbed @ np.append(-found[is_bounded], 1)
    return np.asarray(found / lengths)
