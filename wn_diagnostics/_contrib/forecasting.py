"""pmdarima's and statsforecast's ARIMA and ETS models."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import lfilter, unit_impulse

from ..extend import (
    DataError,
    LinearFilter,
    ModelInfo,
    Note,
    Residuals,
    Smoother,
    get_residuals,
    register_model,
)


def _fitted(model: Any, name: str) -> Any:
    if getattr(model, name, None) is None:
        raise DataError(f"This {type(model).__name__} is not fitted. Call its fit() method first.")
    return getattr(model, name)


def _pmdarima(model: Any) -> Residuals:
    if not hasattr(model, "order"):
        model = _fitted(model, "model_")
    # It keeps a statsmodels result.
    record = get_residuals(_fitted(model, "arima_res_"), missing="pairwise")
    return replace(record, model=replace(record.model, family="pmdarima"))


def _polynomial(coefs: list[float], step: int) -> np.ndarray:
    return np.kron([1.0, *coefs], np.eye(step)[0])[: len(coefs) * step + 1]


def _arima(model: Any) -> Residuals:
    fit = _fitted(model, "model_")
    p, q, seasonal_p, seasonal_q, period, d, seasonal_d = fit["arma"]
    period = max(period, 1)
    start = max(d + seasonal_d * period, int(fit.get("n_cond") or 0))
    errors = np.asarray(fit["residuals"], dtype=float)[start:, None]
    free = dict(zip(fit["coef"], fit["mask"], strict=True))
    n, responses, polynomials = len(errors), [], []
    counts: Counter[int] = Counter()
    for name, count, step in [
        ("ar", p, 1),
        ("sar", seasonal_p, period),
        ("ma", q, 1),
        ("sma", seasonal_q, period),
    ]:
        names = [f"{name}{j}" for j in range(1, count + 1)]
        polynomials.append(
            _polynomial([fit["coef"][k] * (-1 if "ar" in name else 1) for k in names], step)
        )
        for j in [j for j, each in enumerate(names, 1) if free.pop(each)]:
            counts[j * step] += 1
            responses.append(
                lfilter(unit_impulse(j * step + 1, -1), polynomials[-1], unit_impulse(n))
            )
    constant = any(free.get(name) for name in ("intercept", "drift"))
    fixed = np.ones((n, int(constant)))
    if free.keys() - {"intercept", "drift"} and fit.get("xreg") is not None:
        x = np.reshape(fit["xreg"], (n + start, -1))
        for step in [1] * d + [period] * seasonal_d:
            x = x[step:] - x[:-step]
        ar, sar, ma, sma = polynomials
        filtered = lfilter(np.convolve(ar, sar), np.convolve(ma, sma), x, axis=0)
        fixed = np.hstack([fixed, filtered[-n:]])
    seasonal = (
        seasonal_p,
        seasonal_d,
        seasonal_q,
        period if seasonal_p + seasonal_d + seasonal_q else 0,
    )
    return Residuals(
        errors,
        index=range(start, start + n),
        model_df=counts.total(),
        notes=[Note(f"Dropped {start} start-up row{'s' * (start > 1)}.", "sample")] * (start > 0),
        model=ModelInfo(
            f"ARIMA{(p, d, q)}{seasonal if seasonal[3] else ''}".replace(" ", ""),
            order=max(p, q),
            period=period if period > 1 else None,
            lag_counts=counts,
            distribution="Normal" if fit.get("distribution", "normal") == "normal" else "other",
            family="statsforecast",
            coefs=-polynomials[0][1:, None],
            estimator=LinearFilter(
                np.nan_to_num(errors), np.reshape(responses, (len(responses), n)).T, fixed
            ),
            spec={
                "trend": "c" if constant else "n",
                "order": (p, d, q),
                "seasonal_order": seasonal,
            },
            endog=fit.get("x"),
        ),
    )


def _ets(model: Any) -> Residuals:
    fit = _fitted(model, "model_")
    errors, (_, trend, season, damped) = np.reshape(fit["residuals"], (-1, 1)), fit["components"]
    alpha, beta, gamma, phi = fit["par"][:4]
    gains = (
        {"level": alpha}
        | ({"trend": beta} if trend != "N" else {})
        | ({"season": gamma} if season != "N" else {})
    )
    period = int(fit["m"]) if season != "N" else 1
    return Residuals(
        errors,
        notes="This model has no count of AR and MA coefficients, so model_df = 0 was assumed.",
        model=ModelInfo(
            fit["method"],
            period=model.season_length if model.season_length > 1 else None,
            estimator=Smoother(
                errors, gains, {*gains, "start"}, phi if damped == "D" else 1.0, period
            ),
            spec={"trend": "n" if trend == "N" else "t"},
        ),
    )


def register_pmdarima() -> None:
    from pmdarima.arima import ARIMA, AutoARIMA

    for cls in (ARIMA, AutoARIMA):
        register_model(cls, _pmdarima)


def register_statsforecast() -> None:
    from statsforecast.models import ARIMA, AutoARIMA, AutoETS

    for cls, adapter in {ARIMA: _arima, AutoARIMA: _arima, AutoETS: _ets}.items():
        register_model(cls, adapter)
