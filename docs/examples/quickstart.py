"""Test a VAR of US macroeconomic data and an EGARCH model of S&P 500 returns."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from arch import arch_model
from arch.data import sp500

import wn_diagnostics as wn

macro = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q")
var = sm.tsa.VAR(100 * np.log(macro)).fit(2)
print("Are the residuals of the VAR autocorrelated?\n")
print(var.test_whiteness(method="hosking", calibration="auto", rng=0))

returns = 100 * sp500.load()["Adj Close"].pct_change().loc["2009":].rename("S&P 500")
egarch = arch_model(returns, vol="EGARCH", o=1).fit(disp="off")
print("\nHas the EGARCH model missed any ARCH effects?\n")
print(egarch.test_whiteness(method="li_mak"))

print("\nIs the VAR misspecified in any other way?\n")
print(wn.diagnose(var, rng=0))
