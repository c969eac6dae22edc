"""Results and models as plain data, for JSON."""

import math
from typing import Any

import numpy as np

from .._diagnosis import graphs
from .._diagnosis.findings import Finding
from .._diagnosis.intervals import Intervals, change_limits
from .._diagnosis.parts import changes, parameters
from .._methods.estimate import (
    CurveSupport,
    Estimate,
    GraphSupport,
    Support,
    offsets_of,
    support_of,
)
from .._models.circuits import both_forms
from .._models.eigenform import form_of, unit_of_time, variation_of
from .._models.model import Model
from . import graph_report
from .report import criterion_text


def _plain(value: Any) -> Any:
    """Converts arrays and tuples to lists. JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def model_data(model: Model) -> dict[str, Any]:
    """Returns what describes a model, as plain data."""
    return _plain(
        {
            "inputs": model.input_names,
            "outputs": model.output_names,
            "order": model.order,
            "dt": model.dt,
            "time_unit": unit_of_time(model) or None,
            "time_constants": model.time_constants,
            "dc_gain": model.dc_gain,
            "D": model.D,
            "offset": model.offset,
            "delays": model.delays,
            "hold": model.hold,
            "operating_point": (x := variation_of(model)) and x.operating_point,
            "parameters": parts.values if (parts := form_of(model).parts) else {},
            "knots": model.knots,
            "tables": model.tables,
        }
    )


def table_columns(model: Model, intervals: Intervals) -> dict[str, list[float]]:
    """Returns as columns the knots, each table with its limits, and the time constants, which are
    alike in every row."""
    tables = form_of(model).tables
    assert tables and intervals.tables
    columns = dict[str, Any]()
    for name, values in model.tables.items():
        lower, upper = intervals.tables[name].T
        columns |= {name: values, f"{name} lower": lower, f"{name} upper": upper}
    for k, tau in enumerate(model.time_constants, 1):
        columns[f"time_constant{k}"] = np.full(len(model.knots), tau)
    first = f"knots of {tables.name}" if tables.name in columns else tables.name
    return {name: values.tolist() for name, values in ({first: model.knots} | columns).items()}


def _estimate_data(estimate: Estimate, intervals: Intervals, findings: list[Finding]) -> Any:
    return model_data(estimate.model) | {
        "method": estimate.method,
        "fit_percent": estimate.fit_percent,
        "cost": estimate.cost,
        "termination": estimate.termination.value,
        "termination_message": estimate.termination_message,
        "intervals": {key: x for key, x in vars(intervals).items() if not key.startswith("_")},
        "order_table": [row._asdict() for row in estimate.order_table],
        "findings": [vars(finding) for finding in findings],
    }


def fit_data(estimate: Estimate, intervals: Intervals, findings: list[Finding]) -> dict[str, Any]:
    """Returns the result of a fit to records, as plain data."""
    support = support_of(estimate)
    own = {
        "initial_states": estimate.initial_states,
        "offsets": offsets_of(estimate),
        "rows": support.rows,
        "outliers": np.unique(support.outliers.rows) if support.outliers else [],
    }
    own |= (
        _of_graph(support) if isinstance(support, GraphSupport) else _of_records(support, intervals)
    )
    return dict(_plain(_estimate_data(estimate, intervals, findings) | own))


def _of_graph(support: GraphSupport) -> dict[str, Any]:
    return {
        "prediction_error_rows": 0,
        "criterion": graph_report.criterion_text(support),
        "initial_state": "free",
        "parameters": graphs.parameters(support.graph),
        "network_table": [],
        "changes": [],
    }


def _of_records(support: Support, intervals: Intervals) -> dict[str, Any]:
    parts = support.parts
    return {
        "prediction_error_rows": support.predicted_rows,
        "criterion": criterion_text(support),
        "initial_state": support.start,
        "parameters": parameters(parts) if parts else {},
        "network_table": [
            row._asdict() | {"name": name, "derived": derived}
            for row, name, derived in zip(parts.table, parts.labels, parts.compared, strict=True)
        ]
        if parts
        else [],
        "changes": [
            {
                "before": pair[0],
                "after": pair[1],
                "value": x,
                "interval": change_limits(intervals)[pair],
            }
            for pair, x in (changes(parts) if parts else {}).items()
        ],
    }


def curve_data(estimate: Estimate, intervals: Intervals, findings: list[Finding]) -> dict[str, Any]:
    """Returns the result of a curve's fit, as plain data."""
    support: CurveSupport = support_of(estimate)
    leads = form_of(estimate.model).leads
    own: dict[str, Any] = {
        "rows": len(support.curve),
        "errors": "relative" if support.is_relative else "absolute",
        "worst_error": support.worst_error,
        "inductance": support.inductance,
        "inductor_resistance": leads and leads.resistance,
        "foster": None,
        "cauer": None,
    }
    own |= {circuit.form: vars(circuit) for circuit in both_forms(estimate.model) or ()}
    return dict(_plain(_estimate_data(estimate, intervals, findings) | own))
