"""The least-squares problem near one model: J'J and J'e, without penalties."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.native import core
from .modes import Modes, Structure


def balanced_eigenpairs(H: Array) -> tuple[Array, Array]:
    """Of H scaled to a unit diagonal, with the scale put back into the vectors V, so that the
    inverse of H is V diag(1 / values) V'. The values are kept above rounding level."""
    floor = 1e-30 * H.diagonal().max(initial=0) + 1e-200
    scale = np.maximum(H.diagonal(), floor)[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * H * scale.T)
    return np.maximum(values, 1e-14), scale * vectors


@dataclass(frozen=True)
class Linearised:
    """The unknowns are the log rates, C, B (unless tied to C) and the direct term. Initial states
    are eliminated, and follow from those through the `couplings`."""

    structure: Structure
    modes: Modes
    system: Array  # [J'J  J'e]
    couplings: list[Array]

    @classmethod
    def of(
        cls,
        problem: core.Problem,
        structure: Structure,
        modes: Modes,
        *,
        given_errors: bool = False,
    ) -> "Linearised":
        return cls(
            structure,
            modes,
            *problem.linearise(structure.with_equilibrium(modes, -1), given_errors),
        )

    def solve(self, right: Array) -> Array:
        """(J'J)⁻¹ `right`. A direction that the data do not fix comes out huge, not as zero."""
        H, (p, n) = self.system[:, :-1].copy(), self.modes.C.shape
        for i, direction in enumerate(self.modes.C.T):
            if not self.structure.tie.size and direction.any():  # B can make up for the length of C
                own = slice(n + i * p, n + (i + 1) * p)
                H[own, own] += (
                    np.abs(H[own, own]).max()
                    * np.outer(direction, direction)
                    / (direction @ direction)
                )
        values, vectors = balanced_eigenpairs(H)
        return vectors @ (vectors.T @ right / values[:, None])

    def step(self) -> Modes:
        """The Gauss-Newton step."""
        return self.increment(self.solve(self.system[:, -1:])[:, 0], with_errors=True)

    def increment(self, unknowns: Array, *, with_errors: bool = False) -> Modes:
        """A vector of unknowns, as changes to the parts of the model."""
        (p, n), m = self.modes.C.shape, self.modes.B.shape[1]
        tie, basis = self.structure.tie, self.structure.direct_basis
        log_rates, C, B, direct = np.split(
            unknowns, np.cumsum([n, n * p, 0 if tie.size else n * m])
        )
        C = C.reshape(n, p).T
        x0 = np.zeros_like(self.modes.x0)
        for k, coupling in enumerate(self.couplings):
            x0[:, k] = coupling @ np.append(-unknowns, with_errors)
        B = C.T * tie if tie.size else B.reshape(m, n).T
        return self.structure.with_equilibrium(
            Modes(log_rates, B, C, np.tensordot(direct, basis, 1), x0)
        )
