"""The response of a curve's stages to their unknowns, weighted as the curve's errors are."""

from dataclasses import dataclass, field

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array
from ..families.lags import Lags
from ..families.table import Values
from .samples import Samples


@dataclass(frozen=True)
class Design:
    """The separable least-squares problem of a curve. The kernel's solver calls `gram` and `cost`:
    see csrc/bindings/inference.hpp."""

    family: Lags
    samples: Samples
    _latest: dict[bytes, Array] = field(default_factory=dict, init=False)

    def gram(self, x: Array, count: int) -> Array:
        """Returns the Gram matrix of [J e], for at least the last `count` unknowns."""
        J = self.jacobian(x) if count > len(x) - self.family.table.nonlinear else self.matrix(x)
        columns = np.column_stack([J, self.errors(x)])
        return np.asarray(columns.T @ columns)

    def cost(self, x: Array) -> float:
        """Returns the sum of the squared weighted errors at `x`."""
        return float((errors := self.errors(x)) @ errors)

    def errors(self, x: Array) -> Array:
        """Returns the weighted curve less the model's weighted response, as one vector."""
        return np.asarray(self.target - self.matrix(x) @ x[self.family.table.nonlinear :])

    def matrix(self, x: Array) -> Array:
        """Returns the design matrix: the weighted response to each linear unknown. The latest is
        kept while the nonlinear unknowns stay the same."""
        if (key := x[: self.family.table.nonlinear].tobytes()) not in self._latest:
            values = self.family.table.values(x)
            stages = self.columns(values, self.samples.shapes(self.family.rates(values)))
            self._latest.clear()
            self._latest[key] = np.hstack([stages, self.further(values)])
        return self._latest[key]

    def columns(self, values: Values, shapes: Array) -> Array:
        """Returns the weighted response to each linear unknown of the stages, given their
        `shapes`."""
        if self.samples.values[0].size == 1:
            return np.asarray(shapes * (self.samples.weights[:, 0] * np.outer(*self.family.scales)))
        c, b = self.family.factors(values)
        gains = (c[:, None, :, None] * b[:, :, None]).transpose(2, 3, 0, 1)
        weighted = shapes[:, None, None, :, None] * gains * self.samples.weights[..., None, None]
        return np.asarray(weighted.reshape(self.samples.weights.size, -1))

    def further(self, values: Values) -> Array:
        """Returns the weighted response to each entry of the constant and of the inductances."""
        terms = self.family.terms
        shapes = [self.samples.constant()[:, None]] * (terms.feedthrough or terms.level)
        if terms.tail != "none":
            shapes.append(self.samples.tails(self.family.corners_by_entry(values))[0])
        return np.hstack([self._entries[:, :0], *map(self._on_entries, shapes)])

    def _on_entries(self, shapes: Array) -> Array:
        """Returns the weighted response of each basis matrix in `Lags.entries` times its shape.
        `shapes` has one column for all the matrices, or one for each."""
        return np.asarray(np.repeat(shapes, self.samples.values[0].size, axis=0) * self._entries)

    @cached_property
    def _entries(self) -> Array:
        """Returns each basis matrix in `Lags.entries` times the weights, as a column."""
        weighted = self.samples.weights[..., None] * np.moveaxis(self.family.entries, 0, -1)
        return np.asarray(weighted.reshape(self.samples.weights.size, -1))

    @cached_property
    def target(self) -> Array:
        """Returns the weighted values of the curve, as one vector."""
        return (self.samples.weights * self.samples.values).ravel()

    def jacobian(self, x: Array) -> Array:
        """Returns the derivatives of the weighted response by all unknowns, as columns. A stage
        moves with its own rate and direction alone, so all are differenced at once."""
        values, n = self.family.table.values(x), self.family.order

        def by_stage(own: Values, shapes: Array) -> Array:
            """Returns the weighted response of each stage with these shapes, as a column."""
            return np.asarray(
                (self.columns(own, shapes) * own["gains"].ravel())
                .reshape(len(self.target), n, -1)
                .sum(axis=2)
            )

        columns = (
            [by_stage(values, self.samples.slopes(values["rates"]))] if values["rates"].size else []
        )
        if "directions" in values:
            shapes, p, turns = self.samples.shapes(values["rates"]), len(self.family.scales[0]), []
            for o in range(p):
                step = np.zeros(len(x))
                step[n + o : n + n * p : p] = 1e-5
                ahead, behind = (
                    by_stage(self.family.table.values(x + s), shapes) for s in (step, -step)
                )
                turns.append((ahead - behind) / 2e-5)
            columns.append(np.stack(turns, axis=-1).reshape(-1, n * p))
        if values["corners"].size:
            slopes = self.samples.tails(corners := self.family.corners_by_entry(values))[1]
            columns.append((self._on_entries(slopes) * values["inductance"])[:, corners < np.inf])
        return np.hstack([*columns, self.matrix(x)])
