"""Looks for trading-day and Easter effects in monthly or quarterly series."""

from collections.abc import Iterator

import numpy as np

from ..._core.changes import Change, Easter, WorkingDays
from ..._numerics.linalg import Array
from ..auxiliary_regressions import added_variable_test
from ..calendar_terms import are_spanned, calendar_terms
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotAxis, PlotHints
from ..impact import consequences
from ..outcomes import AsymptoticCheck, most_significant
from ..view import View, whole_of

# By the type of change and whether it has several columns: the cause in words, and the label of the
# plot's horizontal axis.
CAUSES: dict[tuple[type, bool], tuple[str, str]] = {
    (Easter, False): ("the date of Easter", "Easter regressor (deviation from the seasonal mean)"),
    (WorkingDays, False): ("the number of working days", "working days in excess of the average"),
    (WorkingDays, True): ("the number of each day of the week", "fitted day-of-the-week effect"),
}


def _lacking(view: View) -> dict[Change, Array]:
    """Return the values of the calendar regressors that the model does not have yet."""
    terms = calendar_terms(view.context)
    own = [each.values[-view.n :] for each in view.regressors]
    if not own:
        return terms
    columns = np.column_stack(own)
    lacking = {change: x for change, x in terms.items() if not are_spanned(x[-view.n :], columns)}
    each_day = WorkingDays("M", contrasts=6)
    if each_day in lacking and WorkingDays("M") not in lacking:
        lacking[WorkingDays("M", contrasts=5)] = lacking.pop(each_day)[:, :5]
    return lacking


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    view = whole_of(context)
    null = "The mean depends neither on the working days nor on Easter"
    patterns = map(view.filtered, _lacking(view).values())
    yield from most_significant(
        added_variable_test(view, pattern, "calendar", null) for pattern in patterns
    )


def candidates(view: View) -> Iterator[Candidate]:
    terms = _lacking(view)
    for change, values in terms.items():
        added = view.add(view.filtered(values))
        cause, label = CAUSES[type(change), values.shape[1] > 1]
        # Several contrasts are shown by their fitted effect.
        axis = values[-view.n :, 0] if values.shape[1] == 1 else added.explained[:, 0]
        yield Candidate(
            kind="calendar",
            series=view.name,
            evidence=f"The mean of {view.name} depends on {cause}",
            change=change,
            increase=added.increase,
            coefficients=values.shape[1],
            alternatives=len(terms),
            columns=added.columns,
            explained=added.explained,
            shown=PlotHints(PlotAxis(label, axis)),
        )


FAULT = Fault(
    "calendar",
    "seasonal",
    "The mean equation omits a calendar effect",
    "a calendar effect",
    Part.MEAN,
    checks,
    candidates,
    consequences(
        "The omitted effect inflates the residual variance, and can appear as serial correlation.",
        "Forecasts that ignore it miss a variation that is known in advance.",
    ),
    min_df_resid=30,
)
