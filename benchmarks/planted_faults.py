"""Misspecified and correctly specified models for the study of the advice."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from arch import arch_model
from arch.univariate import GARCH, SkewStudent
from scipy.signal import lfilter

from wn_diagnostics.simulation import autoregression

BURN = 100
Rng = np.random.Generator
# Each has a mean of 0 and a variance of 1.
ERRORS: dict[str, Callable[[Rng, Any], np.ndarray]] = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t(5)": lambda rng, size: rng.standard_t(5, size) * 0.6**0.5,
    "skewed": lambda rng, size: rng.exponential(size=size) - 1,
}


def monthly(values: np.ndarray) -> pd.Series:
    return pd.Series(values, pd.period_range("1930-01", periods=len(values), freq="M"), name="y")


def ar(coefs: list[float], errors: np.ndarray) -> np.ndarray:
    return autoregression(coefs, errors)


def regression(y: np.ndarray, x: np.ndarray) -> Any:
    return sm.OLS(pd.Series(y, name="y"), sm.add_constant(pd.Series(x, name="x"))).fit()


def airline(y: np.ndarray) -> Any:
    return sm.tsa.ARIMA(monthly(y), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit()


def airline_process(errors: np.ndarray) -> np.ndarray:
    moving_average = np.convolve([1, -0.4], np.r_[1, np.zeros(11), -0.6])
    differences = np.convolve([1, -1], np.r_[1, np.zeros(11), -1])
    return lfilter(moving_average, differences, errors)


def _shocks(family: str, fault: str, n: int, rng: Rng) -> np.ndarray:
    draw = partial(ERRORS.get(fault, ERRORS["normal"]), rng)
    if fault == "distribution" or (family, fault) == ("GARCH", "skewed"):
        draw = SkewStudent(seed=rng).simulate([7, -0.25])
    if family != "GARCH" and fault != "variance":
        return draw(n)
    special = {"variance": [0.05, 0.2, 0, 0.75], "asymmetry": [0.05, 0, 0.3, 0.78]}
    return GARCH(1, 1, 1).simulate(special.get(fault, [0.05, 0.1, 0, 0.85]), n, draw, BURN)[0]


def _series(family: str, fault: str, rng: Rng) -> pd.DataFrame:
    is_garch = family == "GARCH"
    has_lag = family in ("ARIMA", "VAR")
    p = 3 if family == "VAR" else 1
    n = 1000 if is_garch else 480 if fault == "variance" else 200
    errors = np.column_stack([_shocks(family, fault, n + BURN, rng) for _ in range(p)])
    if fault == "outliers":
        errors[BURN + rng.integers(20, n - 20), 0] = 12 if is_garch else 10
    coefs = [0.5] if has_lag else [0.0]
    if fault == "lags":
        coefs = [0.4, 0.35] if has_lag else [0.2 if is_garch else 0.5]
    if fault == "difference":
        coefs = [1.0]
    rows = np.arange(n)[:, None]
    size = 0.4 if is_garch else 1.0
    terms = {
        "constant": 3.0 if has_lag else 0.6 * size,
        "trend": 3.0 * size * rows / n,
        "break": 3.0 * size * (rows >= rng.integers(0.3 * n, 0.7 * n)) * (np.arange(p) == 0),
        "seasonal": size * rng.permutation(np.linspace(-1.5, 1.5, 12))[rows % 12],
    }
    y = ar(coefs, errors)[BURN:] + terms.get(fault, 0.0)
    return pd.DataFrame(y, monthly(y[:, 0]).index, [f"y{j}" for j in range(p)])


def family_fit(family: str, fault: str, rng: Rng) -> Any:
    """Fit a model of the family. `fault` names its misspecification or its error distribution."""
    y = _series(family, fault, rng)
    trend = "n" if fault == "constant" else "c"
    if family == "VAR":
        return sm.tsa.VAR(y).fit(1, trend=trend)
    if family == "ARIMA":
        return sm.tsa.ARIMA(y["y0"], order=(1, 0, 0), trend=trend).fit(cov_type="none")
    if family == "GARCH":
        options = {
            "constant": {"mean": "Zero"},
            "variance": {"q": 0},
            "distribution": {"dist": "t"},
            "t(5)": {"dist": "t"},
            "skewed": {"dist": "skewt"},
        }
        return arch_model(y["y0"], rescale=False, **options.get(fault, {})).fit(disp="off")
    is_spurious = fault == "difference"
    x = pd.DataFrame({"x": ar([1.0 if is_spurious else 0.5], rng.standard_normal(len(y)))}, y.index)
    response = y["y0"] if is_spurious else y["y0"] + x["x"]
    return sm.OLS(response.rename("y"), x if trend == "n" else sm.add_constant(x)).fit()


def fan(rng: Rng) -> Any:
    x = rng.normal(size=200)
    return regression(x + np.exp(0.5 * x) * rng.normal(size=200), x)


def saturation(rng: Rng) -> Any:
    x = rng.uniform(1, 10, 150)
    return regression(5 * np.log(x) + rng.normal(size=150), x)


def two_regimes(rng: Rng) -> Any:
    y = rng.normal(size=400)
    for t in range(1, len(y)):
        y[t] += (0.8 if y[t - 1] < 0 else -0.3) * y[t - 1]
    return sm.tsa.AutoReg(y[BURN:], 1).fit()


def delay(rng: Rng) -> Any:
    x = ar([0.4], rng.normal(size=162))
    return regression(x[2:] + 0.6 * x[:-2] + rng.normal(size=160), x[2:])


def rougher_later(rng: Rng) -> Any:
    errors = rng.normal(size=240) * np.repeat([1, 2], [160, 80])
    return sm.tsa.AutoReg(ar([0.5], errors), 1).fit()


def rough_quarter(rng: Rng) -> Any:
    errors = rng.normal(size=160) * np.tile([1, 1, 1, 2.8], 40)
    y = pd.Series(ar([0.4], errors), pd.period_range("1980", periods=160, freq="Q"), name="y")
    return sm.tsa.AutoReg(y, 1).fit()


def growing_sales(rng: Rng) -> Any:
    rows = np.arange(144)
    logs = 0.012 * rows + 0.2 * np.cos(rows * np.pi / 6) + np.cumsum(0.03 * rng.normal(size=144))
    return airline(50 * np.exp(logs))


def log_linear(rng: Rng) -> Any:
    x = rng.uniform(0, 4, 150)
    return regression(np.exp(1 + 0.5 * x + 0.3 * rng.normal(size=150)), x)


def needless_difference(order: tuple[int, int, int], rng: Rng) -> Any:
    return sm.tsa.ARIMA(monthly(10 + ar([0.4], rng.normal(size=200))), order=order).fit()


def lost_levels(rng: Rng) -> Any:
    common = np.cumsum(rng.normal(size=300))
    levels = np.column_stack([common + ar([0.7], rng.normal(size=300)), 0.8 * common])
    return sm.tsa.VAR(np.diff(levels, axis=0)).fit(1)


def seasonal_walk(rng: Rng) -> Any:
    y = airline_process(rng.normal(size=360))[-180:]
    return sm.tsa.ARIMA(monthly(y), order=(0, 1, 1)).fit()


def moving_average(rng: Rng) -> Any:
    y = lfilter([1, -0.7], 1, rng.normal(size=200))
    return sm.tsa.ARIMA(monthly(y), order=(0, 0, 0)).fit()


def far_lag(rng: Rng) -> Any:
    return sm.tsa.AutoReg(ar([0.4, *[0] * 28, 0.3], rng.normal(size=800))[200:], 1).fit()


def two_breaks(rng: Rng) -> Any:
    levels = np.repeat([0, 1.5, 0], [60, 80, 100])
    return sm.tsa.AutoReg(levels + rng.normal(size=240), 1).fit()


def yearly_wave(rng: Rng) -> Any:
    weeks = pd.date_range("2012", periods=364, freq="W")
    wave = 1.5 * np.cos(2 * np.pi * weeks.day_of_year.to_numpy() / 365.25)
    return sm.tsa.AutoReg(pd.Series(wave + ar([0.3], rng.normal(size=364)), weeks), 1).fit()


def mondays(rng: Rng) -> Any:
    days = pd.bdate_range("2015", periods=500).delete(rng.choice(500, 20, replace=False))
    y = pd.Series(0.9 * (days.day_of_week == 0) + rng.normal(size=480), days, name="y")
    return sm.OLS(y, np.ones(480)).fit()


def working_days(rng: Rng) -> Any:
    y = monthly(ar([0.5], rng.normal(size=180)))
    y += [0.7 * len(pd.bdate_range(month.start_time, month.end_time)) for month in y.index]
    return sm.tsa.ARIMA(y - 0.5 * y.index.days_in_month, order=(1, 0, 0)).fit()


def easter(rng: Rng) -> Any:
    y = monthly(airline_process(rng.normal(size=240)))
    sundays = [pd.Timestamp(month.year, 1, 1) + pd.offsets.Easter() for month in y.index]
    return airline(y.to_numpy() + 3.0 * (pd.DatetimeIndex(sundays).month == y.index.month))


def wide_counts(rng: Rng) -> Any:
    x = rng.normal(size=200)
    counts = rng.poisson(np.exp(1 + 0.5 * x) * rng.gamma(3, 1 / 3, 200))
    return sm.Poisson(counts, sm.add_constant(x)).fit(disp=False)


# Each misspecification has the right kind of advice, and a function that fits such a model.
FURTHER = {
    "OLS; the spread grows with x": ("heteroskedasticity", fan),
    "OLS; y follows log x": ("nonlinear", saturation),
    "AutoReg; two regimes": ("nonlinear", two_regimes),
    "OLS; lag 2 of x": ("regressor_lag", delay),
    "AutoReg; the spread doubles": ("variance_break", rougher_later),
    "AutoReg; one rough quarter": ("seasonal_variance", rough_quarter),
    "Airline model; needs logs": ("transform", growing_sales),
    "OLS; needs logs": ("transform", log_linear),
    "ARIMA(0,1,0) of an AR(1)": ("overdifference", partial(needless_difference, (0, 1, 0))),
    "ARIMA(1,1,1) of an AR(1)": ("overdifference", partial(needless_difference, (1, 1, 1))),
    "VAR in differences of cointegrated series": ("overdifference", lost_levels),
    "ARIMA(0,1,1); a seasonal unit root": ("seasonal", seasonal_walk),
    "ARIMA(0,0,0) of an MA(1)": ("lags", moving_average),
    "AutoReg; lag 30, no dates": ("lags", far_lag),
    "AutoReg; two opposite breaks": ("break", two_breaks),
    "AutoReg; a yearly wave in weeks": ("seasonal", yearly_wave),
    "OLS; Mondays, with holidays": ("seasonal", mondays),
    "ARIMA; working days": ("calendar", working_days),
    "Airline model; Easter": ("calendar", easter),
    "Poisson; overdispersed": ("dispersion", wide_counts),
}


def noise(errors: str, rng: Rng) -> Any:
    return sm.tsa.ARIMA(monthly(20 + ERRORS[errors](rng, 150)), order=(0, 0, 0)).fit()


def drift(errors: str, rng: Rng) -> Any:
    y = 20 + np.cumsum(0.5 + ERRORS[errors](rng, 150))
    return sm.tsa.ARIMA(monthly(y), order=(0, 1, 0), trend="t").fit()


def positive(errors: str, rng: Rng) -> Any:
    return sm.tsa.AutoReg(monthly(15 + ar([0.7], ERRORS[errors](rng, 300))[BURN:]), 1).fit()


def growing(errors: str, rng: Rng) -> Any:
    x = np.cumsum(rng.uniform(0, 1, 150))
    return regression(10 + x + ERRORS[errors](rng, 150), x)


def seasonal(errors: str, rng: Rng) -> Any:
    return airline(200 + 2 * np.arange(144) + airline_process(ERRORS[errors](rng, 144)))


CORRECT = {
    **{family: partial(family_fit, family) for family in ("OLS", "ARIMA", "VAR", "GARCH")},
    "ARIMA(0,0,0), positive": noise,
    "Random walk with drift": drift,
    "AutoReg, positive": positive,
    "OLS, growing": growing,
    "Airline model, growing": seasonal,
}
