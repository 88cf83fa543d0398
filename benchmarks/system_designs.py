"""Samples with spillovers, breaks of a whole VAR and slow mean reversion, and correct ones."""

from typing import Any

import numpy as np
import statsmodels.api as sm
from arch import arch_model
from scipy.signal import lfilter

import wn_diagnostics as wn

Rng = np.random.Generator
BURN = 100
# Each has a mean of 0 and a variance of 1.
ERRORS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t(5)": lambda rng, shape: rng.standard_t(5, shape) * 0.6**0.5,
    "GARCH": lambda rng, shape: wn.simulation.errors("own_garch", *shape, rng=rng),
}


def correlated(shocks: np.ndarray, correlation: float) -> np.ndarray:
    p = shocks.shape[1]
    return shocks @ np.linalg.cholesky((1 - correlation) * np.eye(p) + correlation).T


def var_fit(
    rng: Rng,
    errors: str = "normal",
    series: int = 3,
    shift: float = 0.0,
    correlations: tuple[float, float] = (0.3, 0.3),
    late_sd: float = 1.0,
) -> Any:
    """A VAR(1) of 200 observations, with own lags of 0.4 and changes in mid-sample.

    Every coefficient moves by `shift`, up or down in a chequered pattern. The first series'
    standard deviation is multiplied by `late_sd` in the last quarter.
    """
    n = BURN + 201
    date = n - 100
    parts = np.split(ERRORS[errors](rng, (n, series)), [date])
    y = np.vstack(list(map(correlated, parts, correlations)))
    y[-50:, 0] *= late_sd
    signs = (-1.0) ** np.add.outer(np.arange(series), np.arange(series))
    for t in range(1, n):
        y[t] += (0.4 * np.eye(series) + shift * signs * (0.5 if t >= date else -0.5)) @ y[t - 1]
    return sm.tsa.VAR(y[BURN:]).fit(1)


def returns_with_spillover(errors: str, series: int, spillover: float, rng: Rng) -> np.ndarray:
    """Simulate 1000 GARCH(1,1) returns, with a spillover from the first series to the last."""
    shape = (1000 + BURN, series)
    returns = correlated(rng.standard_normal(shape), 0.3)
    if errors != "normal":
        df = {"t(5)": 5, "t(8)": 8}[errors]
        returns *= np.sqrt((df - 2) / rng.chisquare(df, shape))
    variance = np.ones(series)
    reaction = np.where(np.arange(series) == 0, 0.1, 0.04)
    for today in returns:
        today *= np.sqrt(variance)
        variance = 0.05 + reaction * today**2 + 0.85 * variance
        variance[-1] += spillover * today[0] ** 2
    return returns[BURN:]


def garch_fits(returns: np.ndarray, dist: str) -> list[Any]:
    return [arch_model(y, dist=dist, rescale=False).fit(disp="off") for y in returns.T]


def mean_reverting(rng: Rng) -> np.ndarray:
    """Simulate 1000 values of an ARMA(1,1) whose autocorrelations are all small and negative."""
    return lfilter([1, -0.97], [1, -0.92], rng.standard_normal(1000 + BURN))[BURN:]
