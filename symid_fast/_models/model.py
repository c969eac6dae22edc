"""The identified system, in continuous time and sampled."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.atomic import PathLike
from .._base.checks import Array
from .._base.errors import DataError
from .._data import clock
from . import circuits, file
from .eigenform import Eigenform, hold_gain


def _dense(basis: Array, eigenvalues: Array) -> Array:
    product = (basis * eigenvalues) @ basis.T
    return checks.read_only((product + product.T) / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Eigenform):
    """dx/dt = F x + G u and y = H x + D u + offset, with F symmetric.

    Sampled every `dt` with the input held, the same state follows x[k+1] = A x[k] + B u[k] and
    y[k] = C x[k] + D u[k] + offset. A model is immutable. It comes from `fit`, `from_continuous`,
    `from_discrete` or `load`.
    """

    @classmethod
    def from_continuous(
        cls,
        F: ArrayLike,
        G: ArrayLike,
        H: ArrayLike,
        dt: float = 1.0,
        *,
        D: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> "Model":
        """From a symmetric F. Then A = exp(F dt), B = F⁻¹ (A - I) G and C = H."""
        F, G, H = checks.system(F, G, H, "FGH")
        rates, V = np.linalg.eigh(-F)
        modal_G, modal_H = V.T @ G, (V.T @ H.T.copy()).T
        return cls._checked(
            rates, V, modal_G, modal_H, clock.step(dt), D, offset, input_names, output_names
        )

    @classmethod
    def from_discrete(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        dt: float = 1.0,
        *,
        D: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> "Model":
        """From a symmetric, positive definite A: the inverse of `from_continuous`."""
        A, B, C = checks.system(A, B, C, "ABC")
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
        return cls._checked(rates, V, modal_G, C @ V, dt, D, offset, input_names, output_names)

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
    ) -> "Model":
        m, p = modal_G.shape[1], len(modal_H)
        return cls(
            rates,
            basis,
            modal_G,
            modal_H,
            np.zeros((p, m)) if D is None else checks.matrix(D, "D", p, m),
            checks.vector(offset, "offset", p),
            dt,
            checks.channel_names(input_names, m, "u"),
            checks.channel_names(output_names, p, "y"),
        )

    @property
    def order(self) -> int:
        return len(self._rates)

    @property
    def F(self) -> Array:
        return _dense(self._basis, -self._rates)

    @property
    def G(self) -> Array:
        return checks.read_only(self._basis @ self._modal_G)

    @property
    def H(self) -> Array:
        return checks.read_only((self._basis @ self._modal_H.T.copy()).T)

    @property
    def A(self) -> Array:
        return _dense(self._basis, np.exp(-self._rates * self.dt))

    @property
    def B(self) -> Array:
        return checks.read_only(self._basis @ self._modal_B(self.dt))

    @property
    def C(self) -> Array:
        return self.H

    @property
    def time_constants(self) -> Array:
        """Slowest first, in the unit of the time axis. An unstable mode has a negative one."""
        with np.errstate(divide="ignore"):
            return 1 / (self._rates + 0.0)

    @property
    def dc_gain(self) -> Array:
        """Outputs by inputs: the change of each output in steady state per unit of each input."""
        residues = self._modal_H[:, None] * self._modal_G.T
        with np.errstate(divide="ignore", invalid="ignore"):  # an integrator's gain is infinite
            return np.sum(residues / (self._rates + 0.0), axis=2, where=residues != 0) + self.D

    def frequency_response(self, omega: ArrayLike) -> NDArray[np.complex128]:
        """H (iω I - F)⁻¹ G + D at angular frequencies ω: frequencies by outputs by inputs."""
        s = 1j * checks.real_array(omega, "omega").ravel()
        with np.errstate(divide="ignore", invalid="ignore"):
            response = (self._modal_H / (s[:, None, None] + self._rates)) @ self._modal_G
        return np.asarray(response + self.D, complex)

    def simulate(
        self,
        u: ArrayLike,
        x0: ArrayLike | None = None,
        t: ArrayLike | None = None,
        *,
        threads: int | None = None,
    ) -> Array:
        """The outputs (rows by outputs) from the state `x0`, by default zero.

        Rows are `dt` apart, or at the times `t`. As in a `Record`, times that differ from a
        uniform grid only by jitter count as that grid.
        """
        labels = tuple(map(str, getattr(u, "columns", ())))
        if checks.is_reordered(labels, self.input_names):
            raise DataError(f"u has the columns {labels}, where {self.input_names} are expected")
        u = checks.signal(u, "u", len(self.input_names))
        checks.check_finite(u, "u", labels=self.input_names)
        x0 = checks.vector(x0, "x0", self.order)
        times = None
        if t is not None:
            given = clock.checked(t, len(u))
            # The mean step of a stretch of a jittery clock is off by up to one step's spread.
            is_own_grid = given.uniform and abs(given.dt - self.dt) <= np.ptp(np.diff(given.times))
            times = None if is_own_grid else given.times
        return self._respond(u, x0, self.dt, times, checks.thread_count(threads))

    def to_scipy(self, *, continuous: bool = False) -> Any:
        """A `scipy.signal.StateSpace`, sampled or continuous. Add `offset` to its outputs."""
        from scipy.signal import StateSpace

        return StateSpace(*self._matrices(continuous), **({} if continuous else {"dt": self.dt}))

    def to_control(self, *, continuous: bool = False) -> Any:
        """A `control.StateSpace`, sampled or continuous. Add `offset` to its outputs."""
        try:
            import control
        except ImportError as error:
            raise ImportError("to_control needs python-control: pip install control") from error
        labels = {}
        for kind, names in (("inputs", self.input_names), ("outputs", self.output_names)):
            safe = [name.replace(".", "_") for name in names]  # there, a dot names a subsystem
            if len(set(safe)) == len(safe):
                labels[kind] = safe
        return control.ss(*self._matrices(continuous), 0 if continuous else self.dt, **labels)

    def _matrices(self, continuous: bool) -> list[Array]:
        dynamics = (self.F, self.G) if continuous else (self.A, self.B)
        return [matrix.copy() for matrix in (*dynamics, self.H, self.D)]

    def to_foster(self) -> circuits.Circuit:
        """A one-port model as parallel RC pairs in series, slowest first."""
        return circuits.foster(self)

    def to_cauer(self) -> circuits.Circuit:
        """A one-port model as an RC ladder, from the port inwards, with capacitors to ground."""
        return circuits.cauer(self)

    def save(self, path: PathLike) -> None:
        """Writes versioned JSON, atomically. `Model.load` gives back the same numbers exactly."""
        file.write(self, path)

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        return file.read(path, cls)

    def __repr__(self) -> str:
        names = f"{list(self.input_names)} -> {list(self.output_names)}"
        constants = ", ".join(f"{tau:.4g}" for tau in self.time_constants)
        return f"<Model of order {self.order}: {names}, time constants {constants}>"
