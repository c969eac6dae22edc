"""Changes that are simulated in full, and fitted by Gauss-Newton steps.

One linearisation finds a change, but misjudges its size and its time if it is large.
"""

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._methods import policy
from .blocks import Blocks
from .candidates import Pattern, Term
from .regression import Regression, in_cosines, likeliest_weights

STAIRS = 8  # in which a steady change is simulated. The rest of it is linearised.
SEGMENTS = 400  # Of constant models, that one fit may simulate.
FIRST_REACH = 0.5  # of a step: half of a weight
EDGE_UNIT = 4.0  # blocks: how far a linearisation may have misplaced a change
DIFFERENCE = 1e-4  # of a coefficient, for its signal
GOOD_STEP_SHARE = 0.25  # Of the predicted fall in cost. Less calls for fresh signals.


class Simulation:
    """The errors that some changes leave. The coefficients are the constant moves, those of the
    `starts`, a shift of the first state and of each term's edge, and then the terms' moves."""

    def __init__(
        self, blocks: Blocks, is_free: NDArray[np.bool_], starts: Array, terms: tuple[Term, ...]
    ) -> None:
        self.blocks, self.is_free, self.starts, self.terms = blocks, is_free, starts, terms
        self.count, self.errors = blocks.errors.shape[1], in_cosines(blocks.errors)
        H = blocks.model.fitted.H / blocks.model.case.scaling.y_unit[:, None]
        self.state_units = 1 / np.linalg.norm(H, axis=0).clip(policy.FINEST_ERROR)
        sizes = [len(is_free), len(starts), H.shape[1], len(terms)]
        sizes += [len(term.quantities) for term in terms]
        self.ends, kinds = np.cumsum(sizes[:-1]), np.repeat(range(len(sizes)), sizes)
        are_sudden = [term.pattern.edge is not None for term in terms]
        self.is_simulated, self.is_shift = kinds != 1, (kinds == 2) | (kinds == 3)
        self.is_simulated[kinds == 0], self.is_simulated[kinds == 3] = is_free, are_sudden
        self.segments = 0  # that were simulated so far
        ramp = Pattern().course(self.count)
        self.stairs = (np.floor(STAIRS * ramp) + 0.5) / STAIRS
        self.rests = [
            None if is_sudden else blocks.in_time(x.quantities, (ramp - self.stairs)[None])[0]
            for x, is_sudden in zip(terms, are_sudden, strict=True)
        ]

    def terms_at(self, x: Array) -> tuple[Term, ...]:
        """Returns the terms with their edges shifted."""
        shifts = EDGE_UNIT * np.split(x, self.ends)[3]
        return tuple(
            term
            if (edge := term.pattern.edge) is None
            else term._replace(pattern=Pattern(min(max(edge + shift, 0.1), self.count - 0.1)))
            for term, shift in zip(self.terms, shifts.tolist(), strict=True)
        )

    def left(self, x: Array) -> Array:
        """Returns the errors that the model leaves with these coefficients."""
        constants, starts, state, _, *changes = np.split(x, self.ends)
        moves = np.zeros((self.count, len(self.blocks.model.is_free)))
        added = np.zeros(self.blocks.errors.shape)
        moves[:, : len(constants)] = constants * self.is_free
        for term, change, rest in zip(self.terms_at(x), changes, self.rests, strict=True):
            course = term.pattern.course(self.count) if rest is None else self.stairs
            moves[:, term.quantities] += course[:, None] * change
            added += 0 if rest is None else np.tensordot(change, rest, 1)
            self.segments += 3 if rest is None else STAIRS
        added = in_cosines(self.blocks.added_by(moves, state * self.state_units) + added)
        return np.asarray(self.errors - added - starts @ self.starts)

    def signals(self, x: Array, left: Array, known: Array, which: NDArray[np.bool_]) -> Array:
        """Returns the `known` signals, of which some are worked out afresh by differences."""
        found = known.copy()
        for k in np.flatnonzero(which & self.is_simulated):
            found[k] = (left - self.left(x + DIFFERENCE * (np.arange(len(x)) == k))) / DIFFERENCE
        return found


def fitted_in_full(simulation: Simulation, linearised: Regression) -> Regression:
    """Minimises the errors, under the noise that they show. The signals take Broyden's update, and
    are worked out afresh only where a step disappoints, but for those of the shifts."""
    is_simulated, signals = simulation.is_simulated, linearised.signals
    x, left, weights = np.zeros(len(signals)), simulation.errors, linearised.weights
    enough = policy.SCAN_TOLERANCE * left.size  # of the cost, which is about their number
    reach, is_fresh = FIRST_REACH, True
    while simulation.segments < SEGMENTS and not simulation.blocks.are_exact(left):
        local = Regression.of(left + x @ signals, signals, weights)
        cost, step = left**2 @ weights.ravel() + x @ x, local.coefficients - x
        if cost - local.cost < enough:
            break
        share = min(reach / float(np.abs(step[is_simulated]).max(initial=reach)), 1)
        step *= share
        trial = simulation.left(x + step)
        fall = cost - trial**2 @ weights.ravel() - (x + step) @ (x + step)
        is_good = bool(fall > GOOD_STEP_SHARE * share * (2 - share) * (cost - local.cost))
        along = step * is_simulated / (step**2 @ is_simulated + 1e-300)
        updated = signals + np.outer(along, left - trial - step @ signals)
        if fall > 0:
            x, left = x + step, trial
            weights = likeliest_weights(left.reshape(weights.shape) ** 2)
            shifts = simulation.is_shift & (
                share == 1
            )  # they wait until the moves are nearly right
            signals = simulation.signals(x, left, updated, shifts if is_good else is_simulated)
            reach, is_fresh = reach * (1 + (is_good and share < 1)), not is_good
        elif is_fresh:
            reach = float(np.abs(step[is_simulated]).max()) / 2
        else:
            signals, is_fresh = simulation.signals(x, left, signals, is_simulated), True
    found = Regression.of(left + x @ signals, signals, weights)
    if simulation.segments < SEGMENTS:  # so it has converged, and the signals hold
        found = found.reweighted(1)
    return found._replace(coefficients=x, residuals=left)
