"""Models that are misspecified in two known ways, for the study of the selection's rules."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from arch import arch_model
from arch.univariate import GARCH
from planted_faults import BURN, ERRORS, Rng, ar, monthly, regression

import wn_diagnostics as wn
from wn_diagnostics.extend import changes

NOBS = 240
DAYS = 1000


class Design(NamedTuple):
    """A function that fits a misspecified model, and the two kinds of advice that correct it."""

    kinds: tuple[str, str]
    make: Callable[[Rng], Any]
    in_words: Collection[str] = ()
    """The kinds of advice that this type of model cannot take, so that naming them is enough."""


def _noise(rng: Rng, coefs: tuple[float, ...] = (0.0,), series: tuple[int, ...] = ()) -> np.ndarray:
    return ar(list(coefs), rng.normal(size=(NOBS + BURN, *series)))[BURN:]


def _step(rng: Rng) -> np.ndarray:
    return 1.0 * (np.arange(NOBS) >= rng.integers(0.3 * NOBS, 0.7 * NOBS))


def _pulse(rng: Rng) -> np.ndarray:
    return 1.0 * (np.arange(NOBS) == rng.integers(20, NOBS - 20))


def _season(rng: Rng) -> np.ndarray:
    return np.resize(rng.permutation(np.linspace(-1.5, 1.5, 12)), NOBS)


def _garch(rng: Rng, params: list[float], errors: str = "normal", nobs: int = DAYS) -> np.ndarray:
    return GARCH(1, 1, 1).simulate(params, nobs, partial(ERRORS[errors], rng), BURN)[0]


def _autoreg(y: np.ndarray) -> Any:
    return sm.tsa.AutoReg(monthly(y), 1).fit()


def _mean_only(y: np.ndarray) -> Any:
    return sm.OLS(monthly(y), np.ones(len(y))).fit()


def _var(y: np.ndarray) -> Any:
    return sm.tsa.VAR(pd.DataFrame(y, monthly(y[:, 0]).index, ["a", "b", "c"])).fit(1)


def lag_and_break(rng: Rng) -> Any:
    return _autoreg(_noise(rng, (0.4, -0.4)) + 2 * _step(rng))


def lag_and_trend_with_heavy_tails(rng: Rng) -> Any:
    return _autoreg(ar([0.3, -0.25], rng.standard_t(4, NOBS)) + np.linspace(10, 12, NOBS))


def lag_and_outlier(rng: Rng) -> Any:
    return _autoreg(ar([0.3, 0.4], rng.normal(size=NOBS) + 10 * _pulse(rng)))


def season_and_break(rng: Rng) -> Any:
    return _autoreg(_noise(rng, (0.4,)) + _season(rng) + 2.5 * _step(rng))


def lag_and_garch(rng: Rng) -> Any:
    return _autoreg(ar([0.3, 0.35], _garch(rng, [0.05, 0.2, 0, 0.75], nobs=2 * NOBS)))


def trend_and_lag(rng: Rng) -> Any:
    x = rng.normal(size=NOBS)
    return regression(x + np.linspace(0, 4, NOBS) + _noise(rng, (0.5,)), x)


def season_and_variance_break(rng: Rng) -> Any:
    return _mean_only(_season(rng) + _noise(rng) * (1 + 1.5 * _step(rng)))


def curve_and_fan(rng: Rng) -> Any:
    x = rng.normal(size=NOBS)
    return regression(x + 0.5 * x**2 + np.exp(0.5 * x) * _noise(rng), x)


def delay_and_outlier(rng: Rng) -> Any:
    x = ar([0.4], rng.normal(size=NOBS + 2))
    return regression(x[2:] + 0.6 * x[:-2] + _noise(rng) + 10 * _pulse(rng), x[2:])


def walk_and_season(rng: Rng) -> Any:
    return _mean_only(np.cumsum(_noise(rng)) + _season(rng))


def walk_and_outlier(rng: Rng) -> Any:
    x = np.cumsum(_noise(rng))
    return regression(np.cumsum(_noise(rng) + 10 * _pulse(rng)), x)


def logs_and_season(rng: Rng) -> Any:
    logs = np.cumsum(0.06 * _noise(rng)) + 0.1 * _season(rng)
    logs *= 2 / np.ptp(logs)
    return sm.tsa.ARIMA(monthly(50 * np.exp(logs)), order=(0, 1, 0)).fit()


def old_parameters_and_outlier(rng: Rng) -> Any:
    earlier = sm.tsa.ARIMA(monthly(_noise(rng, (0.1,))), order=(1, 0, 0)).fit()
    return earlier.apply(monthly(ar([0.7], rng.normal(size=NOBS) + 10 * _pulse(rng))))


def weak_lag_and_season_with_skewness(rng: Rng) -> Any:
    return _autoreg(ar([0.3, 0.25], ERRORS["skewed"](rng, NOBS)) + 0.6 * _season(rng))


def weak_lag_and_constant_with_heavy_tails(rng: Rng) -> Any:
    y = 2 + ar([0.3, 0.25], rng.standard_t(3, NOBS))
    return sm.tsa.AutoReg(monthly(y), 1, trend="n").fit()


def var_lag_and_season(rng: Rng) -> Any:
    return _var(_noise(rng, (0.4, -0.3), (3,)) + _season(rng)[:, None])


def var_two_breaks(rng: Rng) -> Any:
    shocks = _noise(rng, series=(3,)) * (1 + _step(rng))[:, None]
    return _var(ar([0.4], shocks) + np.outer(_step(rng), [4, 0, 0]))


def var_lag_and_variance_break(rng: Rng) -> Any:
    return _var(ar([0.3, 0.35], _noise(rng, series=(3,)) * (1 + 1.5 * _step(rng))[:, None]))


def var_lag_and_outlier(rng: Rng) -> Any:
    shocks = _noise(rng, series=(3,)) + np.outer(_pulse(rng), [10, 0, 0])
    return _var(ar([0.3, 0.3], shocks))


def garch_lag_and_tails(rng: Rng) -> Any:
    y = ar([0.2], _garch(rng, [0.05, 0.1, 0, 0.85], "t(5)"))
    return arch_model(y, rescale=False).fit(disp="off")


def garch_constant_and_lag(rng: Rng) -> Any:
    y = 0.25 + ar([0.15], _garch(rng, [0.05, 0.1, 0, 0.85]))
    return arch_model(y, mean="Zero", rescale=False).fit(disp="off")


def garch_asymmetry_and_tails(rng: Rng) -> Any:
    return arch_model(_garch(rng, [0.05, 0, 0.3, 0.78], "t(5)"), rescale=False).fit(disp="off")


def garch_break_and_tails(rng: Rng) -> Any:
    y = _garch(rng, [0.05, 0.1, 0, 0.85], "t(5)") + (np.arange(DAYS) >= rng.integers(300, 700))
    return arch_model(y, rescale=False).fit(disp="off")


def panel_lag_and_outlier(rng: Rng) -> Any:
    shocks = _noise(rng, series=(8,)) + np.outer(_pulse(rng), 10 * np.eye(8)[0])
    return [_autoreg(y) for y in ar([0.3, 0.3], shocks).T]


DESIGNS = {
    "AutoReg; lag 2, a break": Design(("lags", "break"), lag_and_break),
    "AutoReg with t errors; lag 2, a trend": Design(
        ("lags", "constant"), lag_and_trend_with_heavy_tails
    ),
    "AutoReg; lag 2, an outlier": Design(("lags", "outliers"), lag_and_outlier),
    "AutoReg; a season, a break": Design(("seasonal", "break"), season_and_break),
    "AutoReg; lag 2, GARCH errors": Design(("lags", "variance"), lag_and_garch),
    "OLS; a trend, AR errors": Design(("constant", "lags"), trend_and_lag),
    "OLS; a season, a variance break": Design(
        ("seasonal", "variance_break"), season_and_variance_break
    ),
    "OLS; a square, heteroskedasticity": Design(("nonlinear", "heteroskedasticity"), curve_and_fan),
    "OLS; lag 2 of x, an outlier": Design(("regressor_lag", "outliers"), delay_and_outlier),
    "OLS; a unit root, a season": Design(("difference", "seasonal"), walk_and_season),
    "OLS; a unit root, an outlier": Design(("difference", "outliers"), walk_and_outlier),
    "ARIMA; needs logs, a season": Design(("transform", "seasonal"), logs_and_season),
    "ARIMA; parameters from another sample, an outlier": Design(
        ("lags", "outliers"), old_parameters_and_outlier
    ),
    "AutoReg with skewed errors; a weak lag 2, a season": Design(
        ("lags", "seasonal"), weak_lag_and_season_with_skewness
    ),
    "AutoReg with t errors; a weak lag 2, a constant": Design(
        ("lags", "constant"), weak_lag_and_constant_with_heavy_tails
    ),
    "VAR; lag 2, a season": Design(("lags", "seasonal"), var_lag_and_season),
    "VAR; breaks in mean and variance": Design(
        ("break", "variance_break"), var_two_breaks, ["variance_break"]
    ),
    "VAR; lag 2, a variance break": Design(
        ("lags", "variance_break"), var_lag_and_variance_break, ["variance_break"]
    ),
    "VAR; lag 2, an outlier": Design(("lags", "outliers"), var_lag_and_outlier),
    "GARCH; lag 1, t errors": Design(("lags", "distribution"), garch_lag_and_tails),
    "GARCH; a constant, lag 1": Design(("constant", "lags"), garch_constant_and_lag),
    "GARCH; asymmetry, t errors": Design(("asymmetry", "distribution"), garch_asymmetry_and_tails),
    "GARCH; a break, t errors": Design(("break", "distribution"), garch_break_and_tails, ["break"]),
    "Eight AutoRegs; lag 2, an outlier": Design(("lags", "outliers"), panel_lag_and_outlier),
}


def _kind(advice: wn.Advice) -> str:
    """Return the kind of advice. Estimating fixed parameters again corrects the lags."""
    return "lags" if isinstance(advice.change, changes.Estimate) else advice.kind


def mistakes(design: Design, first: wn.Advice | None, repaired: wn.Repair) -> int:
    """Count a wrong first advice, the problems that are left, and the needless steps.

    A break in the variance that cannot be modelled is the wrong first advice, because the user
    would keep a model whose mean is misspecified.
    """
    right_first = set(design.kinds) - {"variance_break"}.intersection(design.in_words)
    taken = [_kind(step) for step in repaired.steps]
    named = [advice.kind for advice in repaired.left if advice.kind in design.in_words]
    starts_wrongly = first is None or _kind(first) not in right_first
    needless = sum(kind not in design.kinds for kind in taken)
    return starts_wrongly + len(set(design.kinds) - {*taken, *named}) + needless
