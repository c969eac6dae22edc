"""The criteria whose iterations run in the kernel, each against an oracle."""

from dataclasses import replace

import cells
import drawings
import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose
from systems import known_model, record

import symid_fast as sid
from symid_fast._base.native import core
from symid_fast._methods import pipeline
from symid_fast._methods.compressed import Compressed
from symid_fast._methods.criteria.modal import ModalError
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.inference.fit import Criterion
from symid_fast._methods.operating_point import shared_knots
from symid_fast._methods.settings import Settings


def searched(records, **options):
    dataset, settings = Dataset.of(records), Settings.checked(priors=False, **options)
    settings = replace(settings, knots=shared_knots(settings.varies_with, dataset.experiments))
    return pipeline._searched(dataset, settings).fit


def tank():
    first, second = (drawings.tank(0, rows, unlogged=30) for rows in (700, 900))
    return searched([first.record, second.record], **first.options)


def cell(outputs=1):
    rows = cells.cell(0, 1500).record
    y = rows.y * [1, -2][:outputs] + rigs.Dice(1).noise(1500 * outputs, 1e-3).reshape(1500, -1)
    both = sid.Record(rows.u, y, rows.dt, input_names=rows.input_names)
    return searched([both[:800], both[800:]], varies_with="soc", order=2)


@pytest.mark.parametrize("make", [tank, cell, lambda: cell(2)], ids=["tank", "cell", "outputs"])
def test_costs_and_slopes_are_those_of_the_residuals(make, each_instruction_set):
    fit = make()
    criterion, n = fit.criterion, fit.criterion.table.nonlinear
    x = fit.point.x + 0.2 * (np.arange(len(fit.point.x)) < n)

    def squares(x):
        return sum(np.sum(each**2) for each in criterion.residuals(criterion.at(x)))

    point, steps = criterion.at(x), 1e-3 * np.eye(n, len(x))
    assert_allclose(point.cost, squares(x), rtol=5e-3)
    system = criterion.table.kernel.quadratic(criterion.normal_equations(point), point.x)[0]
    slopes = np.array([(squares(x + h) - squares(x - h)) / 2e-3 for h in steps])
    assert_allclose(-2 * system[:, -1], slopes, atol=0.02 * np.abs(slopes).max())


@pytest.mark.parametrize("is_final", [False, True])
@pytest.mark.parametrize("drift", [0, 0.3])
def test_the_kernel_settles_the_priors_as_any_criterion_does(drift, is_final):
    rows, settings = record(known_model((0.95, 0.5), 2, 2)), Settings.checked()
    y = rows.y + rigs.Dice(0).drift(len(rows), 50, drift)[:, None]
    data = Compressed([sid.Record(rows.u, y)], settings)
    first = ModalError.of(data, data.structure(settings, True), settings)
    fit = first.grown(first.grown(None))
    stopping = first.stopping._replace(tolerance=1e-9) if is_final else None
    ours, general = (kind.settled(fit.criterion, fit, stopping) for kind in (ModalError, Criterion))
    assert_allclose(ours.history, general.history, rtol=1e-9)
    assert_allclose(ours.criterion.weight, general.criterion.weight, rtol=1e-9)
    assert_allclose(ours.criterion.stopping, general.criterion.stopping, rtol=1e-9)
    assert_allclose(ours.evidence.samples, general.evidence.samples, rtol=1e-9)


def test_arrays_of_a_wrong_shape_never_reach_the_kernel():
    stepped, tabulated = tank(), cell()
    (x, _, detail), problem = stepped.point, stepped.criterion._problem
    unknowns, layout = stepped.criterion.table.kernel, tabulated.family.layout
    for call in (
        lambda: problem.evaluate(x[1:], detail.states, False),
        lambda: problem.evaluate(x, detail.states[:, 1:], False),
        lambda: problem.descend((x, detail.states, 1, detail.system, []), (1, 0, 0)),
        lambda: unknowns.quadratic(detail.system[1:], x),
        lambda: unknowns.completed_step(detail.system, x, x[:1]),
        lambda: tabulated.criterion.at(tabulated.point.x[1:]),
        lambda: core.table_coefficients(layout, tabulated.point.x, np.zeros(2), 1),
        lambda: core.table_coefficients((*layout[:3], 1, *layout[4:]), tabulated.point.x, x[:2], 0),
    ):
        with pytest.raises(ValueError, match="inconsistent"):
            call()
