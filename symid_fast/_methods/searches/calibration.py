"""The weight that Bayes's rule gives a known value in the cost.

Correlated noise disturbs a slow part far more than a fast one, so no single weight suits all. The
posterior measures the noise as each known unknown sees it. That is done on a fit that the known
values hardly bind, or a wrong one would raise the residuals, and with them its own weight.
"""

import numpy as np

from .. import policy
from ..inference.fit import Fit, lowest
from ..inference.posterior import Wanted
from ..standard_errors import errors_of


def calibrated(fit: Fit) -> Fit:
    """Refits with the weight that Bayes's rule gives each informative prior."""
    if not (known := fit.criterion.known):
        return fit
    shares = np.array(
        [
            min(policy.RELEASED_WEIGHT_SHARE, (x.deviation / policy.RELEASED_DEVIATION) ** 2)
            for x in known
        ]
    )
    released = fit.refitted(full_weight=shares * fit.criterion.full_weight)
    inputs = released.family.dynamics(released.values).G.shape[1]
    weights = errors_of(released, Wanted(np.zeros(inputs))).full_weights
    stopping = fit.criterion.stopping
    fine = stopping._replace(negligible=policy.RELEASED_WEIGHT_SHARE * stopping.negligible)
    return lowest(x.refitted(full_weight=weights, stopping=fine) for x in (fit, released))
