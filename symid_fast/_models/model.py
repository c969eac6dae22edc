"""The identified system, in continuous time and sampled."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.atomic import PathLike
from .._base.checks import Array
from .._base.errors import DataError
from .._base.hook import AS_HTML, Hook
from .._base.text import in_brief
from .._data import clock
from .._data.clock import Clock
from .._data.record import (
    Record,
    channels_in_brief,
    check_same_channels,
    check_stated_time_unit,
    in_memory,
)
from .._data.timing import Hold, Timing, checked_holds
from . import circuits, file, spice, state_space
from .eigenform import (
    Eigenform,
    assembled,
    at_nodes,
    check_zone,
    checked_inputs,
    linear_part,
    outputs_of,
    response_of,
    sampled_gain,
    steady_state,
    unit_of_time,
    variation_of,
    warn_of_departure,
    with_fields,
)
from .response import hold_gain

if TYPE_CHECKING:
    from .._observing.forecast import Forecast
    from .._observing.observer import Observer

FORECAST: Hook["Forecast"] = Hook()
OBSERVER: Hook["Observer"] = Hook()


def _dense(basis: Array, eigenvalues: Array) -> Array:
    """Returns the symmetric matrix with these eigenvectors and eigenvalues."""
    product = (basis * eigenvalues) @ basis.T
    return checks.read_only((product + product.T) / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Eigenform):
    """Describes the system dx/dt = F x + G u and y = H x + D u + offset, with F symmetric.

    Sampled every `dt` with the input held, the same state follows x[k+1] = A x[k] + B u[k] and
    y[k] = C x[k] + D u[k] + offset. A model is immutable. It comes from `fit`, `from_continuous`,
    `from_discrete` or `load`.

    If it has factors or tables, its matrices and gains are those at the mean of the record: see
    `at`.
    """

    @classmethod
    def from_continuous(
        cls,
        F: ArrayLike,
        G: ArrayLike | None,
        H: ArrayLike,
        dt: float = 1.0,
        *,
        D: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
        hold: Hold | None = None,
        delays: ArrayLike | Mapping[str, float] = 0,
    ) -> "Model":
        """Builds a model from a symmetric F. Then A = exp(F dt), B = F⁻¹ (A - I) G and C = H.
        G is None for a model without inputs."""
        F, G, H = checks.system(F, G, H, "FGH", or_no_inputs=True)
        rates, V = np.linalg.eigh(-F)
        modal_G, modal_H = V.T @ G, (V.T @ H.T.copy()).T
        return cls._checked(
            rates,
            V,
            modal_G,
            modal_H,
            clock.step(dt),
            D,
            offset,
            input_names,
            output_names,
            hold,
            delays,
        )

    @classmethod
    def from_discrete(
        cls,
        A: ArrayLike,
        B: ArrayLike | None,
        C: ArrayLike,
        dt: float = 1.0,
        *,
        D: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
        hold: Hold | None = None,
        delays: ArrayLike | Mapping[str, float] = 0,
    ) -> "Model":
        """Builds a model from a symmetric, positive definite A: the inverse of
        `from_continuous`."""
        A, B, C = checks.system(A, B, C, "ABC", or_no_inputs=True)
        dt = clock.step(dt)
        poles, V = np.linalg.eigh(A)
        poles, V = poles[::-1], V[:, ::-1]
        rounding = np.finfo(float).eps * poles[0]
        if poles[0] <= 0 or poles[-1] < -len(A) * rounding:
            raise DataError(
                f"A must be positive definite, but has the eigenvalue {poles[-1]:.3g}: "
                "no continuous-time symmetric system gives it"
            )
        rates = -np.log(np.where(poles > 0, poles, rounding)) / dt
        modal_G = V.T @ B / hold_gain(rates, dt)[:, None]
        return cls._checked(
            rates, V, modal_G, C @ V, dt, D, offset, input_names, output_names, hold, delays
        )

    @classmethod
    def _checked(
        cls,
        rates: Array,
        basis: Array,
        modal_G: Array,
        modal_H: Array,
        dt: float,
        D: ArrayLike | None,
        offset: ArrayLike | None,
        input_names: Iterable[str] | None,
        output_names: Iterable[str] | None,
        hold: Hold | None,
        delays: Any,
    ) -> "Model":
        """Checks the arguments that both constructors share, and builds the model."""
        m, p = modal_G.shape[1], len(modal_H)
        inputs = checks.channel_names(input_names, m, "u")
        dead_times = tuple(map(clock.delay, checks.by_name(delays, inputs, "delays", 0)))
        return assembled(
            cls,
            rates=rates,
            basis=basis,
            G=modal_G,
            H=modal_H,
            D=np.zeros((p, m)) if D is None else checks.matrix(D, "D", p, m),
            offset=checks.vector(offset, "offset", p),
            dt=dt,
            input_names=inputs,
            output_names=checks.channel_names(output_names, p, "y"),
            holds=checked_holds(hold, inputs),
            delays=dead_times if any(dead_times) else (),
        )

    @property
    def order(self) -> int:
        """Returns the number of states."""
        return len(self._rates)

    @property
    def F(self) -> Array:
        """Returns the symmetric state matrix in continuous time."""
        return _dense(self._basis, -self._rates)

    @property
    def G(self) -> Array:
        """Returns the input matrix in continuous time."""
        return checks.read_only(self._basis @ self._modal_G)

    @property
    def H(self) -> Array:
        """Returns the output matrix."""
        return checks.read_only((self._basis @ self._modal_H.T.copy()).T)

    @property
    def A(self) -> Array:
        """Returns the sampled state matrix, exp(F dt)."""
        return _dense(self._basis, np.exp(-self._rates * self.dt))

    @property
    def B(self) -> Array:
        """Returns the sampled input matrix, for inputs that are held over each step."""
        return checks.read_only(self._basis @ sampled_gain(self, self.dt))

    @property
    def C(self) -> Array:
        """Returns the sampled output matrix, which equals H."""
        return self.H

    @property
    def time_constants(self) -> Array:
        """Returns the time constants, slowest first, in the unit of the time axis. An unstable mode
        has a negative one."""
        with np.errstate(divide="ignore"):
            return 1 / (self._rates + 0.0)

    @property
    def dc_gain(self) -> Array:
        """Returns the change of each output in steady state per unit of each input, as outputs by
        inputs."""
        gains = np.empty(self.D.shape)
        with np.errstate(divide="ignore", invalid="ignore"):  # an integrator's gain is infinite
            for output, seen in enumerate(self._modal_H):
                residues = seen * self._modal_G.T
                gains[output] = np.sum(residues / (self._rates + 0.0), axis=1, where=residues != 0)
        return gains + self.D

    @property
    def delays(self) -> Array:
        """Returns the dead time of each input, in the unit of the time axis. The matrices leave it
        out."""
        return checks.read_only(np.array(self._delays or [0.0] * len(self.input_names)))

    @property
    def hold(self) -> tuple[str, ...]:
        """Says what each input does between rows: see `Record`."""
        return self._holds or ("forward",) * len(self.input_names)

    @property
    def nodes(self) -> tuple[str, ...]:
        """Names the nodes of a fitted network: in the order of the states, and then those without a
        capacitor. Other models have none."""
        return self._nodes.names if self._nodes else ()

    @property
    def knots(self) -> Array:
        """Returns the points at which the tables have their values. Other models have none."""
        return checks.read_only(self._tables.knots if self._tables else np.empty(0))

    @property
    def tables(self) -> dict[str, Array]:
        """Returns the tables of a fit with `varies_with`, at the `knots`: "offset", "feedthrough",
        and "gain1", "gain2", ... for the modes. With several channels a name goes on to say
        which."""
        return self._tables.named() if self._tables else {}

    def at(self, point: Mapping[str, float]) -> "Model":
        """Returns the plain model with its factors or tables held at these values, by name.

        A name that is left out stays at its mean, and so does a flow that repeats.
        """
        variation = variation_of(self)
        names = variation.operating_point if variation else {}
        if not isinstance(point, Mapping):
            raise DataError(f"at takes a mapping from names to values, such as {names}")
        for name in point if not names else ():
            raise DataError(f"the model does not vary with {name!r}, or with anything else")
        values = {
            checks.choice(name, "name in at,", names): checks.vector(x, f"at[{name!r}]", 1).item()
            for name, x in point.items()
        }
        if not variation:
            return self
        if self._tables and values:
            warn_of_departure(
                self, [np.full((1, len(self.input_names)), x) for x in values.values()]
            )
        return with_fields(linear_part(self), **variation.at(values), disturbance=None)

    def frequency_response(self, omega: ArrayLike) -> NDArray[np.complex128]:
        """Returns (H (iω I - F)⁻¹ G + D) exp(-iω delays), at angular frequencies ω: frequencies by
        outputs by inputs."""
        s = 1j * checks.real_array(omega, "omega").ravel()[:, None, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            values = (self._modal_H / (s + self._rates)) @ self._modal_G + self.D
            return np.asarray(
                values * np.exp(-s * self.delays) if self._delays else values, complex
            )

    def step_response(self, t: ArrayLike) -> Array:
        """Returns the response to a unit step at t = 0, from rest and without the offset, at any
        times: times by outputs by inputs."""
        times, origin = clock.as_numbers(t)
        checks.check_finite(times.ravel(), "t")
        if origin:
            raise DataError("t must count from the step: subtract its time from the timestamps")
        since = times.ravel()[:, None, None] - self.delays
        exponents = self._rates[:, None] * since.clip(0)
        shares = np.divide(
            -np.expm1(-exponents), exponents, out=np.ones_like(exponents), where=exponents != 0
        )
        return np.asarray(
            self._modal_H @ (shares * since.clip(0) * self._modal_G) + (since >= 0) * self.D
        )

    def simulate(
        self,
        u: ArrayLike | Record | None,
        x0: ArrayLike | Literal["steady"] | None = None,
        t: ArrayLike | None = None,
        *,
        nodes: bool = False,
        threads: int | None = None,
    ) -> Array:
        """Returns the outputs (rows by outputs) from the state `x0`: by default zero, which is
        rest, or with "steady" the equilibrium with the first row's inputs.

        A `Record` brings its own times, and its own hold if it was given one. If it has several
        experiments, `x0` has a row for each. Other rows are `dt` apart, or at the times `t`. As in
        a `Record`, times that differ from a uniform grid only by jitter count as that grid.

        For a model without inputs, `u` may be a number of rows, or None beside the times `t`.

        Before row 0, a delayed input was zero if the state is, and else as in row 0. A static
        model has no state, so it takes row 0.

        An operating point that leaves the range of the tables gives a warning.
        With `nodes`, the columns are the temperatures of a network's nodes: see `Model.nodes`.
        """
        if nodes:
            return at_nodes(self).simulate(u, x0, t, threads=threads)
        threads = checks.thread_count(threads)
        if isinstance(u, Record):
            if t is not None:
                raise DataError("t is for inputs given as an array: a Record has its own")
            check_same_channels(self, u, "the record", outputs=False)
            check_stated_time_unit(unit_of_time(self), u, "simulating this model")
            check_zone(self, u)
            runs = [in_memory(run) for run in u.experiments]
            warn_of_departure(self, [run.u for run in runs])
            pairs = zip(runs, self._states(x0, [run.u for run in runs]), strict=True)
            return np.vstack([outputs_of(self, run, state, threads) for run, state in pairs])
        if isinstance(u, list | tuple) and any(isinstance(each, Record) for each in u[:1]):
            raise DataError("simulate takes one Record at a time, not a list of them")
        u = checked_inputs(self, u, t)
        warn_of_departure(self, [u])
        (state,) = self._states(x0, [u])
        return response_of(self, u, self._clock(t, len(u)), Timing(), state, threads)

    def forecast(
        self,
        history: Record,
        u: ArrayLike | Record | None,
        t: ArrayLike | None = None,
        level: float = 0.95,
        *,
        nodes: bool = False,
    ) -> "Forecast":
        """Forecasts the outputs under the inputs `u`, whose rows follow those of the `history`: at
        its step, or at the times `t`. The result has `mean`, `lower` and `upper`, and a `plot`.

        For a model without inputs, `u` is as in `simulate`.

        The `observer` estimates the present state. A model without disturbances of its own takes
        them from the history. The band takes `u` as exact, and allows for the model's errors.
        With `nodes`, the columns are the temperatures of a network's nodes.
        """
        return FORECAST.call(self, history, u, t, level, nodes)

    def observer(self, past: Record) -> "Observer":
        """Returns a Kalman filter that stands at the end of the `past`, and goes on from there.

        The past says what is normal, so the system should be sound in it. It sets the limits of the
        alarm, and gives the disturbances of a model that has none of its own.
        """
        return OBSERVER.call(self, past)

    def _states(self, x0: Any, inputs: list[Array]) -> Array:
        """Returns the initial states that `x0` stands for, with a row for each experiment."""
        if isinstance(x0, str):
            checks.choice(x0, "x0", ["steady"])
            return np.array([steady_state(self, u[0]) for u in inputs])
        if x0 is None or len(inputs) == 1:
            return np.tile(checks.vector(x0, "x0", self.order), (len(inputs), 1))
        name = f"x0, for the record's {len(inputs)} experiments,"
        return checks.matrix(x0, name, len(inputs), self.order)

    def _clock(self, t: ArrayLike | None, rows: int) -> Clock:
        """Returns the clock of rows at the times `t`, or `dt` apart without those."""
        if t is None:
            return Clock(self.dt)
        given = clock.checked(t, rows)
        # The mean step of a stretch of a jittery clock is off by up to one step's spread.
        is_own_grid = given.uniform and abs(given.dt - self.dt) <= np.ptp(np.diff(given.times))
        return replace(given, dt=self.dt) if is_own_grid else replace(given, uniform=False)

    def to_scipy(self, *, continuous: bool = False) -> Any:
        """Returns a `scipy.signal.StateSpace`, sampled or continuous. Add `offset` to its outputs.

        A sampled system has the model's hold built into B and D. It holds any delays exactly, by
        further states after the model's own. A continuous one cannot.
        """
        from scipy.signal import StateSpace

        matrices = state_space.matrices(self, continuous=continuous)
        return StateSpace(*matrices, **({} if continuous else {"dt": self.dt}))

    def to_control(self, *, continuous: bool = False) -> Any:
        """Returns a `control.StateSpace`, sampled or continuous. See `to_scipy`."""
        try:
            import control
        except ImportError as error:
            raise ImportError("to_control needs python-control: pip install control") from error
        if not self.input_names:
            raise DataError("to_control needs a model with inputs: use to_scipy, or F and H")
        labels = {}
        for kind, names in (("inputs", self.input_names), ("outputs", self.output_names)):
            safe = [name.replace(".", "_") for name in names]  # there, a dot names a subsystem
            if len(set(safe)) == len(safe):
                labels[kind] = safe
        matrices = state_space.matrices(self, continuous=continuous)
        return control.ss(*matrices, 0 if continuous else self.dt, **labels)

    def to_foster(self) -> circuits.Circuit:
        """Returns a one-port model as parallel RC pairs in series, slowest first."""
        return circuits.foster(self)

    def to_cauer(self) -> circuits.Circuit:
        """Returns a one-port model as an RC ladder, from the port inwards, with capacitors to
        ground."""
        return circuits.cauer(self)

    def to_spice(self, name: str = "symid") -> str:
        """Returns a subcircuit with the pins u1, u2, ..., y1, y2, ... and ref. An input is a
        voltage that draws no current. An output is an ideal voltage source, with its offset.
        Inside, a fitted network is its drawing. With tables, the operating point is an input."""
        return spice.netlist(self, name)

    def save(self, path: PathLike) -> None:
        """Writes versioned JSON, atomically. `Model.load` gives back the same numbers exactly."""
        file.write(self, path)

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        """Reads a model that `save` wrote."""
        return file.read(path, cls)

    def to_json(self) -> str:
        """Returns the text of the file that `save` writes."""
        return file.as_json(file.content_of(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Model":
        """Reads what `to_json` returned, or the text of a model file."""
        return file.model_of(file.from_text(text, "model"), cls, "the text")

    def _repr_html_(self) -> str:
        return AS_HTML.call(self)

    def __repr__(self) -> str:
        constants = in_brief([f"{tau:.4g}" for tau in self.time_constants])
        dynamics = f"time constants {constants}" if self.order else "static"
        return f"<Model of order {self.order}: {channels_in_brief(self)}, {dynamics}>"
