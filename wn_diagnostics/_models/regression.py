"""statsmodels' single-equation regressions: AutoReg, ARDL, UECM, OLS, WLS, GLS and GLSAR."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import GLS, GLSAR, WLS, RegressionResults
from statsmodels.tsa.ar_model import AutoRegResults
from statsmodels.tsa.ardl import UECM

from .._exceptions import MissingDataError, UnsupportedInputError
from .._numerics.linalg import Array
from .._refit.least_squares import LeastSquares, stacked_lags
from .._refit.one_step import OneStep, autoregressive_responses
from .._residuals import ModelInfo, Residuals
from .common import OTHER_DATA, MeanOnly, labels, require_data, splice_warnings, startup_notes


def _find_lags(design: Array, lags: Array) -> tuple[Array, Array]:
    """Which regressors are lags or lagged differences of y, and their map from the lags."""
    order = lags.shape[1]
    candidates = np.hstack([np.eye(order), (np.eye(order) - np.eye(order, k=-1))[:, :-1]])
    series = lags @ candidates
    found = {}
    for j, column in enumerate(design.T):
        same = np.flatnonzero((series == column[:, None]).all(0))
        if len(same):
            found[j] = same[0]
    return np.array(list(found), dtype=int), candidates[:, list(found.values())]


def _autoreg(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog, model._x)
    design, params = np.asarray(model._x), np.asarray(results.params)
    # Older statsmodels gives a UECM level-sized residuals, so they are recomputed.
    resid = np.reshape(model._y, (-1, 1)) - design @ params[:, None]
    error_correction = isinstance(model, UECM)
    ar_lags = list(model.ar_lags or [])
    n, order = len(resid), max([*ar_lags, int(error_correction)])
    y = np.reshape(model.endog, (-1, 1))[-n - order :].astype(float)
    lag_columns, lag_map = _find_lags(design, stacked_lags(y, order))
    coefs = lag_map @ params[lag_columns, None] + error_correction * np.eye(order, 1)
    record = Residuals(
        resid,
        **labels(model, n),
        regressors=design,
        notes=startup_notes(len(model.endog) - n),
        model=ModelInfo(
            label=f"{type(model).__name__}({order})",
            order=order,
            family="AutoReg" if len(ar_lags) == order else "other",
            fitted=False,
            period=model.period if model.seasonal else None,
            warnings=splice_warnings(model),
        ),
    )
    if "different dataset" in getattr(results, "_summary_text", ""):
        return record._with_note(OTHER_DATA, "model")
    fixed = np.delete(design, lag_columns, 1)
    estimator = MeanOnly(partial(LeastSquares, y, resid, fixed, coefs, lag_map))
    counts = dict.fromkeys(ar_lags, 1)
    info = replace(record.model, fitted=True, lag_counts=counts, coefs=coefs, estimator=estimator)
    return replace(record, model_df=len(lag_columns), model=info)


def _regression(results: Any) -> Residuals:
    model = results.model
    if not isinstance(model, WLS | GLS):
        raise UnsupportedInputError(
            f"{type(model).__name__} is not fitted by least squares, so its degrees of freedom "
            "are unknown. Pass its residuals as an array, with model_df."
        )
    require_data(model.endog, model.wexog)
    resid, design = np.reshape(results.wresid, (len(model.wexog), -1)), np.asarray(model.wexog)
    if np.isnan(resid).all():
        raise MissingDataError(
            "Every residual is NaN because the regression's data have missing values. "
            "Fill them, or fit a state-space model such as SARIMAX, which keeps the gaps."
        )
    n, p = resid.shape
    record = Residuals(
        resid,
        **labels(model, n),
        regressors=design,
        notes=startup_notes(len(model.endog) - n),
        model=ModelInfo(
            label=type(model).__name__,
            warnings=splice_warnings(model),
            estimator=MeanOnly(partial(LeastSquares, resid, resid, design, np.zeros((0, p)))),
        ),
    )
    if not isinstance(model, GLSAR):
        note = (
            "model_df = 0 assumes that no regressor is a lag of the dependent variable. "
            'If one is, use method="lm" or pass model_df.'
        )
    elif not getattr(results, "history", {}).get("params"):
        note = "The AR coefficients were given, not estimated by iterative_fit, so model_df = 0."
    else:
        return _with_estimated_ar_errors(record, results)
    return record._with_note(note, "model")


def _with_estimated_ar_errors(record: Residuals, results: Any) -> Residuals:
    model = results.model
    order, n = int(model.order), len(record.values)
    errors = (model.endog - model.exog @ results.params)[:, None]
    design = np.hstack([model.wexog, stacked_lags(errors, order)])
    responses = np.zeros((n, design.shape[1]))
    responses[:, -order:] = autoregressive_responses(np.ravel(model.rho), np.eye(order), n)
    refit = partial(OneStep, record.values, design[:, None], responses[:, None, None])
    counts = dict.fromkeys(range(1, order + 1), 1)
    info = replace(record.model, order=order, lag_counts=counts, estimator=MeanOnly(refit))
    return replace(record, model_df=order, regressors=design, model=info)


ADAPTERS = {AutoRegResults: _autoreg, RegressionResults: _regression}
