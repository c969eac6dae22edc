"""A model as the four matrices of a state-space system, for other libraries."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import Array
from .._base.errors import DataError
from .._base.native import System
from .._data.timing import Timing, in_rows
from .eigenform import form_of, refuse_variation
from .response import response

if TYPE_CHECKING:
    from .model import Model

MOST_STATES = 5000  # of which the dense A takes 200 MB
REACH = 3  # rows on which one step depends, under any hold and delay: the next, this and the last


def matrices(model: "Model", *, continuous: bool) -> list[Array]:
    """Returns new copies of A, B, C and D, or of their continuous forms. A sampled system's first
    states are the model's. After those come each delayed input's past values, the latest first."""
    refuse_variation(model, "a state-space system")
    form, (p, m), n = form_of(model), model.D.shape, model.order
    if continuous:
        if form.delays:
            raise DataError(
                f"a continuous state-space system cannot hold the model's delays "
                f"{list(form.delays)}, but the sampled one does"
            )
        return [x.copy() for x in (model.F, model.G, model.H, model.D)]
    timings = Timing(form.holds, form.delays).each(m)
    taps = [_taps(model, c, *timing) for c, timing in enumerate(timings)]
    firsts = np.cumsum([n, *(max(own) for own in taps)]).tolist()
    if (states := firsts[-1]) > max(MOST_STATES, n):
        raise DataError(f"its delays take {states} states, and the limit is {MOST_STATES}")
    whole = np.zeros((states + p, states + m))  # [A B] above [C D]
    whole[:n, :n], whole[states:, :n] = model.A, model.H
    driven = np.r_[:n, states : states + p]
    for c, own in enumerate(taps):
        past = [states + c, *range(firsts[c], firsts[c + 1])]  # the input, by its age in rows
        whole[past[1:], past[:-1]] = 1
        # What the next row's input adds to a step is kept out of the state until that row comes.
        own[0] = own.get(0, 0) + whole[driven, :n] @ own.pop(-1, np.zeros(n))[:n]
        for age, weights in own.items():
            whole[driven, past[age]] = weights
    return [x.copy() for rows in np.vsplit(whole, [states]) for x in np.hsplit(rows, [states])]


def _taps(model: "Model", c: int, hold: str, delay: float) -> dict[int, Array]:
    """Returns, by the age in rows of a value of input c, what it adds to the next state and to the
    present outputs. They are read off the response to a pulse, so they are those of `simulate`."""
    form, n, (p, _) = form_of(model), model.order, model.D.shape
    whole = math.floor(late := in_rows(delay, model.dt))
    part = (late - whole) * model.dt
    direct = np.pad(model.D[:, [c]], ((n, 0), (0, 1)))
    seen = System(form.rates, form.G[:, [c]], np.eye(n + p, n), direct, np.zeros(n))
    pulse = np.eye(2 * REACH, 1, -REACH)
    timing = Timing((hold,), (part,) if part else ())
    modes, through = np.hsplit(response(seen, timing.on_grid(pulse, model.dt, 0, len(pulse))), [n])
    added = (modes[1:] - np.exp(-form.rates * model.dt) * modes[:-1]) @ form.basis.T
    ages = range(-(hold != "forward"), 1 + bool(part))
    return {whole + age: np.r_[added[REACH + age], through[REACH + age]] for age in ages}
