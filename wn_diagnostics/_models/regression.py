"""statsmodels' single-equation regressions: autoregressions, least squares, GLM and robust."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_toeplitz
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.regression.linear_model import GLS, GLSAR, WLS, RegressionResults
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.robust_linear_model import RLMResults
from statsmodels.tsa.ar_model import AutoRegResults
from statsmodels.tsa.ardl import UECM
from statsmodels.tsa.stattools import acovf

from .._exceptions import DataError, MissingDataError, UnsupportedInputError
from .._numerics.linalg import Array, column_basis, partial_out
from .._refit.least_squares import LeastSquares, stacked_lags
from .._refit.one_step import OneStep, autoregressive_responses
from .._residuals import ModelInfo, Residuals
from .common import (
    OTHER_DATA,
    MeanOnly,
    check_inexact,
    converged,
    convergence_notes,
    labels,
    periods,
    require_data,
    splice_warnings,
    startup_notes,
)

NO_LAGS = (
    "model_df = 0 assumes that no regressor is a lag of the dependent variable. "
    'If one is, use method="lm" or pass model_df.'
)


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


def _deterministic_periods(model: Any) -> list[Any]:
    terms = getattr(getattr(model, "_deterministics", None), "terms", ())
    return [getattr(term, "period", None) for term in terms]


def _autoreg(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog, model._x)
    design, params = np.asarray(model._x), np.asarray(results.params)
    if design.shape[1] != len(params):
        raise DataError(
            "The fit's coefficients do not match its regressors: in this version of statsmodels, "
            "apply() and append() of an ARDL lose its lags. Upgrade statsmodels, or fit again."
        )
    # Older statsmodels gives a UECM level-sized residuals, so they are recomputed.
    resid = np.reshape(model._y, (-1, 1)) - design @ params[:, None]
    check_inexact(resid, model.endog, model)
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
            family="AutoReg",
            spec={"trend": model.trend, "lags": ar_lags},
            endog=model.endog,
            response=np.reshape(model._y, (-1, 1)),
            fitted=False,
            **periods(model.period if model.seasonal else None, *_deterministic_periods(model)),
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


def _lags_among(model: Any) -> list[int]:
    """The lags of the dependent variable that the user has put among the regressors."""
    y, x = np.reshape(model.endog, (len(model.endog), -1))[:60, :1], model.exog[:60]
    return [k for k in range(1, len(y) // 2) if (x[k:] == y[:-k]).all(0).any()]


def _regression(results: Any) -> Residuals:
    model = results.model
    if isinstance(model, QuantReg):
        return _robust(results)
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
    check_inexact(resid, model.wendog, model)
    record = Residuals(
        resid,
        **labels(model, n),
        regressors=design,
        notes=startup_notes(len(model.endog) - n),
        model=ModelInfo(
            label=type(model).__name__,
            family="OLS",
            spec={"trend": "c" if model.k_constant else "n", "lags": _lags_among(model)},
            endog=model.endog,
            response=np.reshape(model.wendog, (n, p)),
            warnings=splice_warnings(model),
            estimator=MeanOnly(partial(LeastSquares, resid, resid, design, np.zeros((0, p)))),
        ),
    )
    if not isinstance(model, GLSAR):
        note = NO_LAGS
    elif not _estimated_rho(results):
        note = "The AR coefficients were given, not estimated by iterative_fit, so model_df = 0."
    else:
        return _with_estimated_ar_errors(record, results)
    return record._with_note(note, "model")


def _estimated_rho(results: Any) -> bool:
    if history := getattr(results, "history", None):
        return len(history["rho"]) > 1
    if results.cov_type == "nonrobust":
        return False
    # A robust covariance loses the history. Estimates show by solving the Yule-Walker equations.
    model = results.model
    errors = model.endog - model.exog @ results.params
    cov = acovf(errors, adjusted=True, nlag=model.order)
    gap = solve_toeplitz(cov[:-1], cov[1:]) - np.ravel(model.rho)
    return bool(np.any(model.rho) and len(errors) * gap @ gap < 0.05)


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


def _linearized(results: Any, resid: Array, design: Array, note: str, **info: Any) -> Residuals:
    """A regression by another loss than least squares, which stands in for it in the draws."""
    model, resid = results.model, np.reshape(resid, (-1, 1))
    centred = partial_out(resid, column_basis(design))
    return Residuals(
        resid,
        **labels(model, len(resid)),
        regressors=design,
        notes=[note, NO_LAGS, *convergence_notes(results)],
        model=ModelInfo(
            type(model).__name__,
            family="regression",
            warnings=splice_warnings(model),
            estimator=MeanOnly(partial(LeastSquares, centred, centred, design, np.zeros((0, 1)))),
            converged=converged(results),
            endog=model.endog,
            **info,
        ),
    )


def _robust(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog, model.exog)
    resid = model.endog - model.exog @ results.params
    check_inexact(resid, model.endog, model)
    note = "Estimation is allowed for as if by least squares; the fit's own loss is ignored."
    return _linearized(
        results, resid, model.exog, note, distribution="unspecified", spec={"trend": None}
    )


def _glm(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog, model.exog, results.mu)
    mu, family = np.asarray(results.mu), model.family
    check_inexact(model.endog - mu, model.endog, model)
    weights = np.sqrt(family.weights(mu) * model.var_weights * model.n_trials)
    name = type(family).__name__.replace("Gaussian", "Normal")
    note = "These are Pearson residuals."
    design, spec = model.exog * weights[:, None], {"trend": "c" if model.k_constant else "n"}
    return _linearized(results, results.resid_pearson, design, note, distribution=name, spec=spec)


ADAPTERS = {
    AutoRegResults: _autoreg,
    RegressionResults: _regression,
    RLMResults: _robust,
    GLMResults: _glm,
}
