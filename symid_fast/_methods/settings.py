"""The settings of a fit, and of the methods and starts that have settings of their own."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._base import checks
from .._base.errors import DataError
from .._base.messages import Message, Option, keyword
from .._base.progress import Callback, silent
from .._base.storable import Storable
from .._data import clock
from .._data.knots import Knots
from .._models.eigenform import form_of
from .._models.model import Model
from .._models.network import Network, drawing_of
from .operating_point import VARIES_WITH, OperatingPoint

CG_METHODS = ("cg1", "cg2", "cg3", "hybrid", "sd")
METHODS = ("modal", "drt", *CG_METHODS, "gn")
Delay = float | Literal["auto"] | Sequence[Any] | Mapping[str, Any]
VariesWith = str | Mapping[str, Sequence[float]]
STARTS = ("moesp", "n4sid", "cva", "ort", "n2sid")
# As messages mention them.
NOISE = Message(Option("noise", True))
DISTRIBUTION = Message(Option("method", "drt"))
RECIPROCAL = Message(Option("reciprocal", True))
STEADY = Message(Option("initial_state", "steady"))
NO_FEEDTHROUGH = Message(Option("feedthrough", False))
AUTO_DELAY = Message(Option("delay", "auto"))
EACH = keyword("each")
EACH_OFFSET = Message(Option("offset", "each"))


@dataclass(frozen=True)
class ConjugateGradient(Storable):
    """The paper's Algorithm 1, for `fit(method=...)`.

    `variant` is "cg1", "cg2" or "cg3" for Problems 1 to 3, "hybrid" for cg1 during `switch`
    iterations and cg2 afterwards, or "sd" for steepest descent. `metric` is the paper's "affine"
    one, or "flat" for the Euclidean metric that it is compared with.
    """

    variant: str = "cg1"
    metric: Literal["affine", "flat"] = "affine"
    switch: int = 15

    def __post_init__(self) -> None:
        checks.choice(self.variant, "variant", CG_METHODS)
        checks.choice(self.metric, "metric", ("affine", "flat"))
        checks.integer(self.switch, "switch", 0)


@dataclass(frozen=True)
class GaussNewton(Storable):
    """Gauss-Newton in data-driven local coordinates, for `fit(method=...)`.

    Every step has the length `step`, as in the paper. With None, each step is halved from 1 until
    the cost falls. Nothing keeps A positive definite: see `FitResult.offending_iterate`.
    """

    step: float | None = None

    def __post_init__(self) -> None:
        if self.step is not None:
            checks.positive(self.step, "step")


@dataclass(frozen=True)
class Subspace(Storable):
    """A subspace model made symmetric by Algorithm 2, for `fit(start=...)`.

    `horizon` is the number of past and of future samples (None: from the data). `symmetrize` is
    "eigenbasis", which keeps the poles and refits B and C, or "printed" for the paper's sym(A).
    `order_rule`, "aic" or "singular_values", decides the order where `fit` is given none.
    """

    method: str = "moesp"
    horizon: int | None = None
    symmetrize: Literal["eigenbasis", "printed"] = "eigenbasis"
    order_rule: Literal["aic", "singular_values"] = "aic"

    def __post_init__(self) -> None:
        checks.choice(self.method, "start", STARTS)
        checks.choice(self.symmetrize, "symmetrize", ("eigenbasis", "printed"))
        checks.choice(self.order_rule, "order_rule", ("aic", "singular_values"))
        if self.horizon is not None:
            checks.integer(self.horizon, "horizon", 2, 1000)


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit`, checked. A `method` of None is the modal fit."""

    order: int | None
    method: ConjugateGradient | GaussNewton | None
    start: Subspace | Model | None
    initial_state: bool | Literal["steady"]
    offset: bool  # is estimated
    known_offset: Any  # None, or what `checks.by_name` takes
    gains: dict[tuple[str, str], float]
    networks: tuple[Network, ...]
    delay: Any  # what `checks.by_name` takes
    robust: bool
    priors: bool
    noise: bool | None  # None: where there is feedback
    feedthrough: bool | None  # None: from the data
    stable: bool
    normalize: bool
    reciprocal: bool
    max_iterations: int
    tolerance: float
    threads: int
    seed: int
    report: Callback
    own_offsets: bool  # each experiment has offsets of its own
    each: tuple[str, ...]  # the parts of a network that have a value for each experiment
    varies_with: OperatingPoint | None
    knots: Knots | None = None  # of that, once the data are known
    is_distribution: bool = False  # of relaxation times, for a curve
    allows_for_trend: bool = False  # in its intervals, as a window of a changing system must

    @classmethod
    def checked(
        cls,
        order: Any = None,
        *,
        method: Any = "modal",
        start: Any = None,
        initial_state: Any = True,
        offset: Any = True,
        feedthrough: Any = "auto",
        network: Any = None,
        each: Any = None,
        gains: Any = None,
        varies_with: Any = None,
        delay: Any = 0,
        robust: Any = True,
        priors: Any = True,
        noise: Any = "auto",
        stable: Any = True,
        normalize: Any = True,
        reciprocal: Any = False,
        max_iterations: Any = None,
        tolerance: Any = None,
        threads: Any = None,
        seed: Any = None,
        callback: Any = None,
    ) -> "Settings":
        """Validates the arguments of `fit`, and fills in their defaults. Names of channels are
        checked when the data are known."""
        is_distribution, method = isinstance(method, str) and method == "drt", _method(method)
        if start is not None and not isinstance(start, Subspace | Model):
            start = Subspace(start)
        if order is None and isinstance(start, Model):
            order = start.order
        if isinstance(order, str) and order == "shared":
            raise DataError(
                Message(
                    Option("order", "shared"),
                    " is for a series of curves: give those to fit_many, fit_groups or symid batch",
                )
            )
        if order is not None:
            order = checks.integer(order, "order", 0, checks.MAX_ORDER)
        feedthrough = _flag(feedthrough, "feedthrough", "auto")
        if feedthrough == "auto":
            feedthrough = True if order == 0 else False if method else None
        if callback is not None and not callable(callback):
            raise DataError(f"callback must be a function, not {callback!r}")
        if max_iterations is None:
            max_iterations = 200
        if tolerance is None:
            tolerance = 1e-6 if method else 1e-9
        own_offsets = isinstance(offset, str) and offset == "each"
        is_flag = own_offsets or isinstance(offset, bool | np.bool_)
        if isinstance(start, Model) and not any(_values(_each(delay, _delay))):
            delay = form_of(start).delays or 0
        return cls(
            order=order,
            method=method,
            start=start,
            initial_state=_flag(initial_state, "initial_state", "steady"),
            offset=is_flag and bool(offset),
            known_offset=None if is_flag else _each(offset, lambda x: _number(x, "offset")),
            networks=_networks(network),
            gains=_gains(gains),
            delay=_each(delay, _delay),
            robust=_flag(robust, "robust"),
            priors=_flag(priors, "priors"),
            noise=None if _flag(noise, "noise", "auto") == "auto" else bool(noise),
            feedthrough=feedthrough,
            stable=_flag(stable, "stable"),
            normalize=_flag(normalize, "normalize"),
            reciprocal=_flag(reciprocal, "reciprocal"),
            max_iterations=checks.integer(max_iterations, keyword("max_iterations"), 0, 10**9),
            tolerance=checks.positive(tolerance, "tolerance", or_zero=True),
            threads=checks.thread_count(threads),
            seed=0 if seed is None else checks.integer(seed, "seed", 0),
            report=callback or silent,
            own_offsets=own_offsets,
            each=_each_names(each),
            varies_with=None if varies_with is None else OperatingPoint.checked(varies_with),
            is_distribution=is_distribution,
        )

    def __post_init__(self) -> None:
        only_modal = {
            RECIPROCAL: self.reciprocal,
            STEADY: self.initial_state == "steady",
            "a known offset": self.known_offset is not None,
            "gains": bool(self.gains),
            "delay": self.has_delay,
            NOISE: bool(self.noise),
            EACH_OFFSET: self.own_offsets,
            VARIES_WITH: self.has_tables,
        }
        ruled_out_by_drawing = {
            "order": self.order is not None,
            "method": self.method is not None,
            "start": self.start is not None,
            "feedthrough": self.feedthrough is not None,
            "gains": bool(self.gains),
            "reciprocal": self.reciprocal,
            VARIES_WITH: self.has_tables,
        }
        ruled_out_by_grid = {
            "order": self.order is not None,
            Message(Option("priors", False)): not self.priors,
        }
        for option in (option for option, is_given in ruled_out_by_grid.items() if is_given):
            if self.is_distribution:
                raise DataError(Message(option, " cannot go with ", DISTRIBUTION))
        ruled_out_by_tables = {"start": self.start, "gains": self.gains, NOISE: self.noise}
        for option in (option for option, is_given in ruled_out_by_tables.items() if is_given):
            if self.has_tables:
                raise DataError(Message(option, " cannot go with ", VARIES_WITH))
        if self.each and not self.networks:
            raise DataError(
                Message(
                    EACH,
                    " names parts of a drawing, so it needs ",
                    Option("network"),
                    ". For offsets that differ, use ",
                    EACH_OFFSET,
                )
            )
        for option in (option for option, is_given in ruled_out_by_drawing.items() if is_given):
            if self.networks:
                raise DataError(option + " cannot go with a network, whose drawing decides that")
        needs_modes = {
            "method": self.method is not None,
            "start": self.start is not None,
            NO_FEEDTHROUGH: not self.feedthrough,
            AUTO_DELAY: "auto" in _values(self.delay),
            VARIES_WITH: self.has_tables,
        }
        for option in (option for option, is_given in needs_modes.items() if is_given):
            if self.order == 0:
                raise DataError(Message(option, " cannot go with order 0, which is a static model"))
        if self.noise and self.reciprocal:
            raise DataError(
                Message(NOISE, " cannot go with ", RECIPROCAL, ": give a network instead")
            )
        for option in (option for option, is_given in only_modal.items() if is_given):
            if self.method:
                raise DataError(Message("only ", Option("method", "modal"), " can honour ", option))
            if not self.iterates:
                raise DataError(
                    Message("a start with ", Option("max_iterations", 0), " cannot honour ", option)
                )
        if isinstance(self.start, Model) and self.order != self.start.order:
            raise DataError(f"order is {self.order}, but the start has order {self.start.order}")
        if (
            isinstance(self.start, Model)
            and not form_of(self.start).is_stable
            and (self.stable or not self.method)
        ):
            raise DataError(
                Message(
                    "the start is not stable: only the paper's methods, with ",
                    Option("stable", False),
                    ", take it",
                )
            )

    @property
    def mentioned(self) -> set[str]:
        """Returns the words in the options that may be the names of channels."""
        drawn = [drawing_of(network) for network in self.networks]
        point = self.varies_with.name if self.varies_with else ""
        return set(
            re.findall(r"\w+", repr((self.gains, self.delay, self.known_offset, point, drawn)))
        )

    @property
    def may_scope_parts(self) -> bool:
        """Says whether a family may have unknowns whose scope is one experiment."""
        return bool(self.networks and (self.each or self.own_offsets))

    @property
    def given(self) -> tuple[str, ...]:
        """Returns the options that were given and that advice might name, as `Option` prints
        them."""
        options = {
            Option("order"): self.order is not None,
            Option("delay", "auto"): "auto" in _values(self.delay),
            Option("noise", self.noise): self.noise is not None,
            Option("initial_state", self.initial_state): self.initial_state is not True,
            Option("initial_state"): self.initial_state is not True,
            Option("offset", False): not self.offset,
            Option("offset", "each"): self.own_offsets,
            Option("offset"): not self.offset,
            Option("robust", False): not self.robust,
            Option("gains"): bool(self.gains),
            Option("network"): bool(self.networks),
            Option("varies_with"): bool(self.varies_with),
        }
        return tuple(str(option) for option, is_given in options.items() if is_given)

    @property
    def has_tables(self) -> bool:
        """Says whether the model has tables over an operating point."""
        return bool(self.varies_with or self.knots)

    def delays(self, names: tuple[str, ...]) -> list[Any]:
        """Returns each input's delay, as a number or "auto". An operating point drives nothing, and
        so has none."""
        asked = checks.by_name(self.delay, names, "delay", 0)
        if self.knots and asked[c := self.knots.column]:
            if isinstance(self.delay, dict | list):
                raise DataError(f"the operating point {names[c]!r} cannot have a delay")
            asked[c] = 0
        return asked

    @property
    def has_delay(self) -> bool:
        """Says whether any input has a delay, given or to be estimated."""
        return any(_values(self.delay))

    @property
    def iterates(self) -> bool:
        """Says whether the fit iterates, rather than returning its start as it is."""
        return self.start is None or self.max_iterations > 0 or self.reciprocal

    @property
    def method_name(self) -> str:
        """Returns the name under which the result reports its method."""
        if isinstance(self.method, ConjugateGradient):
            return self.method.variant
        return "gn" if self.method else "network" if self.networks else "modal"

    @property
    def has_affine_metric(self) -> bool:
        """Says whether the method uses the paper's affine metric. That metric scales G_A by the
        poles, so small poles need less accuracy."""
        return isinstance(self.method, ConjugateGradient) and self.method.metric == "affine"

    @property
    def skips_first_row(self) -> bool:
        """Says whether the cost leaves out row 0. The paper's cost sums rows 1..K, since none of
        its parameters reaches row 0."""
        reached = self.initial_state or self.offset or self.feedthrough
        return self.method is not None and not reached


def _method(given: Any) -> ConjugateGradient | GaussNewton | None:
    """Parses the argument `method`. Returns None for the modal fit."""
    if isinstance(given, ConjugateGradient | GaussNewton):
        return given
    name = checks.choice(given, "method", METHODS)
    if name in ("modal", "drt"):
        return None
    return GaussNewton() if name == "gn" else ConjugateGradient(name)


def _flag(given: Any, name: str, *words: str) -> Any:
    """Returns `given` if it is True, False or one of the `words`, and else raises a `DataError`."""
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if isinstance(given, str) and given in words:
        return given
    *others, last = "True", "False", *(f'"{word}"' for word in words)
    raise DataError(f"{name} must be {', '.join(others)} or {last}, not {given!r}")


def _values(given: Any) -> list[Any]:
    """Returns the values of a dict, a list or a single value as a list."""
    if isinstance(given, dict):
        return list(given.values())
    return given if isinstance(given, list) else [given]


def _each(given: Any, check: Callable[[Any], Any]) -> Any:
    """Applies `check` to a single value, or to each value of a sequence or a mapping."""
    if isinstance(given, Mapping):
        return {name: check(value) for name, value in given.items()}
    is_many = isinstance(given, list | tuple) or np.ndim(given) > 0
    return list(map(check, given)) if is_many else check(given)


def _number(given: Any, name: str) -> float:
    """Returns `given` as a float, or raises a `DataError` if it is not a finite real number."""
    is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not (is_number and math.isfinite(given)):
        allowed = 'True, False, "each" or finite numbers' if name == "offset" else "finite numbers"
        raise DataError(f"{name} must be {allowed}, not {given!r}")
    return float(given)


def _delay(given: Any) -> float | str:
    """Validates one delay, which is a duration or "auto"."""
    return checks.choice(given, "delay", ["auto"]) if isinstance(given, str) else clock.delay(given)


def _networks(given: Any) -> tuple[Network, ...]:
    """Validates the argument `network`, and returns it as a tuple, which is empty for None."""
    networks = tuple(given) if isinstance(given, list | tuple) else (given,)
    if given is not None and not (networks and all(isinstance(x, Network) for x in networks)):
        raise DataError("network must be a Network or a list of them. Network.load reads a file")
    return () if given is None else networks


def _each_names(given: Any) -> tuple[str, ...]:
    """Validates the argument `each`, and returns its distinct names, sorted."""
    names = [given] if isinstance(given, str) else () if given is None else given
    is_listed = isinstance(names, Collection) and not isinstance(names, Mapping)
    if not (is_listed and all(isinstance(name, str) for name in names)):
        raise DataError(Message(EACH, f" must list the names of parts, not {given!r}"))
    return tuple(sorted(set(map(str, names))))


def _gains(given: Any) -> dict[tuple[str, str], float]:
    """Validates the argument `gains`, and returns it as a dict by (input, output)."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or any(type(k) is not tuple or len(k) != 2 for k in given):
        raise DataError(f"gains must map pairs (input, output) to numbers, not {given!r}")
    return {pair: _number(value, "gains") for pair, value in given.items()}
