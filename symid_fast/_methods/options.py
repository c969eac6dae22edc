"""The keywords of `fit`, for the functions that pass them on."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from .._base.progress import Callback
from .._models.model import Model
from .._models.network import Network
from .settings import ConjugateGradient, Delay, GaussNewton, Settings, Subspace, VariesWith


class FitOptions(TypedDict, total=False):
    """All but the order, the threads and the callback."""

    method: str | ConjugateGradient | GaussNewton
    start: str | Subspace | Model | None
    initial_state: bool | Literal["steady"]
    offset: bool | Literal["each"] | ArrayLike | Mapping[str, float]
    feedthrough: bool | Literal["auto"]
    network: Network | Sequence[Network] | None
    each: Sequence[str] | None
    gains: Mapping[tuple[str, str], float] | None
    varies_with: VariesWith | None
    delay: Delay
    robust: bool
    priors: bool
    noise: bool | Literal["auto"]
    stable: bool
    normalize: bool
    reciprocal: bool
    max_iterations: int | None
    tolerance: float | None
    seed: int | None


class TrackOptions(FitOptions, total=False):
    """All of them."""

    order: int | None
    threads: int | None
    callback: Callback | None


def settings_for(taker: str, options: Mapping[str, Any]) -> Settings:
    """Returns the settings for the keywords that were given to a function with this name."""
    for name in options.keys() - TrackOptions.__annotations__.keys():
        raise TypeError(f"{taker}() got an unexpected keyword argument {name!r}")
    return Settings.checked(**options)


def for_channels(
    options: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str], data: Any
) -> dict[str, Any]:
    """Returns the options with names as the data spell them, in place of those by which the inputs
    and outputs were asked for."""
    options = dict(options)
    if (len(inputs), len(outputs)) != (len(data.input_names), len(data.output_names)):
        return options  # one name stands for several columns
    of_input = dict(zip(inputs, data.input_names, strict=True))
    of_output = dict(zip(outputs, data.output_names, strict=True))
    if gains := options.get("gains"):
        pairs = gains.items()
        options["gains"] = {(of_input.get(u, u), of_output.get(y, y)): x for (u, y), x in pairs}
    if isinstance(point := options.get("varies_with"), str):
        options["varies_with"] = of_input.get(point, point)
    elif point:
        options["varies_with"] = {of_input.get(name, name): x for name, x in point.items()}
    return options
