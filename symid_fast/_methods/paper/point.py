"""Points and tangent vectors of the paper's manifolds.

A is never dense: the paper's own test system has eigenvalues down to 1e-16, which a dense A loses.
A point keeps A = V diag(exp(log_poles)) V', and everything else is in the basis V.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._data.record import Record
from ..._models.eigenform import form_of, sampled_gain
from ..._models.model import Model
from ..._models.response import hold_gain
from ..modes import model_like


class Point(NamedTuple):
    V: Array
    log_poles: Array
    B: Array
    C: Array
    direct: Array  # [D offset]
    x0: Array  # modes by experiments

    @classmethod
    def of(cls, model: Model, states: Array, dt: float) -> "Point":
        """Returns the point of `model` sampled at the step `dt`, with the rows of `states` as its
        initial states."""
        direct, x0 = np.column_stack([model.D, model.offset]), form_of(model).basis.T @ states.T
        return cls(
            form_of(model).basis,
            -form_of(model).rates * dt,
            sampled_gain(model, dt),
            form_of(model).H,
            direct,
            x0,
        )

    def model(self, like: Record, dt: float) -> tuple[Model, Array]:
        """Returns the continuous-time model that samples to this point at the step `dt`, slowest
        mode first, and its initial states as experiments by order."""
        order = np.argsort(-self.log_poles, kind="stable")
        rates = -self.log_poles[order] / dt
        G = self.B[order] / hold_gain(rates, dt)[:, None]
        model = model_like(like, dt, rates, self.V[:, order], G, self.C[:, order], self.direct)
        return model, (self.V @ self.x0).T

    def stepped(self, step: "Tangent", W: Array, log_poles: Array) -> "Point":
        """Adds `step` to the linear parts, and turns to the new eigenbasis V W."""
        B, C, x0 = W.T @ (self.B + step.b), (self.C + step.c) @ W, W.T @ (self.x0 + step.x0)
        return Point(self.V @ W, log_poles, B, C, self.direct + step.direct, x0)


@dataclass(frozen=True)
class Tangent:
    """A tangent vector, in the eigenbasis of its point, and in coordinates that make the metric
    Euclidean."""

    a: Array
    b: Array
    c: Array
    direct: Array
    x0: Array

    def __add__(self, other: "Tangent") -> "Tangent":
        """Returns the sum of two tangent vectors at the same point."""
        return Tangent(*map(np.add, vars(self).values(), vars(other).values()))

    def __mul__(self, factor: float) -> "Tangent":
        """Returns the vector with every part multiplied by `factor`."""
        return Tangent(*(factor * part for part in vars(self).values()))

    def __matmul__(self, other: "Tangent") -> float:
        """Returns the Riemannian inner product."""
        return float(sum(map(np.vdot, vars(self).values(), vars(other).values())))

    def rotated(self, W: Array, a: Array) -> "Tangent":
        """Returns the vector with its linear parts in the basis V W, with a new `a`."""
        return Tangent((a + a.T) / 2, W.T @ self.b, self.c @ W, self.direct, W.T @ self.x0)
