"""Reads statsforecast's ARIMA and ETS models, alone or in a fitted StatsForecast."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter, unit_impulse

from ..._core.specification import Specification, facts_only
from ..._models.ets.specification import smoothing_facts
from ..._models.shared.lagged_regression import with_lags_in_exog
from ..._models.shared.reading import NO_COUNT, check_inexact, exog_count, presample_notes
from ..._utility.exceptions import DataError, SingularCovarianceError, UnsupportedInputError
from ...extend import LinearFilter, ModelInfo, Residuals, Smoother, get_residuals, register_model
from ..common import fitted_part
from .specification import describe_statsforecast

# statsforecast stops its search for an ETS model's parameters after this many steps, silently.
ETS_MAX_STEPS = 1000
# scipy's BFGS returns 0 on success, or 2 if rounding error prevents further improvement.
ARIMA_CONVERGED = (0, 2)
CONSTANTS = ("intercept", "drift")


def _polynomial(coefs: list[float], step: int) -> np.ndarray:
    return np.kron([1.0, *coefs], np.eye(step)[0])[: len(coefs) * step + 1]


def _arma_terms(fit: dict, n: int) -> tuple[dict[str, np.ndarray], Counter[int], np.ndarray]:
    """Return the four lag polynomials, the free coefficients per lag, and their impulse responses.

    Column j of the (n, k) responses is 1 / polynomial(L), delayed by the lag of coefficient j.
    """
    p, q, seasonal_p, seasonal_q, period = fit["arma"][:5]
    period = max(period, 1)
    free = dict(zip(fit["coef"], fit["mask"], strict=True))
    polynomials = {}
    counts: Counter[int] = Counter()
    responses = []
    for name, count, step, sign in [
        ("ar", p, 1, -1),
        ("sar", seasonal_p, period, -1),
        ("ma", q, 1, 1),
        ("sma", seasonal_q, period, 1),
    ]:
        terms = range(1, count + 1)
        polynomials[name] = _polynomial([sign * fit["coef"][f"{name}{j}"] for j in terms], step)
        for lag in [j * step for j in terms if free[f"{name}{j}"]]:
            counts[lag] += 1
            responses.append(lfilter(unit_impulse(lag + 1, -1), polynomials[name], unit_impulse(n)))
    return polynomials, counts, np.reshape(responses, (len(responses), n)).T


def _exog(fit: dict) -> np.ndarray | None:
    """Return the regressors, including any constant and drift, or None if the user gave none."""
    others = list(fit["coef"])[sum(fit["arma"][:4]) :]
    if fit.get("xreg") is None or set(others) <= set(CONSTANTS):
        return None
    return np.reshape(fit["xreg"], (len(fit["residuals"]), -1))


def _filtered(x: np.ndarray, fit: dict, polynomials: dict[str, np.ndarray]) -> np.ndarray:
    """Apply to the regressors the ARIMA filter that turns the regression errors into residuals."""
    period, d, seasonal_d = fit["arma"][4:]
    for step in [1] * d + [period] * seasonal_d:
        x = x[step:] - x[:-step]
    ar = np.convolve(polynomials["ar"], polynomials["sar"])
    ma = np.convolve(polynomials["ma"], polynomials["sma"])
    return lfilter(ar, ma, x, axis=0)


def _arima(model: Any) -> Residuals:
    fit = fitted_part(model, "model_")
    p, q, seasonal_p, seasonal_q, period, d, seasonal_d = fit["arma"]
    period = max(period, 1)
    start = max(d + seasonal_d * period, int(fit.get("n_cond") or 0))
    errors = np.asarray(fit["residuals"], dtype=float)[start:, None]
    n = len(errors)
    y = np.asarray(fit["x"], dtype=float)
    if not np.isfinite(errors[np.isfinite(y[start:])]).all():
        raise DataError(
            "The fit failed: some observations have no residual. Its estimates are probably not "
            "stationary; difference the series, or fit fewer terms."
        )
    # Only the second half is checked, because the filter's approximate initialization leaves
    # nonzero early residuals even in an exact fit.
    check_inexact(errors[n // 2 :], y, "y")

    polynomials, counts, responses = _arma_terms(fit, n)
    free = dict(zip(fit["coef"], fit["mask"], strict=True))
    constant = any(free.get(name) for name in CONSTANTS)
    fixed = np.ones((n, int(constant)))
    exog = _exog(fit)
    if exog is not None:
        fixed = np.hstack([fixed, _filtered(exog, fit, polynomials)[-n:]])
    is_seasonal = seasonal_p + seasonal_d + seasonal_q > 0
    seasonal = (seasonal_p, seasonal_d, seasonal_q, period if is_seasonal else 0)
    residuals = Residuals(
        errors,
        index=range(start, start + n),
        model_df=counts.total(),
        notes=presample_notes(start),
        model=ModelInfo(
            f"ARIMA{(p, d, q)}{seasonal if is_seasonal else ''}".replace(" ", ""),
            order=max(p, q),
            period=period if period > 1 else None,
            lag_counts=counts,
            distribution="Normal" if fit.get("distribution", "normal") == "normal" else "other",
            family="statsforecast",
            specification=describe_statsforecast(model, polynomials),
            coefs=-polynomials["ar"][1:, None],
            estimator=LinearFilter(np.nan_to_num(errors), responses, fixed),
            spec={
                "trend": "c" if constant else "n",
                "order": (p, d, q),
                "seasonal_order": seasonal,
            },
            converged=fit.get("code", 0) in ARIMA_CONVERGED,
            endog=fit["x"],
            n_exog=exog_count(exog),
        ),
    )
    return with_lags_in_exog(residuals, y, exog)


def _ets(model: Any) -> Residuals:
    fit = fitted_part(model, "model_")
    if "method" not in fit:
        # statsforecast chooses no model for a constant.
        raise SingularCovarianceError(
            "The fit is exact: its series is constant, so there is nothing to test."
        )
    y = fit["fitted"] + fit["actual_residuals"]
    check_inexact(fit["actual_residuals"], y, "y")
    errors = np.reshape(fit["residuals"], (-1, 1))
    error, trend, season, damped = fit["components"]
    alpha, beta, gamma, phi = fit["par"][:4]
    gains = {"level": alpha}
    if trend != "N":
        gains["trend"] = beta
    if season != "N":
        gains["season"] = gamma
    damping = phi if damped == "D" else 1.0
    period = int(fit["m"]) if season != "N" else 1
    return Residuals(
        errors,
        notes=NO_COUNT,
        model=ModelInfo(
            fit["method"],
            period=model.season_length if model.season_length > 1 else None,
            distribution="Normal" if fit.get("distribution", "normal") == "normal" else "other",
            estimator=Smoother(errors, gains, {*gains, "start"}, damping, period),
            spec={"trend": "n" if trend == "N" else "t"},
            specification=Specification(
                **smoothing_facts(gains, damping, period), is_transformed=error == "M"
            ),
            converged=fit["fit"].nit <= ETS_MAX_STEPS,
            endog=y,
        ),
    )


def _dates(last: Any, count: int, freq: Any) -> pd.Index:
    """Reconstruct the dates of a series from its last date, the only one that is stored."""
    if isinstance(freq, int):
        return pd.Index(last - freq * np.arange(count)[::-1], name="ds")
    return pd.date_range(end=last, periods=count, freq=freq)


def _collection(forecaster: Any) -> Residuals:
    fits = fitted_part(forecaster, "fitted_")
    if fits.shape[1] > 1 or not isinstance(forecaster.last_dates, pd.Index):
        raise UnsupportedInputError(
            "A StatsForecast is tested as one panel only if it has one model and was fitted to a "
            "pandas frame. Pass one series' model, such as its fitted_[0, 0]."
        )
    members = {}
    for name, last, fit in zip(forecaster.uids, forecaster.last_dates, fits[:, 0], strict=True):
        residuals = get_residuals(fit, missing="pairwise")
        dates = _dates(last, len(fit.model_["residuals"]), forecaster.freq)
        # No code is offered, because one model of a StatsForecast cannot be replaced on its own.
        model = replace(residuals.model, specification=facts_only(residuals.model.specification))
        members[name] = replace(residuals, index=dates[residuals.index], model=model)
    return get_residuals(members, missing="pairwise")


def register() -> None:
    from statsforecast import StatsForecast
    from statsforecast.models import ARIMA, AutoARIMA, AutoETS

    adapters = {ARIMA: _arima, AutoARIMA: _arima, AutoETS: _ets, StatsForecast: _collection}
    for cls, adapter in adapters.items():
        register_model(cls, adapter)
