"""VARs in levels, VECMs, VARMAX and multivariate GARCH fits for the study of the advice.

The multivariate GARCH fits need pymgarch, from the `others` extra.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from arch import arch_model
from arch.univariate import GARCH
from planted_faults import BURN, ERRORS, Rng, ar
from system_designs import garch_fits, mean_reverting, returns_with_spillover, var_fit

ROWS = 200
DAYS = 1500


def one_trend(errors: str, rng: Rng, drift: float = 0.0) -> np.ndarray:
    """Simulate a VAR(1) of three series with two cointegrating relations."""
    shocks = ERRORS[errors](rng, (ROWS, 3))
    walk = np.cumsum(drift + shocks[:, :1], 0)
    gaps = ar([0.6], shocks[:, 1:])
    return 50 + walk * [1, 1, 0.5] + np.column_stack([np.zeros(ROWS), gaps])


def walks(errors: str, rng: Rng, series: int = 3) -> np.ndarray:
    return 50 + np.cumsum(0.3 + ERRORS[errors](rng, (ROWS, series)), 0)


def vecm(data: np.ndarray, rank: int, terms: str) -> Any:
    return sm.tsa.VECM(data, coint_rank=rank, deterministic=terms).fit()


def varma(fault: str, rng: Rng) -> Any:
    """Fit a VARMA(1,1). `fault` names its misspecification or its error distribution."""
    shocks = ERRORS.get(fault, ERRORS["normal"])(rng, (ROWS + BURN + 1, 2))
    if fault == "outliers":
        shocks[BURN + rng.integers(20, ROWS - 20), 0] = 10
    lead = [[0.0, 0.5 * (fault == "lead")], [0.0, 0.0]]
    moving_average = np.diag([0.4, -1.0 if fault == "overdifference" else 0.4])
    y = ar([[[0.5, 0.1], [0.0, 0.4]], 0.0, lead], shocks[1:] + shocks[:-1] @ moving_average)[BURN:]
    rows = np.arange(ROWS)
    terms = {
        "break": 4.0 * (rows >= rng.integers(0.3 * ROWS, 0.7 * ROWS)),
        "seasonal": rng.permutation(np.linspace(-1, 1, 4))[rows % 4],
    }
    y[:, 0] += terms.get(fault, 0.0)
    data = pd.DataFrame(y, pd.period_range("1970", periods=ROWS, freq="Q"), ["a", "b"])
    return sm.tsa.VARMAX(data, order=(1, 1)).fit(disp=False, maxiter=1000, cov_type="none")


def garch_returns(shocks: np.ndarray) -> np.ndarray:
    return GARCH().simulate([0.05, 0.08, 0.88], len(shocks) - BURN, lambda _: shocks, BURN)[0]


def correlated_returns(reaction: float, rng: Rng) -> np.ndarray:
    """Simulate two GARCH series whose correlation follows a DCC with this shock coefficient."""
    usual = np.array([[1, 0.4], [0.4, 1]])
    moving = usual
    shocks = rng.standard_normal((DAYS + BURN, 2))
    for shock in shocks:
        sd = np.sqrt(np.diag(moving))
        shock[:] = np.linalg.cholesky(moving / np.outer(sd, sd)) @ shock
        moving = 0.02 * usual + reaction * np.outer(shock, shock) + (0.98 - reaction) * moving
    return np.column_stack([garch_returns(each) for each in shocks.T])


def multivariate_garch(model: str, reaction: float, rng: Rng) -> Any:
    import pymgarch

    return getattr(pymgarch, model)().fit(correlated_returns(reaction, rng))


def failed_garch(rng: Rng) -> Any:
    """Return a GARCH-t fit to returns as fractions that reports success far from the maximum."""
    while True:
        percent = garch_returns(ERRORS["t(5)"](rng, 1000 + BURN))
        fit, good = (arch_model(x, dist="t").fit(disp="off") for x in (percent / 100, percent))
        lost = good.loglikelihood + len(percent) * np.log(100) - fit.loglikelihood
        if not fit.convergence_flag and lost > 10:
            return fit


FAULTY_SYSTEMS = {
    "VECM; rank 1 for 2": ("rank", lambda rng: vecm(one_trend("normal", rng), 1, "ci")),
    "VECM with drift; rank 1 for 2": (
        "rank",
        lambda rng: vecm(one_trend("normal", rng, 0.4), 1, "co"),
    ),
    "VARMAX; lag 3 of the other series": ("lags", partial(varma, "lead")),
    "VARMAX; break": ("break", partial(varma, "break")),
    "VARMAX; outliers": ("outliers", partial(varma, "outliers")),
    "VARMAX; seasonal": ("seasonal", partial(varma, "seasonal")),
    "VARMAX; one series differenced too often": (
        "overdifference",
        partial(varma, "overdifference"),
    ),
    "CCC of a DCC": ("correlation", partial(multivariate_garch, "CCC", 0.04)),
    "GARCH-t; a failed fit to fractions": ("convergence", failed_garch),
    "Two GARCH-t fits; a spillover of 0.06": (
        "spillover",
        lambda rng: garch_fits(returns_with_spillover("t(8)", 2, 0.06, rng), "t"),
    ),
    "VAR; nine coefficients move by 0.2": ("break", partial(var_fit, shift=0.2)),
    "VAR; correlations move from 0.1 to 0.6": (
        "correlation",
        partial(var_fit, correlations=(0.1, 0.6)),
    ),
    "ARIMA(0,0,0); slow mean reversion": (
        "lags",
        lambda rng: sm.tsa.ARIMA(mean_reverting(rng), order=(0, 0, 0)).fit(),
    ),
}
CORRECT_SYSTEMS = {
    "VAR in levels, cointegrated": lambda errors, rng: sm.tsa.VAR(one_trend(errors, rng)).fit(2),
    "VAR in levels, walks with drift": lambda errors, rng: sm.tsa.VAR(walks(errors, rng)).fit(1),
    "VECM": lambda errors, rng: vecm(one_trend(errors, rng), 2, "ci"),
    "VECM with drift": lambda errors, rng: vecm(one_trend(errors, rng, 0.4), 2, "co"),
    "VARMAX": varma,
}
