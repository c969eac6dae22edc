"""The criteria whose iterations run in the kernel, each against an oracle."""

from dataclasses import replace

import cells
import drawings
import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose

import symid_fast as sid
from symid_fast._base.native import core
from symid_fast._methods import pipeline
from symid_fast._methods.dataset import Dataset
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
    system = criterion.equations(point).system
    pull = (
        system[:n, -1]
        - system[:n, n:-1] @ np.linalg.lstsq(system[n:, n:-1], system[n:, -1], rcond=None)[0]
    )
    slopes = np.array([(squares(x + h) - squares(x - h)) / 2e-3 for h in steps])
    assert_allclose(-2 * pull, slopes, atol=0.02 * np.abs(slopes).max())


def test_arrays_of_a_wrong_shape_never_reach_the_kernel():
    stepped, tabulated = tank(), cell()
    (x, _, (own,), _), criterion = stepped.point, stepped.criterion
    layout, foreign = tabulated.family.layout, tabulated.point.detail
    rows = criterion.family.stepper.rows(criterion.data.steps[0][0])
    for call in (
        lambda: criterion.solver.evaluate(x[1:], [own], False, False),
        lambda: criterion.solver.descend(foreign, criterion.stopping),
        lambda: criterion.solver.equations(foreign, [], True),
        lambda: criterion.kernel.outputs(x[1:], own[:, 0], 0, rows, False),
        lambda: criterion.kernel.outputs(x, own[:, 0], 2, rows, False),
        lambda: tabulated.criterion.at(tabulated.point.x[1:]),
        lambda: core.table_coefficients(layout, tabulated.point.x, np.zeros(2), 1),
        lambda: core.table_coefficients(layout._replace(features=1), tabulated.point.x, x[:2], 0),
    ):
        with pytest.raises(ValueError, match="inconsistent"):
            call()
