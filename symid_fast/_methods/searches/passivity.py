"""What reciprocal models (H = G') need beyond the constraint that the kernel keeps."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..._base.errors import DataError
from ..._data.record import with_parts
from .. import policy
from ..criteria.modal import ModalError
from ..inference.fit import Fit
from ..modes import Modes, Structure


def check_signs(tied: ModalError) -> None:
    """Raises a `DataError` if a port has the wrong sign for a reciprocal model. A passive port
    absorbs energy: its input times its own response sums to something positive, up to any time. A
    capacitor gives it all back, so the sum is judged where it is largest, and not at the end. An
    unconstrained model of low order shows whether that holds."""
    data, untied = tied.data, tied.with_structure(replace(tied.structure, tie=np.empty(0)))
    fit = untied.grown(None)
    for _ in range(min(data.p, data.highest_order(untied.structure) - 1)):
        fit = untied.grown(fit)
    free, excerpt = fit.point.detail, max(data.first_rows.values(), key=len)
    modes = free._replace(
        x0=0 * free.x0,
        offsets=0 * free.offsets,
        direct=free.direct * (np.arange(data.m + 1) < data.m),
    )
    for port, alone in enumerate(np.eye(data.m)):
        own = modes.response(with_parts(excerpt, u=excerpt.u * alone), 0)[:, port]
        sums = np.cumsum(excerpt.u[:-1, port] * np.diff(excerpt.t) * (own[:-1] + own[1:]))
        absorbed = sums[np.abs(sums).argmax()]
        noise = fit.evidence.squares[port] / data.counts[port]
        if absorbed < 0 and own.var() > policy.CLEAR_RESPONSE_SHARE * noise:
            raise DataError(
                "the data have the wrong sign for a reciprocal model: "
                f"{excerpt.output_names[port]!r} "
                f"falls when {excerpt.input_names[port]!r} rises. Negate one of them, so that the "
                "input counts the flow into the port"
            )


def is_passive(modes: Modes, structure: Structure) -> bool:
    """Says whether the feedthrough of a reciprocal model is positive semidefinite, up to rounding.
    Any other model passes."""
    if not structure.tie.size:
        return True
    values = np.linalg.eigvalsh(modes.direct[:, :-1] / structure.tie)
    return bool(values[0] >= -1e-13 * values[-1] and values[-1] >= 0)


def passive(fit: Fit) -> Fit:
    """Returns a fit whose D is positive semidefinite, if the model is reciprocal. While D has
    negative eigenvalues, it refits with D confined to its other eigenvectors."""
    while not is_passive(modes := fit.point.detail, structure := fit.criterion.structure):
        values, vectors = np.linalg.eigh(modes.direct[:, :-1] / structure.tie)
        rounding = 1e-13 * np.abs(values).max()
        basis = [entry for entry in structure.direct_basis if entry[:, -1].any()]
        for a, b in combinations_with_replacement(vectors.T[values > rounding], 2):
            D = (np.outer(a, b) + np.outer(b, a)) * structure.tie
            basis.append(np.column_stack([D, np.zeros(len(D))]))
        face = replace(structure, direct_basis=np.reshape(basis, (-1, *modes.direct.shape)))
        fit = fit.criterion.with_structure(face).minimised(fit.values)
    return fit
