"""statsmodels' exponential smoothing: ETSModel, Holt-Winters and Theta."""

from typing import Any

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.exponential_smoothing.ets import ETSResults
from statsmodels.tsa.forecasting.theta import ThetaModelResults
from statsmodels.tsa.holtwinters import HoltWintersResults

from .._exceptions import MissingDataError
from .._residuals import ModelInfo, Residuals
from .._tables.frames import read_table
from .common import (
    NO_COUNT,
    check_inexact,
    converged,
    convergence_notes,
    labels,
    periods,
    require_data,
    startup_notes,
)
from .linear import Smoother

_NAMES = {"smoothing_level": "level", "smoothing_trend": "trend", "smoothing_seasonal": "season"}


def _record(results: Any, label: str, smoother: Smoother, *notes: str) -> Residuals:
    model = results.model
    return Residuals(
        smoother.errors,
        **labels(model, len(smoother.errors)),
        notes=[NO_COUNT, *notes, *convergence_notes(results)],
        model=ModelInfo(
            label,
            family="ETS",
            period=smoother.period if "season" in smoother.gains else None,
            estimator=smoother,
            spec={"trend": "t" if "trend" in smoother.gains else "n"},
            converged=converged(results),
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
    check_inexact(y - np.reshape(results.fittedvalues, (-1, 1)), y, model)
    params = dict(zip(model.param_names, np.asarray(results.params), strict=True))
    free = {
        _NAMES.get(name, "start")
        for name in params.keys() - {"damping_trend", *results.fixed_params}
    }
    smoother = Smoother(
        np.reshape(np.asarray(results.resid), (-1, 1)),
        {short: params[name] for name, short in _NAMES.items() if name in params},
        free,
        params.get("damping_trend", 1.0),
        model.seasonal_periods if model.has_seasonal else 1,
    )
    return _record(results, f"ETS({model.short_name})", smoother)


def _holt_winters(results: Any) -> Residuals:
    model, params, table = results.model, results.params, results.params_formatted
    require_data(model.endog)
    errors = np.reshape(np.asarray(results.resid), (-1, 1))
    if np.isnan(errors).any():
        raise MissingDataError(
            "Holt-Winters has no residuals after a missing value. Fill the gaps."
        )
    check_inexact(errors, model.endog, model)
    gains = {short: params[name] for name, short in _NAMES.items() if name in table.index}
    if "trend" in gains:
        gains["trend"] *= gains["level"]
    estimated = set(table.index[table["optimized"].astype(bool)]) - {"damping_trend"}
    smoother = Smoother(
        errors,
        gains,
        {_NAMES.get(name, "start") for name in estimated},
        params["damping_trend"] if model.damped_trend else 1.0,
        model.seasonal_periods if model.has_seasonal else 1,
    )
    return _record(results, "Holt-Winters", smoother)


def _theta(results: Any) -> Residuals:
    """The errors of the forecasts that the fit would make from each row, at theta = 2."""
    model, drift, alpha = results.model, float(results._b0), float(results._alpha)
    y, names, index = read_table(model.endog_orig)
    y, rows, scaled = y[:, 0], np.arange(len(y)), model.method.startswith("mul")
    season = np.resize(results._seasonal, len(y)) if len(results._seasonal) else scaled + 0.0 * y
    adjusted = y / season if scaled else y - season
    level = lfilter([alpha], [1, alpha - 1], adjusted, zi=[(1 - alpha) * adjusted[0]])[0]
    forecast = level[:-1] + drift / 2 * np.cumsum((1 - alpha) ** rows[:-1])
    errors = y[1:] - (forecast * season[1:] if scaled else forecast + season[1:])
    # The seasonal factors are fitted much as fixed initial states are.
    gains = {"level": alpha} | ({"season": 0.0} if len(results._seasonal) else {})
    period = model.period if "season" in gains else 1
    return Residuals(
        errors,
        names,
        index[1:],
        notes=[NO_COUNT, *startup_notes(1), "The estimation of the drift is ignored."],
        model=ModelInfo(
            "Theta",
            **periods(period),
            estimator=Smoother(errors[:, None], gains, {"level", "start"}, 1.0, period),
            spec={"trend": None},
            endog=y,
        ),
    )


ADAPTERS = {ETSResults: _ets, HoltWintersResults: _holt_winters, ThetaModelResults: _theta}
