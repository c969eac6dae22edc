"""Opens the resistors that the data do not need."""

from typing import TypeVar, cast

import numpy as np

from .criteria import Fitted, margin, price
from .wiring import RESISTOR

Fit = TypeVar("Fit", bound=Fitted)


def pruned(fit: Fit) -> Fit:
    """The variance of a log conductance is the reciprocal of its squared z-score. All that are not
    worth their price are tried at once, and failing that the weakest alone."""
    while True:
        chart, variances = fit.chart, fit.doubt.covariance.diagonal()
        is_weak = (chart.kinds == RESISTOR) & (variances * price(fit) > 1)
        is_weak[: len(chart.free)] &= ~chart.is_open
        weak = np.flatnonzero(is_weak)
        weak = weak[np.argsort(-variances[weak])]
        for which in [weak, weak[:1]][: min(len(weak), 2)]:
            opened, unknowns = chart.opened(fit.unknowns, which)
            if chart.wiring.is_anchored(opened.weights(unknowns)):
                simpler = fit.refitted(opened, unknowns)
                if margin(simpler, fit) > 0 and simpler.doubt.null.shape <= fit.doubt.null.shape:
                    fit = cast(Fit, simpler)
                    break
        else:
            return fit
