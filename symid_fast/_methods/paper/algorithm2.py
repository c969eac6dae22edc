"""Algorithm 2: from a subspace model to a point with a positive definite A."""

from dataclasses import replace

import numpy as np
import scipy

from ..._base.checks import Array
from ..criteria.modal import ModalError
from ..inference.fit import Fit
from .point import Point
from .subspace import Realisation


def printed(system: Realisation, rng: np.random.Generator, stable: bool) -> Point:
    """Runs steps 2 to 10 as the paper prints them. The symmetric part of A depends on the state
    basis, and can be unstable although A is not: where that is not allowed, such poles are
    inverted."""
    poles, V = np.linalg.eigh((system.A + system.A.T) / 2)
    poles = np.where(poles > 0, poles, 0.01 * (1 - rng.random(len(poles))))
    log_poles = np.minimum(-np.abs(np.log(poles)), -1e-6) if stable else np.log(poles)
    direct = np.column_stack([system.D, np.zeros(len(system.D))])
    return Point(V, log_poles, V.T @ system.B, system.C @ V, direct, np.zeros((len(poles), 1)))


def in_real_eigenbasis(system: Realisation) -> Realisation:
    """Returns the system in its real eigenbasis, where the symmetric part of A keeps every real
    pole, unstable ones too."""
    _, T = scipy.linalg.cdf2rdf(*np.linalg.eig(system.A))
    A, B = (np.linalg.lstsq(T, right, rcond=None)[0] for right in (system.A @ T, system.B))
    return Realisation(A, B, system.C @ T, system.D)


def eigenbasis(system: Realisation, criterion: ModalError) -> Fit:
    """Keeps the admissible poles, maps the others, and refits everything else to the record."""
    return (
        replace(criterion, move_rates=False)
        .refined(*admissible_modes(system, criterion.data.dt))
        .reweighted()
    )


def admissible_modes(system: Realisation, dt: float) -> tuple[Array, Array]:
    """Returns log rates and output directions.

    A pole exp(-s dt) gets the rate |s|, which keeps its corner frequency whether it is complex,
    negative or unstable. A complex pair becomes two rates around that, further apart the more it
    oscillates, with the major and the minor axis of its orbit as directions.
    """
    poles, vectors = np.linalg.eig(system.A)
    s = -np.log(np.where(poles == 0, 1e-300, poles).astype(complex)) / dt
    side = np.sign(poles.imag)
    log_rates = np.log(np.maximum(np.abs(s), 1e-300)) + side * np.abs(np.angle(s)) / 4
    orbits = system.C @ vectors.astype(complex)
    orbits *= np.exp(-0.5j * np.angle(np.sum(orbits**2, axis=0)))
    is_round = np.linalg.norm(orbits.imag, axis=0) > 1e-3 * np.linalg.norm(orbits.real, axis=0)
    C = np.where((side > 0) & is_round, orbits.imag, orbits.real)
    return log_rates, np.where(C.any(axis=0), C, 1)
