"""The fits behind the stored objects. Each lacks something, so that there is advice to give.

Add fits as you like, but change none: stored advice recognizes its fit by the data.
"""

import dataclasses
from importlib import import_module

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arch import arch_model
from scipy.signal import lfilter
from statsmodels.tsa.forecasting.theta import ThetaModel

import wn_diagnostics as wn

ROWS = 96
DATES = pd.period_range("1990Q1", periods=ROWS, freq="Q")
NOISE = np.random.default_rng(0).standard_normal((6, ROWS))
CYCLES = lfilter([1], [1, -0.3, 0.7], NOISE)
# Short decimals compress well, and are the same on every machine.
DATA = pd.DataFrame(
    {
        "y": 20 + CYCLES[0],
        "z": 10 + CYCLES[1],
        "x": NOISE[2],
        "shifted": 5 + NOISE[2] + NOISE[3] + 3 * (np.arange(ROWS) >= 60),
        "seasonal": 30 + NOISE[4] + 4 * (np.arange(ROWS) % 4 == 1),
        "count": np.floor(np.exp(2 + NOISE[5] / 4 + (np.arange(ROWS) >= 60))),
    },
    DATES,
).round(2)
Y = DATA["y"]
PAIR = DATA[["y", "z"]]
LEVELS = pd.DataFrame({"y": Y + DATA["x"].cumsum(), "z": DATA["z"] + DATA["x"].cumsum()})
DESIGN = sm.add_constant(DATA[["x"]])
FUTURE = pd.DataFrame({"x": [0.5, -1.0, 2.0]})
SHOCKS = np.random.default_rng(1).standard_normal((300, 2))
SHOCKS *= np.exp(np.sin(np.arange(300) / 12) / 2)[:, None]
RETURNS = pd.DataFrame(lfilter([1], [1, -0.5], SHOCKS, axis=0), columns=["a", "b"]).round(2)


def garch(series="a", **options):
    return arch_model(RETURNS[series], **options).fit(disp="off")


FITS = {
    "table": lambda: PAIR,
    "ols": lambda: sm.OLS(DATA["shifted"], DESIGN).fit(),
    "ols_arrays": lambda: sm.OLS(DATA["shifted"].to_numpy(), DESIGN.to_numpy()).fit(),
    "ols_formula": lambda: smf.ols("shifted ~ x", DATA).fit(),
    "ols_correlated": lambda: sm.OLS(Y, DESIGN).fit(),
    "ols_own_lag": lambda: smf.ols("y ~ y.shift(1) + x", DATA).fit(),
    "wls": lambda: sm.WLS(DATA["shifted"], DESIGN, weights=1 + np.arange(ROWS) % 2).fit(),
    "gls": lambda: sm.GLS(DATA["shifted"], DESIGN, sigma=1.0 + np.arange(ROWS) % 2).fit(),
    "glsar": lambda: sm.GLSAR(Y, DESIGN, rho=1).iterative_fit(),
    "rlm": lambda: sm.RLM(DATA["shifted"], DESIGN).fit(),
    "quantile": lambda: sm.QuantReg(DATA["shifted"], DESIGN).fit(),
    "recursive": lambda: sm.RecursiveLS(DATA["shifted"], DESIGN).fit(),
    "glm": lambda: sm.GLM(DATA["count"], DESIGN, family=sm.families.Poisson()).fit(),
    "poisson": lambda: smf.poisson("count ~ x", DATA).fit(disp=0),
    "logit": lambda: sm.Logit(1.0 * (DATA["shifted"] > 6), DESIGN).fit(disp=0),
    "autoreg": lambda: sm.tsa.AutoReg(Y, 1).fit(),
    "ardl": lambda: sm.tsa.ARDL(Y, 1, DATA[["x"]], 1).fit(),
    "uecm": lambda: sm.tsa.UECM(Y, 1, DATA[["x"]], 1).fit(),
    "arima": lambda: sm.tsa.ARIMA(Y, order=(1, 0, 0)).fit(),
    "sarimax": lambda: sm.tsa.SARIMAX(Y, DESIGN, order=(1, 0, 0)).fit(disp=0),
    "components": lambda: sm.tsa.UnobservedComponents(DATA["seasonal"], "llevel").fit(disp=0),
    "factor": lambda: sm.tsa.DynamicFactor(PAIR - PAIR.mean(), 1, 1).fit(disp=0),
    "var": lambda: sm.tsa.VAR(PAIR).fit(1),
    "varmax": lambda: sm.tsa.VARMAX(PAIR - PAIR.mean(), order=(1, 0), trend="n").fit(disp=0),
    "vecm": lambda: sm.tsa.VECM(LEVELS, k_ar_diff=0, deterministic="ci").fit(),
    "ets": lambda: sm.tsa.ETSModel(DATA["seasonal"]).fit(disp=0),
    "holt_winters": lambda: sm.tsa.ExponentialSmoothing(DATA["seasonal"]).fit(),
    "theta": lambda: ThetaModel(DATA["seasonal"]).fit(),
    "markov": lambda: sm.tsa.MarkovRegression(DATA["shifted"], 2).fit(),
    "stl": lambda: sm.tsa.STL(DATA["seasonal"], period=4).fit(),
    "garch": garch,
    "egarch": lambda: garch(mean="AR", lags=1, vol="EGARCH", dist="t"),
    "harch": lambda: garch(vol="HARCH", p=[1, 5]),
    "panel": lambda: {name: sm.tsa.AutoReg(PAIR[name], 1).fit() for name in PAIR},
    "garch_panel": lambda: [garch(name) for name in RETURNS],
}
# These are named after the package that they need.
OTHER_FITS = {
    "pmdarima": lambda: import_module("pmdarima").ARIMA((1, 0, 0)).fit(Y.to_numpy()),
    "statsforecast": lambda: import_module("statsforecast.models").ARIMA((1, 0, 0)).fit(Y.values),
    "statsforecast.ets": lambda: import_module("statsforecast.models").Holt().fit(Y.values),
    "pymgarch": lambda: import_module("pymgarch").DCC().fit(RETURNS),
    "multiarch": lambda: import_module("multiarch").DCC(RETURNS).fit(se=None),
}


def derived_records(var_fit):
    """Residuals that no adapter returns."""
    system = wn.get_residuals(var_fit)
    covariances = np.tile([[2, 0.5], [0.5, 1]], (ROWS - 1, 1, 1))
    yield "selected", system.select("z")
    yield "shortened", dataclasses.replace(system, values=system.values[9:], index=system.index[9:])
    yield "rescaled", wn.get_residuals(system, conditional_cov=covariances)
    errors = system.values[:, :1]
    for estimator in (
        wn.extend.LinearFilter(errors, np.c_[[0, 1, 0.5]], np.ones_like(errors)),
        wn.extend.Smoother(errors, {"level": 0.3}, {"level", "start"}),
    ):
        model = wn.ModelInfo(estimator=estimator)
        yield type(estimator).__name__, wn.Residuals(errors, model=model)
