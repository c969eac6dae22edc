"""One-port models as resistors and capacitors, and those as SPICE subcircuits."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._base.checks import Array, read_only
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.storable import Storable
from .eigenform import Eigenform, form_of, refuse_all_but_matrices

UNITS = (
    "* The values are in the units of the data. SPICE takes them as ohms, farads and henries,",
    "* and time as seconds. Data in milliohms or in hours must be scaled before the fit.",
)
RESERVED = "gnd", "temper"  # ngspice replaces these wherever they stand


@dataclass(frozen=True, eq=False)
class Circuit(Storable):
    """An RC network whose impedance is a model's response: the input flows into the port, and
    the output, less its offset, is the port's voltage.

    After `series_resistance`, a Foster network has parallel RC pairs in series. In a Cauer ladder
    each node has its capacitor to ground and its resistor to the next node, or last to ground.
    The leads of a spectrum come before either: `inductance`, with `inductor_resistance` across it.
    """

    form: Literal["foster", "cauer"]
    resistances: Array
    capacitances: Array
    series_resistance: float
    inductance: float = 0.0
    inductor_resistance: float = math.inf

    def to_spice(self, name: str = "symid") -> str:
        """Returns a subcircuit with the pins `port` and `ref`."""
        check_name(name)
        stages = len(self.resistances)
        first = "n0" if self.inductance else "port"
        nodes = ["n1" if self.series_resistance else first]
        nodes += [f"n{k + 1}" for k in range(1, stages)] + ["ref"]
        lines = [
            f"* {self.form.title()} network of order {stages}",
            *UNITS,
            f".subckt {name} port ref",
        ]
        if self.inductance:
            lines += inductor("L0", "port", "n0", self.inductance)
        if self.inductance and self.inductor_resistance < math.inf:
            lines.append(f"RL port n0 {self.inductor_resistance:.16e}")
        if self.series_resistance:
            lines.append(f"R0 {first} n1 {self.series_resistance:.16e}")
        for k, (R, C) in enumerate(zip(self.resistances, self.capacitances, strict=True), 1):
            lines.append(f"R{k} {nodes[k - 1]} {nodes[k]} {R:.16e}")
            lines.append(
                f"C{k} {nodes[k - 1]} {nodes[k if self.form == 'foster' else -1]} {C:.16e}"
            )
        return "\n".join([*lines, f".ends {name}", ""])


def check_name(name: str) -> None:
    """Refuses a name that a SPICE subcircuit cannot have."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise DataError(f"a subcircuit's name takes letters, digits and _, not {name!r}")
    if name.lower() in RESERVED:
        raise DataError(f"a subcircuit cannot be named {name!r}, which is one of SPICE's own words")


def inductor(label: str, first: str, second: str, inductance: float) -> list[str]:
    """Returns the lines of an ideal inductor between two nodes, as a gyrator and a capacitor.
    LTspice adds a milliohm to a plain one, unless it is told Rser=0, which ngspice refuses."""
    node = f"i{label}"  # its voltage is the current
    return [
        f"* An inductor of {inductance:.6g} from {first} to {second}, without losses",
        f"G{label}v ref {node} {first} {second} 1",
        f"G{label}i {first} {second} {node} ref 1",
        f"C{label} {node} ref {inductance:.16e}",
        f"R{label}dc {node} ref 1e15",  # since each node needs a path for direct current
    ]


def _partial_fractions(model: Eigenform) -> tuple[Array, Array, float]:
    """Returns the terms of Z(s) = series + sum of residues / (s + rates), with distinct rates and
    positive residues. A model that has no such form is refused."""
    refuse_all_but_matrices(model, "an RC network")
    refusal = "the model is no RC network: "
    advice = Message(". Fit with ", Option("reciprocal", True), ", and check the sign of the input")
    form = form_of(model)
    driving = np.flatnonzero(form.G.any(axis=0) | model.D.any(axis=0))  # see `Model.at`
    if len(form.H) > 1 or len(driving) > 1:
        p, m = model.D.shape
        raise DataError(f"an RC one-port has one input and one output, not {m} and {p}")
    if not len(form.rates):
        raise DataError(refusal + "it is static, so its gain is a plain resistance")
    if not form.is_stable:
        raise DataError(refusal + "it is not stable")
    if (series := float(model.D.sum())) < 0:
        raise DataError(f"{refusal}its feedthrough {series:.3g} is negative" + advice)
    firsts = np.flatnonzero(form.rates > np.append(0, form.rates[:-1]) * (1 + 1e-12))
    rates, residues = form.rates[firsts], np.add.reduceat(form.H[0] * form.G.sum(axis=1), firsts)
    # A mode that the port cannot see adds nothing at any frequency, and has no finite capacitor.
    share = np.maximum(*(np.abs(w) / (np.abs(w).sum() or 1) for w in (residues, residues / rates)))
    rates, residues = rates[share > 1e-20], residues[share > 1e-20]
    if not rates.size:
        raise DataError(refusal + "no mode reaches the port")
    if residues.min() < 0:
        k = residues.argmin()
        raise DataError(
            f"{refusal}the mode with time constant {1 / rates[k]:.4g} has the negative "
            f"resistance {residues[k] / rates[k]:.3g}" + advice
        )
    return rates, residues, series


def _inductor(model: Eigenform) -> tuple[float, float]:
    """Returns the inductance of the leads, and the resistance across it."""
    leads = form_of(model).leads
    return (leads.inductance.item(), leads.resistance.item()) if leads else (0.0, math.inf)


def foster(model: Eigenform) -> Circuit:
    """Returns a one-port model as parallel RC pairs in series, slowest first."""
    rates, residues, series = _partial_fractions(model)
    return Circuit(
        "foster", read_only(residues / rates), read_only(1 / residues), series, *_inductor(model)
    )


def cauer(model: Eigenform) -> Circuit:
    """Returns a one-port model as an RC ladder."""
    rates, residues, series = _partial_fractions(model)
    R, C = map(read_only, ladder(rates, residues))
    return Circuit("cauer", R, C, series, *_inductor(model))


def ladder(rates: Array, residues: Array) -> tuple[Array, Array]:
    """Returns the resistances and capacitances of the ladder with these partial fractions.

    In the states sqrt(C_k) V_k a ladder has -F = L L'
    with L bidiagonal:

        L[k, k]² = 1 / (R_k C_k),    L[k + 1, k]² = 1 / (R_k C_k+1).

    Golub-Kahan bidiagonalisation of diag(sqrt(rates)), started from the port's vector, gives L
    itself. The parts then follow by products alone, where the tridiagonal L L' would need
    differences that cancel.
    """
    n, roots = len(rates), np.sqrt(rates)
    nodes, branches = np.zeros((n, n)), np.zeros((n, n))
    R, C = np.zeros(n), np.zeros(n)
    C[0] = 1 / residues.sum()
    nodes[0] = np.sqrt(residues * C[0])
    for k in range(n):
        branches[k], diagonal = _orthonormalise(roots * nodes[k], branches[:k])
        R[k] = 1 / (diagonal**2 * C[k])
        if k + 1 < n:
            nodes[k + 1], below = _orthonormalise(roots * branches[k], nodes[: k + 1])
            if not below**2 * R[k] > 1e-200:
                raise DataError(
                    f"the port cannot see beyond stage {k + 1} of a ladder of {n}, whose parts "
                    "leave the range of numbers: use the Foster form"
                )
            C[k + 1] = 1 / (below**2 * R[k])
    return R, C


def _orthonormalise(vector: Array, rows: Array) -> tuple[Array, float]:
    """Returns the direction and the length of the part of `vector` orthogonal to the `rows`."""
    for _ in range(2):  # the second pass removes what rounding left of the first
        vector = vector - (rows @ vector) @ rows
    length = float(np.linalg.norm(vector))
    return vector / length, length


def both_forms(model: Eigenform) -> tuple[Circuit, Circuit] | None:
    """Returns the Foster and Cauer forms, or None for a model that is no RC one-port."""
    try:
        return foster(model), cauer(model)
    except DataError:
        return None
