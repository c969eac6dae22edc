"""A lasting shift, which the fluctuation test would put down to drift.

That test lets the drift be as slow as it likes, and so finds only a change that is plainly abrupt.
Someone who asks for a system's changes also wants one that took some weeks, or that a season blurs.
So here a step need only stand far beyond the drift that is left on either side of it.
"""

from itertools import accumulate, pairwise

import numpy as np

from ..._base.blas import one_blas_thread
from ..._data.record import Record
from ..._methods import policy
from ..._methods.inference.evidence import log_odds
from ..._methods.variation import Varied
from ..case import Case
from .ends import described, moment_at
from .fluctuation import search_on
from .movable import movable
from .refit import refits
from .rows import RowBlocks
from .search import Hypothesis, Search
from .sides import fitted_to


def without_slow_modes(case: Case) -> Case:
    """Returns the fit again without the free modes that hardly settle, which would trace a
    shift."""
    settles = case.model.time_constants * policy.SLOW_RATE < case.support.duration
    if settles.all() or case.support.parts or not case.model.input_names:
        return case
    options = {"order": int(settles.sum())} | ({} if settles.any() else {"feedthrough": True})
    refitted = fitted_to(case, case.support.records, 0, **options)
    return Case(refitted) if refitted else case


def lasting_shift(case: Case) -> Varied | None:
    """Returns the one shift that the errors of a fit show, if any. All rows must be at hand."""
    records, model = case.support.records, movable(case)
    with one_blas_thread:
        blocks = RowBlocks(model, records, list(accumulate(map(len, records), initial=0)))
        if not ((search := search_on(blocks)) and (found := search.shifted())):
            return None
        varied = described(refits(search, found), found, model).varied[0]
        edge = _likely_hole(search, found, records) or found.terms[0].pattern.edge
        return varied._replace(moment=moment_at(blocks, edge or 0))


def _likely_hole(search: Search, found: Hypothesis, records: list[Record]) -> float | None:
    """Returns the edge of a hole between experiments, unless the shift's own edge is significantly
    likelier. Beforehand, a change is as likely in a hole as in as long a stretch of rows."""
    if len(records) == 1:
        return None
    edges = search.blocks.edges.searchsorted(np.cumsum(list(map(len, records[:-1]))))
    lasting = sum(len(x) * x.dt for x in records) / search.count
    pauses = [max(b.t[0] - a.t[-1], lasting) for a, b in pairwise(records)]
    merits = [
        log_odds(search.step_at([edge]).evidence, found.evidence) + 2 * np.log(pause / lasting)
        for edge, pause in zip(edges.tolist(), pauses, strict=True)
    ]
    best = int(np.argmax(merits))
    return float(edges[best]) if merits[best] > -policy.SIGNIFICANT_LOG_ODDS else None
