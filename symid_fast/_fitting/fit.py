"""`fit`: checks what it is given, runs a method, and returns the result in the user's units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import DataError
from .._base.progress import Callback, Heartbeat
from .._base.units import shared
from .._data.curves import Curve, StepResponse, header_unit
from .._data.record import provenance_of
from .._diagnosis.parts import fitted_parts
from .._methods.dataset import Data, Dataset
from .._methods.estimate import CurveSupport, Estimate, GraphSupport, Support, support_of
from .._methods.graphs.scope import is_graph
from .._methods.pipeline import estimate
from .._methods.searches import curve
from .._methods.settings import (
    DISTRIBUTION,
    ConjugateGradient,
    Delay,
    GaussNewton,
    Settings,
    Subspace,
    VariesWith,
)
from .._models.eigenform import FittedExtent, Units, with_fields
from .._models.model import Model
from .._models.network import Network
from .curve_result import CurveResult
from .graph_result import GraphResult
from .result import FitResult


def fit(
    data: Data | Curve,
    order: int | None = None,
    *,
    method: str | ConjugateGradient | GaussNewton = "modal",
    start: str | Subspace | Model | None = None,
    initial_state: bool | Literal["steady"] = True,
    offset: bool | Literal["each"] | ArrayLike | Mapping[str, float] = True,
    feedthrough: bool | Literal["auto"] = "auto",
    network: Network | Sequence[Network] | None = None,
    each: Sequence[str] | None = None,
    gains: Mapping[tuple[str, str], float] | None = None,
    varies_with: VariesWith | None = None,
    delay: Delay = 0,
    robust: bool = True,
    priors: bool = True,
    noise: bool | Literal["auto"] = "auto",
    stable: bool = True,
    normalize: bool = True,
    reciprocal: bool = False,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    threads: int | None = None,
    seed: int | None = None,
    callback: Callback | None = None,
) -> FitResult:
    """Fits a system with a symmetric state matrix to sampled inputs and outputs.

    Start with the defaults, print the result, and read its findings before you use the model.

    data: a `Record`, a `Summary`, or a list of them: experiments that share one model. Or one
        `StepResponse` or `FrequencyResponse`.
    order: the number of modes. None chooses it from the data, and 0 gives a static model.
    method: "modal", which reads the data once and is the one to use; or the paper's "cg1", "cg2",
        "cg3", "hybrid", "sd" and "gn", or a `ConjugateGradient` or `GaussNewton` with settings.
        For a curve, "drt" gives the distribution of relaxation times.
    start: "moesp", "n4sid", "cva", "ort" or "n2sid", a `Subspace` with settings, or a `Model`.
        By default the paper's methods start from MOESP and the modal fit grows its own start.
    initial_state: True starts each experiment at rest or in equilibrium, or from an estimated state
        if the data insist. False is rest, and "steady" is equilibrium with the first row's inputs.
    offset: estimate a constant for each output. Numbers say what it is known to be. With "each",
        every experiment has its own: see `FitResult.offsets`.
    feedthrough: estimate D. The paper's methods take "auto" as False.
    network: an RC network whose parts are to be fitted, or a list of which the evidence picks one.
        With the resistors "all", the fit finds the graph: see `FitResult.to_networkx`.
    each: the parts, coefficients or unlogged flows of that network that have a value for each
        experiment. They are reported as "Ro[0]", "Ro[1]" and so on. The model is the last one's.
    gains: steady-state gains that are known, by (input, output). The model has them exactly.
    varies_with: the input that is the operating point, such as a state of charge. The offset, the
        feedthrough and the modes' gains become tables over it: see `Model.tables`. A mapping from
        that name gives its range, or the knots.
    delay: the dead time of the inputs, in the unit of the time axis, or "auto" to estimate it.
        A mapping gives either by name. The model's matrices leave it out: see `Model.delays`.
    robust: leave out readings that are spikes, and report them. False keeps them in.
    priors: False is plain least squares, to reproduce a published fit. Nothing then holds back
        modes that cancel or outlast the record, no resistor is opened, and noise="auto" only warns.
    noise: True fits a model of the disturbances too, by prediction error. False fits by simulation
        error. "auto" is False, unless a loop would bias that, or a network gains precision.
    stable: False lets the paper's methods leave the stable set. Modal fits are always stable.
    normalize: weigh each output by its spread, so that units do not matter.
    reciprocal: keep H = G' and D symmetric positive semidefinite: an RC network at its ports.
    max_iterations: by default 200. With 0 the result is the starting point.
    tolerance: on the relative decrease of the cost in a step; by default 1e-9 for the modal fit
        and 1e-6 for the others.
    threads: None uses every core. The result does not depend on it.
    seed: for the printed Algorithm 2, and for a network's starts. None is the same as 0.
    callback: called with a `Progress` now and then. An exception from it ends the fit.
    """
    settings = Settings.checked(
        order,
        method=method,
        start=start,
        initial_state=initial_state,
        offset=offset,
        feedthrough=feedthrough,
        network=network,
        each=each,
        gains=gains,
        varies_with=varies_with,
        delay=delay,
        robust=robust,
        priors=priors,
        noise=noise,
        stable=stable,
        normalize=normalize,
        reciprocal=reciprocal,
        max_iterations=max_iterations,
        tolerance=tolerance,
        threads=threads,
        seed=seed,
        callback=callback,
    )
    with Heartbeat(settings.report) as heartbeat:
        settings = replace(settings, report=heartbeat)
        if isinstance(data, Curve):
            return CurveResult(**vars(_described(curve.estimate(data, settings))))
        if settings.is_distribution:
            raise DataError(DISTRIBUTION + " is for a step response or a spectrum, not for records")
        if is_graph(dataset := Dataset.of(data).answering_to(settings), settings):
            from .._methods.graphs import fit as graphs  # which loads SciPy

            return GraphResult(**vars(_described(graphs.estimate(dataset, settings))))
        return FitResult(**vars(_described(estimate(dataset, settings))))


def _described(found: Estimate) -> Estimate:
    """Adds what the model keeps of its fit: the units of its file, the parts of its drawing, and
    the extent of its record."""
    support = support_of(found)
    if isinstance(support, CurveSupport):
        units, parts, extent = _units_of(support.curve), None, None
    else:
        units = Units(time=provenance_of(support.records[0]).time_unit)
        parts = fitted_parts(x) if (x := getattr(support, "parts", None)) else None
        extent = _extent_of(found)
    return replace(found, model=with_fields(found.model, units=units, parts=parts, extent=extent))


def _extent_of(found: Estimate) -> FittedExtent:
    """Returns how much a model was fitted to, and how well."""
    support: Support | GraphSupport = support_of(found)
    if isinstance(support, GraphSupport):
        duration, errors = max(len(x) * x.dt for x in support.records), support.rms_errors
    else:
        spreads = support.spreads[-len(found.fit_percent) :]
        duration, errors = support.duration, (1 - found.fit_percent / 100) * spreads
    return FittedExtent(int(support.rows), float(duration), np.nan_to_num(np.abs(errors)))


def _units_of(curve: Curve) -> Units:
    """Returns the units that a curve's headers give. A response that is already per unit of its
    input, as Zth is, has the unit of its gain."""
    if not isinstance(curve, StepResponse):
        return Units(gain=header_unit(curve))
    unit = shared(curve.output_names) if curve.size == 1 else ""
    return Units(header_unit(curve), unit if re.search("/.?W$|Ω$", unit) else "")
