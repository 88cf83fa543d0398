"""Reads the residuals of statsmodels' GLM, discrete and robust regressions.

The bootstrap approximates their estimators by weighted least squares.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.discrete import discrete_model as discrete
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.robust.robust_linear_model import RLMResults

from ..._core import ModelInfo, Residuals
from ..._core.specification import Specification
from ..._numerics.linalg import Array, column_basis, partial_out
from ..._utility.exceptions import DataError
from ..shared.lagged_regression import (
    NO_LAGS,
    autoregressive_refit,
    filtered_refit,
    responses_of,
    with_own_lags,
)
from ..shared.least_squares import LeastSquares
from ..shared.own_lags import OwnLags, find_own_lags, lag_columns
from ..shared.reading import (
    MeanOnly,
    check_inexact,
    converged,
    labels,
    require_data,
    splice_warnings,
    weight_warnings,
    with_exact_zeros,
)
from ..shared.refusals import refusal
from . import formula

# The floor on the square root of a weight, as a share of the largest. An observation that is
# predicted with certainty would have zero weight and an infinite standard deviation.
LEAST_ROOT_WEIGHT = 1e-8

PENALIZED = (discrete.L1CountResults, discrete.L1BinaryResults)


def _static_residuals(
    results: Any, resid: Array, response: Array, design: Array, note: str, **info: Any
) -> Residuals:
    """Return the residuals of a regression whose regressors do not depend on past errors.

    `response` is the dependent variable in the units of the residuals.
    """
    model = results.model
    resid = np.reshape(resid, (-1, 1))
    if not (np.isfinite(resid).all() and np.isfinite(design).all()):
        raise DataError(
            "The fit has residuals that are not finite. Look for missing values in its data, or "
            "for a regressor that predicts some outcomes perfectly, and fit it again."
        )
    resid = with_exact_zeros(resid, response)
    centred = partial_out(resid, column_basis(design))
    rows = labels(model, len(resid))
    return Residuals(
        resid,
        # A binomial response may have a second column, of failures.
        names=rows["names"][:1],
        index=rows["index"],
        regressors=design,
        notes=[note],
        model=ModelInfo(
            type(model).__name__,
            family="regression",
            warnings=splice_warnings(model) + weight_warnings(getattr(model, "iweights", 1)),
            estimator=MeanOnly(partial(LeastSquares, centred, centred, design, np.zeros((0, 1)))),
            converged=converged(results),
            endog=model.endog,
            **info,
        ),
    )


def read_robust(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog, model.exog)
    resid = model.endog - model.exog @ results.params
    check_inexact(resid, model.endog, model.endog_names)
    own = find_own_lags(model.endog, model.exog)
    note = (
        "The tests allow for estimation as if the model were fitted by least squares; its own "
        "loss function is ignored."
    )
    spec = {"trend": None, "lags": own.plain_lags if own else []}
    info = {
        "distribution": "unspecified",
        "spec": spec,
        # A robust fit centres the residuals at a robust location, so their mean is not tested.
        "specification": Specification(has_constant=True),
    }
    residuals = _static_residuals(results, resid, model.endog, model.exog, note, **info)
    if own is None:
        return replace(residuals, notes=(*residuals.notes, NO_LAGS))
    y = np.reshape(model.endog, (-1, 1)).astype(float)
    estimator = MeanOnly(partial(autoregressive_refit, y, model.exog, own))
    return with_own_lags(residuals, own, coefs=own.coefs(results.params), estimator=estimator)


def _lags_of_any_scale(y: Array, design: Array) -> tuple[OwnLags, Array] | None:
    """Return the lags of y, log(y) or log(1 + y) among the regressors, and that form of y."""
    forms = [y]
    if y.min() > 0:
        forms.append(np.log(y))
    if y.min() >= 0:
        forms.append(np.log1p(y))
    found = [(own, form) for form in forms if (own := find_own_lags(form, design))]
    return max(found, key=lambda each: (len(each[0].matches), each[0].linear_count), default=None)


def _pearson_residuals(
    results: Any, mean: Array, slope: Array, variance: Array, distribution: str
) -> Residuals:
    """Return Pearson residuals. `slope` is the derivative of the mean by the linear predictor."""
    model = results.model
    y = np.asarray(model.endog, dtype=float)
    check_inexact(y - mean, y, model.endog_names)
    with np.errstate(all="ignore"):
        resid = (y - mean) / np.sqrt(variance)
        response = y / np.sqrt(variance)
        root_weights = np.abs(slope) / np.sqrt(variance)
    design = model.exog * root_weights[:, None]
    found = _lags_of_any_scale(y, model.exog)
    arguments = {
        "trend": "c" if model.k_constant else "n",
        "lags": found[0].plain_lags if found else [],
    }
    note = "These are Pearson residuals."
    spec = formula.describe(results, lag_columns(found[0] if found else None), root_weights)
    info = {"distribution": distribution, "spec": arguments, "specification": spec}
    residuals = _static_residuals(results, resid, response, design, note, **info)
    if found is None:
        return replace(residuals, notes=(*residuals.notes, NO_LAGS))

    # To first order, the model is a weighted regression of the working response of iteratively
    # reweighted least squares. The regressors are lags of `form`, which is y, log(y) or log(1 + y).
    # For the bootstrap, `form` is approximated as linear in the working response, with the slope
    # `form_slope`.
    own, form = found
    params = np.asarray(results.params)[: design.shape[1]] * np.sign(slope.mean())
    sd = 1 / np.maximum(root_weights, LEAST_ROOT_WEIGHT * root_weights.max())
    working = model.exog @ params + resid * sd
    form_slope = np.polyfit(working - np.median(working), form, 1, w=root_weights)[0]
    coefs = own.coefs(form_slope * params)
    responses = form_slope * responses_of(own, coefs, design.shape)
    refit = partial(filtered_refit, residuals.values, design, responses, sd[:, None])
    return with_own_lags(residuals, own, coefs=coefs, estimator=MeanOnly(refit))


def _glm(results: Any) -> Residuals:
    model = results.model
    if getattr(results, "regularized", False):
        raise refusal(results)
    require_data(model.endog, model.exog)
    require_data(results.mu)
    mean = np.asarray(results.mu)
    family = model.family
    with np.errstate(all="ignore"):
        slope = 1 / family.link.deriv(mean)
        variance = family.variance(mean) / (model.var_weights * model.n_trials)
    name = type(family).__name__.replace("Gaussian", "Normal")
    return _pearson_residuals(results, mean, slope, variance, name)


def _count_variance(results: Any, mean: Array) -> tuple[Array, str] | None:
    """Return a count model's conditional variances and the name of its distribution."""
    model = results.model
    alpha = np.asarray(results.params)[-1]
    if isinstance(model, discrete.Poisson):
        return mean, "Poisson"
    if isinstance(model, discrete.NegativeBinomial):
        excess = {"nb2": alpha * mean**2, "nb1": alpha * mean, "geometric": mean**2}
        return mean + excess[model.loglike_method], "NegativeBinomial"
    if isinstance(model, discrete.NegativeBinomialP):
        return mean + alpha * mean**model.parameterization, "NegativeBinomial"
    if isinstance(model, discrete.GeneralizedPoisson):
        return mean * (1 + alpha * mean**model.parameterization) ** 2, "GeneralizedPoisson"
    return None


def _discrete(results: Any) -> Residuals:
    model = results.model
    if isinstance(results, PENALIZED):
        raise refusal(results)
    require_data(model.endog, model.exog)
    mean = np.asarray(model.predict(np.asarray(results.params)))
    if isinstance(model, discrete.Logit | discrete.Probit):
        # Far in the tails the probabilities round to 0 or 1.
        mean = np.clip(mean, np.finfo(float).eps, 1 - np.finfo(float).eps)
    if isinstance(model, discrete.Logit):
        return _pearson_residuals(results, mean, mean * (1 - mean), mean * (1 - mean), "Binomial")
    if isinstance(model, discrete.Probit):
        slope = stats.norm.pdf(stats.norm.ppf(mean))
        return _pearson_residuals(results, mean, slope, mean * (1 - mean), "Binomial")
    counts = _count_variance(results, mean)
    if counts is None:
        raise refusal(results)
    return _pearson_residuals(results, mean, mean, *counts)


ADAPTERS = {
    RLMResults: read_robust,
    GLMResults: _glm,
    discrete.BinaryResults: _discrete,
    discrete.CountResults: _discrete,
}
