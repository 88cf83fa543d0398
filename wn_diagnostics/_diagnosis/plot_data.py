"""Collects the arrays for a report's plot, so that a stored report can draw it without the fit."""

from math import ceil
from typing import Any

import numpy as np

from .._methods.distribution import qq
from .._methods.norm import MAX_PLOTTED
from .._tables.dates import axis_of
from .context import Context
from .selection.evaluated import EvaluatedCandidate
from .view import view_of


def plot_data_of(
    context: Context, selected: EvaluatedCandidate | None, verdict: str
) -> dict[str, Any]:
    """Return what the plot shows: the series that the finding names, and the evidence."""
    residuals = context.residuals
    serial = next(each for each in context.outcomes if each.section == "serial")
    view = view_of(context, serial.series) if selected is None else selected.view
    column = residuals.names.index(view.name)
    rows = axis_of(residuals.index)
    values = residuals.values[:, column]
    shown = slice(None, None, ceil(len(rows) / MAX_PLOTTED))
    plot_data: dict[str, Any] = {
        "name": view.name,
        "verdict": verdict,
        "rows": rows[shown].copy(),
        "values": values[shown].copy(),
        "marks": {},
        "qq": qq(residuals, column, not residuals.model.has_variance),
    }
    if selected is None:
        return plot_data

    each = selected.candidate
    for name, marked in {
        "break": list(each.shown.steps),
        "outliers": list(each.shown.points),
    }.items():
        if marked:
            plot_data["marks"][name] = rows[marked], values[marked]
    if each.explained is not None and each.columns is not None and not each.shown.points:
        # Add back the part that the model's own regressors would absorb, so that the curve follows
        # the plotted residuals.
        curve = each.explained[:, 0] + np.nan_to_num(values) - view.errors[:, 0]
        plot_data["explained"] = curve[shown].copy()
    if each.variances is not None:
        scale = np.sqrt(np.nanmean(values**2 / each.variances))
        plot_data["spread"] = (scale * np.sqrt(each.variances))[shown]
    if each.shown.against is not None:
        plot_data["against"] = (
            each.shown.against.label,
            np.array(each.shown.against.values[shown], dtype=float),
        )
    if each.shown.drift is not None:
        plot_data["drift"] = each.shown.drift.parameter, each.shown.drift.path[shown].copy()
    return plot_data
