"""What another timing that the record shows does to the intervals."""

import numpy as np

from .._methods import policy
from .._methods.estimate import Posterior
from .._models.eigenform import form_of
from .case import Case
from .holds import switching
from .skew import skew
from .trials import Retimed, moves


def widened(posterior: Posterior, case: Case) -> Posterior:
    """Returns the posterior, widened to hold the gains and the feedthrough under that timing."""
    for retimed in retimed_paths(case):
        posterior = _holding(posterior, case, retimed)
    return posterior


def retimed_paths(case: Case) -> list[Retimed]:
    """Returns the paths whose timing the record shows to be another."""
    return [found.retimed] if (found := skew(case)) else switching(case)


def _holding(posterior: Posterior, case: Case, retimed: Retimed) -> Posterior:
    """Returns the posterior with the limits of one path as alternatives, where they matter. A table
    of feedthrough has only standard errors, so those grow until they reach as far."""
    (o, c, gains, direct), model = retimed, case.model
    is_path = np.zeros((len(model.D), model.D.shape[1] + 1), bool)
    is_path[o, c] = True
    if moves(gains, model.dc_gain[o, c]):
        others = tuple(np.where(is_path[:, :-1], gain, model.dc_gain) for gain in gains)
        posterior = posterior._replace(alternative_gains=posterior.alternative_gains + others)
    if not moves(direct, model.D[o, c]):
        return posterior
    shifts = direct - model.D[o, c]
    if own := posterior.direct:
        more = tuple(np.where(is_path, shift, 0) for shift in shifts)
        # A feedthrough without a standard error would count as fixed, whatever the moves.
        least = is_path * np.ptp(shifts) / (2 * policy.SIGNIFICANT_Z)
        own = own._replace(errors=np.maximum(own.errors, least), moves=own.moves + more)
        posterior = posterior._replace(direct=own)
    if (tables := form_of(case.estimate.model).tables) and posterior.tables is not None:
        errors = posterior.tables.reshape(-1, len(tables.knots)).copy()
        place = len(model.D) + o * len(tables.driving) + tables.driving.index(c)
        errors[place] += np.abs(shifts).max() / policy.SIGNIFICANT_Z
        posterior = posterior._replace(tables=errors.reshape(posterior.tables.shape))
    return posterior
