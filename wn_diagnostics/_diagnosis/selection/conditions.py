"""The conditions that a changed model must satisfy, whatever the fault and the model.

1. Its regressors have full rank, and its standard errors are finite.
2. It keeps the user's observations, options and series.
3. A volatility model gets no dummies for outliers or steps.
4. A lag far beyond the model's order needs a season that explains it, or decisive evidence.

The check of a condition returns the reason why it does not hold, as a clause, or None if it holds.
"""

from typing import Any

import numpy as np

from ..._core import ModelInfo, Residuals, changes
from ..._models.shared.rebuild import lost_part
from ..._models.shared.standard_errors import has_undefined_standard_errors
from ..._numerics.linalg import TINY, Array
from ..advice import specification_of
from ..fault import DECISIVE, Candidate
from ..view import SPANNED, View

# A lag counts as far if it exceeds the model's order by more than this (a year of monthly data).
FAR = 12


def _regressors(model: ModelInfo, design: Array | None) -> Array:
    """Return the regressors, scaled to unit length, after the differences that the model takes."""
    spec = specification_of(model)
    lags = []
    if design is None or design.ndim > 2:
        columns = [each.values for each in spec.regressors()]
        if not columns:
            return np.empty((0, 0))
        design = np.column_stack(columns)
        design = design - np.nanmean(design, 0) if spec.has_constant else design
        lags = [1] * spec.differences + [model.period or 1] * spec.seasonal_differences
    design = design / np.maximum(np.sqrt(np.nansum(design**2, 0)), TINY)
    for lag in lags:
        design = design[lag:] - design[:-lag]
    return design[np.isfinite(design).all(1)]


def _redundant_regressors(model: ModelInfo, design: Array | None) -> int:
    """Return the number of regressors less their rank."""
    x = _regressors(model, design)
    return x.shape[1] - int(np.linalg.matrix_rank(x, SPANNED**2)) if x.size else 0


def defect_of_fit(view: View, new: Residuals, results: Any) -> str | None:
    """Return why the new fit is unusable (collinearity or infinite standard errors), or None.

    This is condition 1 of the module docstring. Collinearity counts only if the change added to it.
    """
    if redundant := _redundant_regressors(new.model, new.regressors):
        old = view.context.residuals
        before = _redundant_regressors(view.model, None if old.model.members else old.regressors)
        return "its regressors were collinear" if redundant > before else None
    # Least squares has finite standard errors at full rank, and those of a large VAR are costly.
    if new.model.response is None and has_undefined_standard_errors(results):
        return "its standard errors were not finite"
    return None


def option_lost_in_refit(view: View) -> str | None:
    """Return the option of the user's fit that a refit would lose, or None (condition 2)."""
    return lost_part(view.specification)


def needs_consent(candidate: Candidate, view: View, drop_rows: bool) -> str | None:
    """Return why `repair` may not make this change to the user's data, or None (condition 2).

    `diagnose` still advises changes that drop observations, or difference or cumulate a system.
    """
    change = candidate.change
    if isinstance(change, changes.DropEarlier) and not drop_rows:
        return "it would drop the earlier observations, which needs drop_rows=True"
    sums = isinstance(change, changes.Cointegrate) and not view.specification.differences
    if view.is_in_system and (sums or isinstance(change, changes.Difference)):
        return "only you know whether the series are differences"
    return None


def dummies_in_volatility_model(candidate: Candidate, view: View) -> str | None:
    """Return an objection if the change adds dummies to a volatility model (condition 3).

    Dummies for the largest returns remove them from the tail of the fitted distribution, from which
    value at risk is computed. Also, arch cannot forecast without the future values of a dummy.
    """
    if view.has_own_distribution and isinstance(candidate.change, changes.Dummies):
        return "dummies would distort a volatility model's tail and keep it from forecasting"
    return None


def adds_unexplained_far_lag(candidate: Candidate, view: View) -> bool:
    """Whether the change adds a lag far beyond the model's order that no season explains."""
    change = candidate.change
    order = view.model.order
    if not isinstance(change, changes.AddLag) or change.lag <= order + FAR:
        return False
    # In a multiplicative seasonal model, the seasonal and ordinary lag polynomials together have
    # terms within `order` lags of one or two seasonal periods.
    seasons = [k * period for period in view.context.periods for k in (1, 2)]
    return all(abs(change.lag - season) > max(order, 1) for season in seasons)


def unexplained_far_lag(candidate: Candidate, view: View) -> str | None:
    """Return an objection to a distant lag that is neither seasonal nor decisive (condition 4).

    Among hundreds of lags, one is often significant by chance. The evidence must be decisive both
    in the residuals and, as `trials.required_increase` ensures, in the trial fit.
    """
    if not adds_unexplained_far_lag(candidate, view) or candidate.net_increase(view.n) > DECISIVE:
        return None
    return "no seasonal period explains so distant a lag, and its correlation may be due to chance"


def objection_to(candidate: Candidate, view: View) -> str | None:
    """Check the conditions that need no fit. A change that breaks one gets no code."""
    return dummies_in_volatility_model(candidate, view) or unexplained_far_lag(candidate, view)
