"""Re-estimates a model without its cluster of outliers.

Leaving the outliers out of the statistic is not enough. They also distort the estimates, which
makes the other residuals of a correct model autocorrelated.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from statsmodels.tsa.vector_ar.var_model import VAR

from ..._core import Residuals, cached, subsample_of
from ..._core.changes import Dummies, Event
from ..._core.derived import Derived
from ..._numerics.linalg import Array
from ..._tables.dates import label_text
from ..._utility.exceptions import DataError, ResourceLimitError
from ..._utility.parallel import quietly
from .. import read
from ..panel.adapter import join
from ..prepare import get_residuals
from ..shared.rebuild import changed_model, fit_of, lost_part
from .detection import outlier_cluster
from .state_space import has_filter, with_gaps

# The dummies must leave at least this share of the residual degrees of freedom.
LEAST_KEPT = 0.5


def _with_later_observations(residuals: Residuals, rows: Array, seasonal: bool = True) -> Array:
    """Return these observations and the later ones that have them as lagged regressors."""
    lags = [*range(residuals.model.order + 1), *(residuals.model.lag_counts if seasonal else ())]
    covered = np.unique(np.add.outer(rows, lags))
    return covered[covered < len(residuals.values)]


def _at_the_mean(residuals: Residuals, rows: Array) -> Residuals:
    """Set these residuals to the mean of the others, as dummies would in a model of the mean."""
    values = residuals.values.copy()
    means = np.nanmean(np.delete(values, rows, 0), 0)
    values[rows] = np.where(np.isnan(values[rows]), np.nan, means)
    return replace(residuals, values=values, _origin=None)


def _reduced_form(residuals: Residuals, rows: Array) -> Residuals:
    """Fit the reduced-form VAR with dummies, since statsmodels' structural VAR accepts none."""
    assert residuals.regressors is not None
    n, p = residuals.values.shape
    order = residuals.model.order
    dummies = np.equal.outer(np.arange(n), rows)
    fixed = np.hstack(
        [residuals.regressors[:, : residuals.regressors.shape[1] - order * p], dummies]
    )
    model = VAR(residuals.model.endog, exog=np.pad(fixed, [(order, 0), (0, 0)]))
    return read(model.fit(order, trend="n"))


def _with_dummies(residuals: Residuals, rows: Array) -> Residuals | None:
    spec = residuals.model.specification
    # With ARMA errors the regressors are filtered, so a dummy does not set its residual to zero.
    if spec is None or spec.polynomials is not None or residuals.regressors is None:
        return None
    n = len(residuals.values)
    rows = _with_later_observations(residuals, rows)
    if len(rows) > (1 - LEAST_KEPT) * (n - residuals.regressors.shape[-1]):
        return None
    events = [Event("pulse", label_text(residuals.index[row]), row - n) for row in rows.tolist()]
    changed = changed_model(spec, Dummies(tuple(events)))
    if changed is None or lost_part(spec):
        return _reduced_form(residuals, rows) if residuals.model.family == "VAR" else None
    with quietly():
        return read(fit_of(changed))


def _of_panel(residuals: Residuals, panel: Any, rows: Array) -> Residuals | None:
    members = {}
    for name, member, shared in zip(residuals.names, panel.records, panel.rows, strict=True):
        members[name] = _without(member, shared[rows])
        if members[name] is None:
            return None
    return join(members, named=True)


def _of_subsample(part: Derived, rows: Array) -> Residuals | None:
    """Remove the outliers from residuals that cover only a part of the fit's sample."""
    source = cast(Residuals, part.source)
    kept = np.arange(len(source.values))[part.rows]
    whole = _without(source, kept[rows])
    return None if whole is None else subsample_of(whole, kept)


def _without(residuals: Residuals, rows: Array) -> Residuals | None:
    model = residuals.model
    if model.has_variance:
        return None
    if isinstance(model.estimator, Derived) and model.estimator.matrices is None and model.fitted:
        return _of_subsample(model.estimator, rows)
    if hasattr(model.estimator, "records"):
        return _of_panel(residuals, model.estimator, rows)
    # Also remove the next observations, up to the model's order. A fit that is distorted by a crash
    # may predict the rebound from it, so that the rebound does not look like an outlier.
    rows = _with_later_observations(residuals, rows, seasonal=False)
    if has_filter(residuals):
        return with_gaps(residuals, rows)
    if model.fitted:
        return _with_dummies(residuals, rows)
    is_estimated = residuals.model_df or residuals.refit is not None
    return (
        None if is_estimated else _at_the_mean(residuals, _with_later_observations(residuals, rows))
    )


@cached
def without_outlier_cluster(residuals: Residuals) -> Residuals | None:
    """Return the residuals of the model re-estimated without its cluster of outliers.

    They have the same dates and series. The residuals of the outliers equal the mean, as if each
    had a dummy. The result is None if there is no cluster, or if the model accepts neither dummies
    nor missing values.
    """
    rows = outlier_cluster(residuals)
    if not len(rows):
        return None
    try:
        found = _without(residuals, rows)
        if found is None or found.values.shape != residuals.values.shape:
            return None
        # Keep what the caller may have set, such as the horizon, which the new fit does not know.
        stated = ("label", "warnings", "horizon", "named_periods", "series_df")
        model = replace(found.model, **{name: getattr(residuals.model, name) for name in stated})
        labels = {"names": residuals.names, "index": residuals.index, "notes": residuals.notes}
        found = replace(found, model=model, model_df=residuals.model_df, **labels)
        return get_residuals(found, missing="pairwise")
    except (DataError, ResourceLimitError, np.linalg.LinAlgError):
        # The remaining observations cannot support the fit or a test, as when the fit is exact.
        return None
