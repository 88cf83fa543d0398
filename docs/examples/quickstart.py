"""Test a VAR of US macroeconomic data and an EGARCH of S&P 500 returns."""

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import sp500
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR

import wn_diagnostics as wn

levels = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q")
var = VAR(100 * np.log(levels).diff().dropna()).fit(2)
print(var.test_whiteness(method="adaptive", rng=0), end="\n\n")
print(var.test_whiteness(method="max_correlation", nlags=5, rng=0), end="\n\n")
print(wn.diagnose(var, rng=0), end="\n\n")

returns = 100 * sp500.load()["Adj Close"].pct_change().dropna().rename("S&P 500")
egarch = arch_model(returns, mean="AR", lags=1, vol="EGARCH", o=1, dist="t").fit(disp="off")
print(egarch.test_whiteness(rng=0), end="\n\n")
print(egarch.test_whiteness(method="li_mak"))
