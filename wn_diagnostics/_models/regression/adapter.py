"""Reads the residuals of statsmodels' OLS, WLS, GLS and GLSAR."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_toeplitz
from statsmodels.regression.linear_model import GLS, GLSAR, WLS, RegressionResults
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.tsa.stattools import acovf

from ..._core import ModelInfo, Residuals
from ..._core.refit import Refit
from ..._numerics.linalg import Array
from ..._utility.exceptions import MissingDataError
from ..shared.lagged_regression import (
    NO_LAGS,
    autoregressive_refit,
    filtered_refit,
    responses_of,
    with_own_lags,
)
from ..shared.least_squares import LeastSquares, stacked_lags
from ..shared.one_step import autoregressive_responses
from ..shared.own_lags import OwnLags, find_own_lags, lag_columns
from ..shared.reading import (
    MeanOnly,
    check_inexact,
    labels,
    presample_notes,
    require_data,
    splice_warnings,
    weight_warnings,
    with_exact_zeros,
)
from ..shared.refusals import refusal
from . import formula, glm_adapter
from .glm_adapter import read_robust

GIVEN_RHO = (
    "The AR coefficients were given, not estimated by iterative_fit, so no degrees of freedom "
    "were subtracted for them."
)
# A GLSAR's AR coefficients count as estimated if n times their squared distance from the
# Yule-Walker solution is below this. If the user supplied them, that quantity is roughly chi-square
# even when they are the true values, and so is seldom this small.
YULE_WALKER_GAP = 0.05


def _regression(results: Any) -> Residuals:
    model = results.model
    if isinstance(model, QuantReg):
        return read_robust(results)
    if not isinstance(model, WLS | GLS) or getattr(results, "regularized", False):
        raise refusal(results)
    require_data(model.endog, model.wexog)
    design = np.asarray(model.wexog)
    resid = np.reshape(results.wresid, (len(design), -1))
    if np.isnan(resid).all():
        raise MissingDataError(
            "Every residual is NaN because the regression's data have missing values. "
            "Fill them, or fit a state-space model such as SARIMAX, which keeps the gaps. "
            'If only the first rows are missing, as after shift(), pass missing="drop".'
        )
    n, p = resid.shape
    check_inexact(resid, model.wendog, model.endog_names)
    resid = with_exact_zeros(resid, model.wendog)
    own = find_own_lags(model.endog, model.exog)
    estimates_rho = isinstance(model, GLSAR) and _estimated_rho(results)
    sd = _error_sd(model)
    weights = None if sd is None or (not np.ptp(sd) and sd[0, 0] == 1) else 1 / sd
    residuals = Residuals(
        resid,
        **labels(model, n),
        regressors=design,
        notes=presample_notes(len(model.endog) - n),
        model=ModelInfo(
            label=type(model).__name__,
            family="OLS",
            specification=formula.describe(results, lag_columns(own), weights, estimates_rho),
            spec={"trend": "c" if model.k_constant else "n", "lags": own.plain_lags if own else []},
            endog=model.endog,
            response=np.reshape(model.wendog, (n, p)),
            warnings=splice_warnings(model) + weight_warnings(getattr(model, "weights", 1)),
            estimator=MeanOnly(partial(LeastSquares, resid, resid, design, np.zeros((0, p)))),
        ),
    )
    if own is not None:
        residuals = _with_lags(residuals, results, own)
    if not isinstance(model, GLSAR):
        return residuals if own else replace(residuals, notes=(*residuals.notes, NO_LAGS))
    if estimates_rho:
        return _with_estimated_ar_errors(residuals, results, own)
    return replace(residuals, notes=(*residuals.notes, GIVEN_RHO))


def _error_sd(model: Any) -> Array | None:
    """Return the (n, 1) standard deviations that a fit assumes; None for correlated errors."""
    if isinstance(model, GLSAR) or (isinstance(model, GLS) and np.ndim(model.sigma) == 2):
        return None
    roots = np.ravel(model.whiten(np.ones(len(model.endog))))
    # An observation with zero weight has a zero residual, so its scale is arbitrary.
    return 1 / np.where(roots > 0, roots, roots.max())[:, None]


def _with_lags(residuals: Residuals, results: Any, own: OwnLags) -> Residuals:
    model = results.model
    coefs = own.coefs(results.params)
    design = np.asarray(model.wexog)
    sd = _error_sd(model)
    refit: Callable[[], Refit]
    if sd is not None and np.ptp(model.whiten(np.ones(len(sd)))) == 0:
        refit = partial(autoregressive_refit, np.reshape(model.wendog, (-1, 1)), design, own)
    else:
        # The GLS transformation is a linear filter, so it turns lags of y into lags of the
        # transformed y, and the transformed regression is an autoregression too.
        responses = responses_of(own, coefs, design.shape)
        refit = partial(filtered_refit, residuals.values, design, responses, sd)
    return with_own_lags(residuals, own, coefs=coefs, estimator=MeanOnly(refit))


def _estimated_rho(results: Any) -> bool:
    if history := getattr(results, "history", None):
        return len(history["rho"]) > 1
    if results.cov_type == "nonrobust":
        return False
    # A fit with a robust covariance has no history, so check the Yule-Walker equations instead.
    model = results.model
    errors = model.endog - model.exog @ results.params
    cov = acovf(errors, adjusted=True, nlag=model.order)
    gap = solve_toeplitz(cov[:-1], cov[1:]) - np.ravel(model.rho)
    return bool(np.any(model.rho) and len(errors) * gap @ gap < YULE_WALKER_GAP)


def _with_estimated_ar_errors(residuals: Residuals, results: Any, own: OwnLags | None) -> Residuals:
    model = results.model
    order = int(model.order)
    errors = (model.endog - model.exog @ results.params)[:, None]
    design = np.hstack([model.wexog, stacked_lags(errors, order)])
    responses = np.zeros(design.shape)
    if own is not None:
        responses = responses_of(own, own.coefs(results.params), design.shape)
    responses[:, -order:] = autoregressive_responses(
        np.ravel(model.rho), np.eye(order), len(design)
    )
    counts = dict(residuals.model.lag_counts)
    for lag in range(1, order + 1):
        counts[lag] = counts.get(lag, 0) + 1
    info = replace(
        residuals.model,
        order=max(order, residuals.model.order),
        lag_counts=counts,
        estimator=MeanOnly(partial(filtered_refit, residuals.values, design, responses)),
    )
    return replace(residuals, model_df=residuals.model_df + order, regressors=design, model=info)


ADAPTERS = glm_adapter.ADAPTERS | {RegressionResults: _regression}
