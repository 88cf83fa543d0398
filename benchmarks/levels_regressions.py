"""Measure the size of tests for regressions with lags of y, count data or few observations."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from harness import arguments, percent, publish, replicate_all, table
from scipy.signal import lfilter

import wn_diagnostics as wn

BURN_IN = 50
# Above this rejection rate at the 5% level, a test must warn.
TOO_HIGH = 0.15
TESTS: dict[str, dict[str, Any]] = {
    "lm": {"method": "lm"},
    "lm, 2 lags": {"method": "lm", "nlags": 2},
    "lm, F form": {"method": "lm", "form": "f"},
    "lm, HC0": {"method": "lm", "cov_type": "HC0", "nlags": 2},
    "ljung_box": {"method": "ljung_box"},
    "ljung_box, 4 lags": {"method": "ljung_box", "nlags": 4},
    **{
        method: {"method": method}
        for method in (
            *("monti", "box_pierce", "hosking", "li_mcleod", "mahdi_mcleod", "subspace"),
            *("robust_q", "auto_portmanteau", "bartlett", "tiao_box"),
            *("arch_lm", "mcleod_li", "jarque_bera"),
        )
    },
}


def autoregressive(coefs: list[float], inputs: np.ndarray) -> np.ndarray:
    return lfilter([1], np.r_[1, -np.array(coefs)], inputs, axis=0)


def lagged(series: pd.Series, lags: Any) -> dict[str, pd.Series]:
    return {f"{series.name}{lag}": series.shift(lag) for lag in lags}


def regression(y: pd.Series, columns: dict, weights: Any = 1.0) -> Any:
    design = sm.add_constant(pd.DataFrame(columns))
    return sm.WLS(y, design, weights=weights, missing="drop").fit()


def four_lags(rng: np.random.Generator) -> Any:
    x = autoregressive([0.6], rng.standard_normal(180 + BURN_IN))
    y = autoregressive([0.5, 0.2], 0.5 * x + rng.standard_normal(len(x)))
    data = pd.DataFrame({"y": y, "x": x})[BURN_IN:]
    return regression(data["y"], lagged(data["y"], range(1, 5)) | lagged(data["x"], range(1, 5)))


def seasonal_lag(rng: np.random.Generator) -> Any:
    y = autoregressive([0.4, *[0] * 10, 0.4], rng.standard_normal(180 + BURN_IN))
    series = pd.Series(y[BURN_IN:], name="y")
    return regression(series, lagged(series, [1, 12]))


def dickey_fuller(rng: np.random.Generator) -> Any:
    level = pd.Series(autoregressive([0.4], rng.standard_normal(180)).cumsum(), name="y")
    change = level.diff().rename("dy")
    return regression(change, lagged(level, [1]) | lagged(change, range(1, 4)))


def error_correction(rng: np.random.Generator) -> Any:
    x = pd.Series(rng.standard_normal(180).cumsum(), name="x")
    y = pd.Series(autoregressive([0.9, -0.2], 0.3 * x + rng.standard_normal(180)), name="y")
    change = y.diff().rename("dy")
    columns = lagged(y, [1]) | lagged(x, [1]) | lagged(change, [1, 2]) | {"dx": x.diff()}
    return regression(change, columns)


def weighted(rng: np.random.Generator) -> Any:
    sd = np.linspace(1, 4, 180)
    y = pd.Series(autoregressive([0.5, 0.2], sd * rng.standard_normal(180)), name="y")
    return regression(y, lagged(y, range(1, 5)), weights=pd.Series(sd**-2))


def robust(rng: np.random.Generator) -> Any:
    model = four_lags(rng).model
    return sm.RLM(model.endog, model.exog).fit()


def counts(rng: np.random.Generator) -> Any:
    wave = np.cos(np.arange(180) * np.pi / 6)
    mean = np.exp(2 + 0.8 * wave)
    y = rng.negative_binomial(10, 10 / (10 + mean))
    return sm.NegativeBinomial(y, sm.add_constant(wave)).fit(disp=0)


def counts_with_lags(rng: np.random.Generator) -> Any:
    y = np.full(184, 8.0)
    for t in range(1, len(y)):
        y[t] = rng.poisson(np.exp(1 + 0.5 * np.log1p(y[t - 1])))
    logs = pd.Series(np.log1p(y), name="log")
    design = sm.add_constant(pd.DataFrame(lagged(logs, range(1, 5))))
    return sm.Poisson(pd.Series(y), design, missing="drop").fit(disp=0)


def logit_with_lags(rng: np.random.Generator) -> Any:
    x = rng.standard_normal(184)
    y = np.zeros(len(x))
    for t in range(1, len(y)):
        y[t] = rng.logistic() < x[t] + 1.5 * y[t - 1] - 0.75
    series = pd.Series(y, name="y")
    design = sm.add_constant(pd.DataFrame(lagged(series, range(1, 5)) | {"x": x}))
    return sm.Logit(series, design, missing="drop").fit(disp=0)


DYNAMIC = {
    "OLS, four lags each of y and x": four_lags,
    "OLS, lags 1 and 12": seasonal_lag,
    "OLS, Dickey-Fuller regression": dickey_fuller,
    "OLS, error correction": error_correction,
    "WLS, four lags": weighted,
    "RLM, four lags each of y and x": robust,
    "Negative binomial, a yearly wave": counts,
    "Poisson, four lags of log(1 + y)": counts_with_lags,
    "Logit, four lags": logit_with_lags,
}


def dynamic(name: str, rng: np.random.Generator) -> list[bool]:
    residuals = wn.get_residuals(DYNAMIC[name](rng))
    default = wn.test_whiteness(residuals, rng=rng, n_jobs=1, progress=False)
    others = [wn.test_whiteness(residuals, method) for method in ("ljung_box", "lm")]
    return [result.pvalue <= 0.05 for result in (default, *others)]


def crowded_fit(design: str, n: int, k: int, rng: np.random.Generator) -> Any:
    """Test a correctly specified regression with n observations and k coefficients."""
    errors = rng.standard_normal(n + 1)
    if design == "seasonal dummies":
        return sm.OLS(errors[1:], np.eye(k)[np.arange(n) % k]).fit()
    if design == "lags of y":
        y = autoregressive([0.5], rng.standard_normal(n + k - 1))
        return sm.tsa.AutoReg(y, k - 1).fit()
    x = rng.standard_normal((n + 1, k - 1))
    if design != "independent regressors":
        x = x.cumsum(0)
    if design == "a lag of y and random walks":
        y = autoregressive([0.4], 0.3 * x[:, 1:].sum(1) + errors)
        return sm.tsa.ARDL(y, 1, x[:, 1:], 0).fit()
    return sm.OLS(errors[1:], sm.add_constant(x[1:])).fit()


def crowded(design: str, n: int, k: int, rng: np.random.Generator) -> list[tuple[bool, bool]]:
    """Return whether each classical test rejects, and whether it warns."""
    residuals = wn.get_residuals(crowded_fit(design, n, k, rng))
    outcomes = []
    for options in TESTS.values():
        try:
            result = wn.test_whiteness(residuals, **options)
        except wn.DataError:
            outcomes.append((False, True))
        else:
            outcomes.append((result.pvalue <= 0.05, any(note.is_warning for note in result.notes)))
    return outcomes


def crowded_rows(rates: np.ndarray) -> list[list[Any]]:
    """Return the table, from rejection and warning rates of shape (designs, tests, 2)."""
    rows = []
    for name, (rejects, warns) in zip(TESTS, rates.transpose(1, 2, 0), strict=True):
        high = rejects > TOO_HIGH
        least_warned = percent(warns[high].min(), 0) if high.any() else ""
        quiet = warns < 0.5
        worst_quiet = percent(rejects[quiet].max()) if quiet.any() else ""
        method, _, variant = name.partition(",")
        label = f"`{method}`{variant}"
        rows.append([label, percent(rejects.max()), high.sum(), least_warned, worst_quiet])
    return rows


DESIGNS = (
    "independent regressors",
    "random walks",
    "a lag of y and random walks",
    "lags of y",
    "seasonal dummies",
)
CELLS: dict[tuple, Any] = {("dynamic", name): (partial(dynamic, name), 300) for name in DYNAMIC}
CELLS["dynamic", "OLS, four lags each of y and x"] = (
    partial(dynamic, "OLS, four lags each of y and x"),
    1000,
)
for design in DESIGNS:
    for n in (30, 60, 150):
        for ratio in (3, 5, 10):
            CELLS["crowded", design, n, ratio] = partial(crowded, design, n, n // ratio), 100

if __name__ == "__main__":
    found = replicate_all("regressions", CELLS, arguments(__doc__, seed=1221))
    rows = [
        [key[1], len(hits), *map(percent, np.mean(hits, 0))]
        for key, hits in found.items()
        if key[0] == "dynamic"
    ]
    header = ["Model", "Samples", "Default test", "`ljung_box`", "`lm`"]
    publish("calibration.md", "dynamic", table(header, rows))
    rates = [np.mean(hits, 0) for key, hits in found.items() if key[0] == "crowded"]
    if rates:
        header = [
            "Test",
            "Largest size",
            "Designs with a size above 15%",
            "Lowest warning rate in those designs",
            "Largest size in a design that seldom warns",
        ]
        publish("calibration.md", "crowded", table(header, crowded_rows(np.array(rates))))
