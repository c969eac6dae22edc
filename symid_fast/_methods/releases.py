"""The estimate of a fit without inputs, rid of the silent input that the engine gave it."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._base.checks import Array, read_only
from .._data import silent
from .._models.eigenform import form_of, with_fields
from .._models.model import Model
from . import policy
from .estimate import DirectErrors, Estimate, Posterior, Support, posterior_of, support_of


def unpadded(found: Estimate) -> Estimate:
    """Returns the estimate without the silent input, and with a rate of exactly zero for each mode
    that floats. Estimated offsets get the releases' mean level.

    It is not to be tested for changes, which takes inputs."""
    support: Support = support_of(found)
    bare = partial(_model, duration=support.duration)
    support = replace(
        support,
        records=list(map(silent.unpadded, support.records)),
        means=support.means[1:],
        spreads=support.spreads[1:],
        correlations=support.correlations[1:, 1:],
        known_gains=support.known_gains[:, 1:],
        contradiction=support.contradiction and bare(support.contradiction),
        alternatives=tuple(x._replace(gains=x.gains[:, 1:]) for x in support.alternatives),
        models=tuple(map(bare, support.models)),
        untested=None,
    )
    model, states = bare(found.model), found.initial_states
    floats = form_of(model).rates == 0
    if support.offset == "estimated" and not support.models:  # the data fix only their sum
        level = states.mean(axis=0) * floats
        model = with_fields(model, offset=model.offset + model.H @ level)
        states = read_only(states - level)
    posterior = partial(_posterior, replace(found, _support=support), floats)
    return replace(
        found, model=model, initial_states=states, _support=support, _posterior=posterior
    )


def _model(padded: Model, duration: float) -> Model:
    """Returns the model without its input, and with zero for the rates at the lower limit."""
    form = form_of(padded)
    rates = np.where(form.rates * duration < 2 * policy.FLOATING_RATE, 0, form.rates)
    none = {"G": form.G[:, 1:], "D": padded.D[:, 1:], "input_names": (), "holds": ()}
    return with_fields(padded, rates=rates, **none)


def _posterior(padded: Estimate, floats: Array) -> Posterior:
    """Returns the posterior without the input's column. A mode that `floats` has the standard error
    of its rate, and not of the logarithm. Its level leaves estimated offsets without bounds."""
    found = posterior_of(padded)
    assert found.direct
    errors, shifts, moves, own_offsets = found.direct
    errors = np.where(floats.any() & (errors > 0), np.inf, errors)
    return Posterior(
        found.log_time_constants * np.where(floats, form_of(padded.model).rates, 1),
        found.gains[:, 1:],
        found.degrees_of_freedom,
        direct=DirectErrors(
            errors[:, 1:], shifts[:, 1:], tuple(x[:, 1:] for x in moves), own_offsets
        ),
    )
