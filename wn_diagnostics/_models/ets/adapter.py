"""Reads the residuals of statsmodels' ETSModel, Holt-Winters and Theta models."""

from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import boxcox
from statsmodels.tsa.exponential_smoothing.ets import ETSResults
from statsmodels.tsa.forecasting.theta import ThetaModelResults
from statsmodels.tsa.holtwinters import HoltWintersResults
from statsmodels.tsa.innovations.arma_innovations import arma_innovations

from ..._core import ModelInfo, Residuals
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..._tables.frames import read_table
from ..._utility.exceptions import DataError, MissingDataError
from ..shared.linear_filters import Smoother
from ..shared.reading import (
    FIT_AGAIN,
    NO_COUNT,
    check_inexact,
    converged,
    labels,
    periods,
    presample_notes,
    require_data,
    splice_warnings,
)
from . import specification as smoothing

_NAMES = {"smoothing_level": "level", "smoothing_trend": "trend", "smoothing_seasonal": "season"}


def _facts(smoother: Smoother) -> dict[str, Any]:
    facts = smoothing.smoothing_facts(smoother.gains, smoother.damping, smoother.period)
    facts["has_constant"] |= "constant" in smoother.free
    return facts


def _residuals_of(
    results: Any, label: str, smoother: Smoother, spec: Specification, *notes: str
) -> Residuals:
    model = results.model
    if not np.isfinite(smoother.errors).all():
        raise DataError(f"The fit failed: some of its fitted values are not finite. {FIT_AGAIN}")
    trend = "c" if "constant" in smoother.free else "n"
    return Residuals(
        smoother.errors,
        **labels(model, len(smoother.errors)),
        notes=[NO_COUNT, *notes],
        model=ModelInfo(
            label,
            family="ETS",
            specification=spec,
            period=smoother.period if "season" in smoother.gains else None,
            estimator=smoother,
            spec={"trend": "t" if "trend" in smoother.gains else trend},
            converged=converged(results),
            warnings=splice_warnings(model),
            endog=model.endog,
        ),
    )


def _ets(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog)
    y = np.reshape(model.endog, (-1, 1))
    if np.isnan(y).any():
        raise MissingDataError(
            "ETSModel has no residuals after a missing value. Fill the gaps, or fit "
            "statespace.ExponentialSmoothing or UnobservedComponents, which keep them."
        )
    check_inexact(y - np.reshape(results.fittedvalues, (-1, 1)), y, model.endog_names)
    params = dict(zip(model.param_names, np.asarray(results.params), strict=True))
    estimated = params.keys() - {"damping_trend", *results.fixed_params}
    smoother = Smoother(
        np.reshape(np.asarray(results.resid), (-1, 1)),
        {short: params[name] for name, short in _NAMES.items() if name in params},
        {_NAMES.get(name, "start") for name in estimated},
        params.get("damping_trend", 1.0),
        model.seasonal_periods if model.has_seasonal else 1,
    )
    spec = smoothing.describe_ets(results, _facts(smoother))
    return _residuals_of(results, f"ETS({model.short_name})", smoother, spec)


def _holt_winters(results: Any) -> Residuals:
    model = results.model
    params = results.params
    require_data(model.endog)
    y = np.reshape(model.endog, (-1, 1))
    if np.isnan(y).any():
        raise MissingDataError(
            "Holt-Winters has no residuals after a missing value. Fill the gaps."
        )
    # The fit's own resid ignores the Box-Cox transformation and remove_bias.
    fitted = np.reshape(np.asarray(results.fittedvalues), (-1, 1))
    notes = []
    if params["lamda"] is not None:
        y = boxcox(y, params["lamda"])
        fitted = boxcox(fitted, params["lamda"])
        notes.append(f"The errors are on the fit's Box-Cox scale (lambda = {params['lamda']:.3g}).")
    check_inexact(y - fitted, y, model.endog_names)

    table = results.params_formatted
    gains = {short: params[name] for name, short in _NAMES.items() if name in table.index}
    if "trend" in gains:
        gains["trend"] *= gains["level"]
    estimated = set(table.index[table["optimized"].astype(bool)]) - {"damping_trend"}
    free = {_NAMES.get(name, "start") for name in estimated}
    if params["remove_bias"]:
        free.add("constant")
    smoother = Smoother(
        y - fitted,
        gains,
        free,
        params["damping_trend"] if model.damped_trend else 1.0,
        model.seasonal_periods if model.has_seasonal else 1,
    )
    spec = smoothing.describe_holt_winters(results, _facts(smoother))
    return _residuals_of(results, "Holt-Winters", smoother, spec, *notes)


def _theta_levels(results: Any, y: Array) -> Array:
    """Return the smoothed level at each date but the last, as the fit's estimator defines it."""
    alpha = float(results._alpha)
    if not results._use_mle:
        return lfilter([alpha], [1, alpha - 1], y, zi=[(1 - alpha) * y[0]])[0][:-1]
    # Under maximum likelihood the level is the forecast of an ARIMA(0,1,1), minus its drift.
    drift = float(results._b0)
    surprises = arma_innovations(np.diff(y) - drift, ma_params=np.array([alpha - 1]))[0]
    return y[1:] - surprises - drift


def _theta(results: Any) -> Residuals:
    """Return the one-step forecast errors of the fit, at theta = 2."""
    model = results.model
    alpha = float(results._alpha)
    values, names, index = read_table(model.endog_orig)
    adjusted = values[:, 0]
    gains = {"level": alpha}
    notes = [NO_COUNT, *presample_notes(1), "The estimation of the drift is ignored."]
    period = 1
    if len(results._seasonal):
        season = np.resize(results._seasonal, len(values))
        adjusted = adjusted / season if model.method.startswith("mul") else adjusted - season
        # The seasonal factors are treated as estimated initial states that are never updated.
        gains["season"] = 0.0
        period = model.period
        notes.append("The errors are those of the seasonally adjusted series.")
    trend = float(results._b0) / 2 * np.cumsum((1 - alpha) ** np.arange(len(values) - 1))
    errors = adjusted[1:] - _theta_levels(results, adjusted) - trend
    check_inexact(errors, adjusted, names)
    return Residuals(
        errors,
        names,
        index[1:],
        notes=notes,
        model=ModelInfo(
            "Theta",
            **periods(period),
            estimator=Smoother(errors[:, None], gains, {"level", "start"}, 1.0, period),
            spec={"trend": None},
            specification=Specification(
                **smoothing.smoothing_facts(gains, 1.0, period) | {"has_constant": True},
                is_transformed=period > 1,
            ),
            endog=values[:, 0],
        ),
    )


ADAPTERS = {ETSResults: _ets, HoltWintersResults: _holt_winters, ThetaModelResults: _theta}
