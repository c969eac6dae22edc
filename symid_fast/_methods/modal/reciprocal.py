"""What reciprocal models (H = G') need beyond the constraint that the kernel keeps."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError
from ..._data.record import with_parts
from ..modes import Modes, Structure
from .solver import Candidate, Solver


def check_signs(solver: Solver, structure: Structure) -> None:
    """A passive port absorbs energy: its input times its own response sums to something positive.
    An unconstrained model of low order shows whether that holds."""
    data = solver.data
    free = solver.empty(replace(structure, tie=np.empty(0)))
    for _ in range(min(1 + data.p, max(data.highest_order(free.structure), 1))):
        free = solver.grown(free, solver.rough)
    modes = free.modes._replace(x0=np.zeros_like(free.modes.x0), direct=free.modes.direct.copy())
    modes.direct[:, -1] = 0
    head = max(data.heads, key=len)
    for port, alone in enumerate(np.eye(data.m)):
        own = modes.response(with_parts(head, u=head.u * alone), 0)[:, port]
        absorbed = (head.u[:-1, port] * np.diff(head.t)) @ (own[:-1] + own[1:])
        if absorbed < 0 and own.var() > free.squares[port] / data.counts[port] / 4:
            raise DataError(
                f"the data have the wrong sign for a reciprocal model: {head.output_names[port]!r} "
                f"falls when {head.input_names[port]!r} rises. Negate one of them, so that the "
                "input counts the flow into the port"
            )


def one_port_starts(solver: Solver, structure: Structure) -> dict[int, tuple[Array, Array]]:
    """Log rates and C by order, from non-negative least squares over a fine grid of rates.

    That problem is convex, so its answer does not depend on luck. Its modes come in clusters, and
    merging the nearest two, again and again, gives a start for each lower order.
    """
    from scipy.optimize import nnls

    grid = np.linspace(solver.grid[0], solver.grid[-1], 64)
    size, data = len(grid), solver.data
    unit_gains = np.zeros((size + 3, size + 3))  # of the filters, u, 1 and y
    for gram in data.problem(structure).modal_grams(grid):
        kept = np.r_[:size, -3:0]
        unit_gains += gram[np.ix_(kept, kept)]
        if structure.initial_state:  # project out a coarse set of free responses
            free = np.arange(size, 2 * size, 8)
            cross = gram[np.ix_(free, kept)]
            unit_gains -= cross.T @ np.linalg.pinv(gram[np.ix_(free, free)], 1e-9) @ cross
    values, vectors = np.linalg.eigh(unit_gains)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    constant = root[:, [-2]] * structure.direct_basis[:, 0, 1].any()
    design = np.hstack([root[:, :size], root[:, [-3]] * structure.feedthrough, constant, -constant])
    try:
        gains = nnls(design, root[:, -1], maxiter=100 * size)[0][:size]
    except RuntimeError:
        return {}
    log_rates, gains, starts = grid[gains > 0], gains[gains > 0], {}
    while len(gains):
        starts[len(gains)] = log_rates, np.sqrt(gains / structure.tie)[None]
        if len(gains) == 1:
            break
        k = np.argmin(np.diff(log_rates) ** 2 / (1 / gains[1:] + 1 / gains[:-1]))
        merged = np.average(log_rates[k : k + 2], weights=gains[k : k + 2])
        log_rates = np.r_[log_rates[:k], merged, log_rates[k + 2 :]]
        gains = np.r_[gains[:k], gains[k] + gains[k + 1], gains[k + 2 :]]
    return starts


def is_passive(modes: Modes, structure: Structure) -> bool:
    """Whether the feedthrough of a reciprocal model is positive semidefinite, up to rounding."""
    if not structure.tie.size:
        return True
    values = np.linalg.eigvalsh(modes.direct[:, :-1] / structure.tie)
    return bool(values[0] >= -1e-13 * values[-1] and values[-1] >= 0)


def passive(solver: Solver, candidate: Candidate, tolerance: float) -> Candidate:
    """While D has negative eigenvalues, refits with D confined to its other eigenvectors."""
    while not is_passive(candidate.modes, candidate.structure):
        structure, modes = candidate.structure, candidate.modes
        values, vectors = np.linalg.eigh(modes.direct[:, :-1] / structure.tie)
        rounding = 1e-13 * np.abs(values).max()
        basis = [entry for entry in structure.direct_basis if entry[:, -1].any()]
        for a, b in combinations_with_replacement(vectors.T[values > rounding], 2):
            D = (np.outer(a, b) + np.outer(b, a)) * structure.tie
            basis.append(np.column_stack([D, np.zeros(len(D))]))
        face = replace(structure, direct_basis=np.reshape(basis, (-1, *modes.direct.shape)))
        candidate = solver.refined(modes.log_rates, modes.C, face, candidate.noise, tolerance)
    return candidate
