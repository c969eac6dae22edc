"""Results of earlier format versions. Before version 2 they held the insides of their methods."""

from functools import partial
from typing import Any

import numpy as np

from .._base.storable import renamed
from .._methods.estimate import Posterior
from .._models.eigenform import with_fields, with_levels
from . import intervals

LATER_FIELDS: dict[str, Any] = {  # of the support, which the first release lacked
    "start": "free",
    "rival_gains": (),
    "outliers": None,
    "known_gains": (),
    "contradiction": None,
    "has_known_offset": False,
    "posterior": None,
    "predicted_rows": 0,
    "reacting": (),
    "parts": None,
}


def of_curve(state: dict[str, Any]) -> dict[str, Any]:
    """Brings the stored state of a curve's result up to today's format."""
    if state.get("version", 0) >= 2:
        return state
    old = state["_support"]
    return state | {"_posterior": old["posterior"] | {"rival_gains": old["rival_gains"]}}


def of_records(state: dict[str, Any]) -> dict[str, Any]:
    """Brings the stored state of a fit to records up to today's format."""
    return _from_version_2(state if state.get("version", 0) >= 2 else _to_version_2(state))


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Gives each experiment with offsets of its own a model, where it had their `levels`."""
    if (levels := state["_support"].get("levels")) is None:
        return state
    model = with_fields(state["model"], offset_shifts=np.eye(levels.shape[1]))
    support = state["_support"] | {"models": tuple(with_levels(model, own) for own in levels)}
    return state | {"model": model, "_support": support}


def _to_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Converts a state from before version 2. Its posterior is worked out when asked for."""
    old = LATER_FIELDS | _plain(state.get("_support") or state["_evidence"])
    statistics, scaling, model = old["statistics"], old["scaling"], state["model"]
    unit, known_gains = (
        scaling["y_unit"][:, None] / scaling["u_unit"],
        np.full(model.D.shape, np.nan),
    )
    for gain in old["known_gains"]:
        at = gain["output"], gain["input"]
        known_gains[at] = gain["value"] * unit[at]
    has_offset = scaling["y_centre"].any() or old["model"].offset.any()
    support = old | {
        "means": statistics["mean"],
        "spreads": statistics["spread"],
        "correlations": statistics["input_correlation"],
        "offset": "known" if old["has_known_offset"] else "estimated" if has_offset else "none",
        "known_gains": known_gains,
        "has_spare_mode": intervals.has_spare_mode(old),
    }
    return state | {"_support": support, "_posterior": partial(_posterior, old, unit)}


def _posterior(old: dict[str, Any], unit: Any) -> Posterior:
    """Returns an old result's posterior in the user's units, as stored or worked out anew."""
    if own := old["posterior"]:
        taus, gains, freedom, prior_shifts = (renamed(own)[name] for name in Posterior._fields[:4])
    elif old["linearised"]:
        taus, gains, freedom, prior_shifts = intervals.standard_errors(old)
    else:
        taus, gains, freedom, prior_shifts = np.full(old["model"].order, np.inf), np.inf, 1, 0.0
    return Posterior(taus, gains * unit, freedom, prior_shifts * unit, old["rival_gains"])


class Fields:
    """Stands in for a private class of the first release, of which only the fields matter."""


def _plain(value: Any) -> Any:
    """Turns objects into dictionaries. The first release stored objects where the second stored
    dictionaries."""
    if isinstance(value, Fields):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    return {key: _plain(each) for key, each in value.items()} if type(value) is dict else value
