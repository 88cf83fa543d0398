"""JMulTi's output, as shipped in statsmodels' tests, and other published values."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.datasets import interest_inflation, macrodata, nile
from statsmodels.tsa.api import VAR, VECM
from statsmodels.tsa.vector_ar.util import seasonal_dummies
from support import doubtful

import wn_diagnostics as wn

pytestmark = doubtful

# Q(16), adjusted Q(16), LM(5), LMF(5), its denominator df, ARCH-LM(5).
VARS = {
    "nc": (109.2188, 114.6298, 50.8056, 1.0662, 505, 285.2274),
    "ncs": (112.7721, 118.4273, 56.9945, 1.1906, 496, 283.5096),
    "c": (110.1008, 115.6053, 49.5891, 1.0343, 502, 277.2551),
    "cs": (113.6746, 119.4159, 50.4880, 1.0343, 493, 274.5865),
    "ct": (108.1183, 113.5296, 50.1452, 1.0420, 499, 280.5029),
    "cst": (111.6858, 117.3291, 51.3776, 1.0489, 490, 277.0829),
}
# Q(16), adjusted Q(16), LM(5) where it can be reproduced, ARCH-LM(5).
VECMS = {
    "co": (47.5770, 52.5065, 22.9164, 73.3027),
    "cos": (47.8463, 53.4707, 14.4330, 77.4668),
    "colo": (47.6914, 52.6457, 23.0235, 73.4375),
    "coslo": (47.5281, 53.1533, 14.4240, 74.6546),
    "ci": (47.2544, 52.1375, None, 73.0452),
    "cis": (47.3961, 52.9667, None, 77.5396),
    "cili": (47.3477, 52.2349, None, 73.2472),
    "cisli": (47.0532, 52.6125, None, 75.1732),
    "nc": (48.8795, 53.9964, None, 62.4334),
    "ncs": (48.0815, 53.8138, None, 73.4831),
}


def printed(value):
    return pytest.approx(value, abs=1.5e-4)


def statistic(fit, method, nlags, **options):
    return wn.test_whiteness(fit, method, nlags, **options).statistic


@pytest.mark.parametrize("case", VARS)
def test_var(case):
    y = macrodata.load_pandas().data[["realcons", "realgdp", "realinv"]].to_numpy()
    exog = seasonal_dummies(4, len(y), 0, False) if "s" in case else None
    fit = VAR(y, exog).fit(4, trend=case.replace("s", "").replace("nc", "n"))
    q, adjusted, lm, lmf, denominator, arch = VARS[case]
    assert statistic(fit, "box_pierce", 16) == printed(q)
    assert statistic(fit, "hosking", 16) == printed(adjusted)
    assert statistic(fit, "lm", 5) == printed(lm)
    assert statistic(fit, "arch_lm", 5) == printed(arch)
    f = wn.test_whiteness(fit, "lm", 5, form="f")
    assert (f.statistic, f.df) == (printed(lmf), (45, denominator))


@pytest.mark.parametrize("case", VECMS)
def test_vecm(case):
    y = interest_inflation.load_pandas().data[["Dp", "R"]].to_numpy()
    seasons = {"seasons": 4, "first_season": 1} if "s" in case else {}
    terms = case.replace("s", "").replace("nc", "n")
    fit = VECM(y, k_ar_diff=3, coint_rank=1, deterministic=terms, **seasons).fit()
    q, adjusted, lm, arch = VECMS[case]
    ours = np.array([statistic(fit, "box_pierce", 16), statistic(fit, "hosking", 16)])
    if "co" in case:
        assert ours == printed([q, adjusted])
    else:
        # Without a free constant the residuals have a mean. JMulTi centres them at lags 1 to 16
        # but not at lag 0. That convention gives its numbers, and ours are up to 1% larger.
        u = fit.resid - fit.resid.mean(0)
        inverse = np.linalg.inv(fit.resid.T @ fit.resid)
        lagged = [u[k:].T @ u[:-k] for k in range(1, 17)]
        terms = 103 * np.array([np.trace(c.T @ inverse @ c @ inverse) for c in lagged])
        assert [terms.sum(), terms @ (103 / (103 - np.arange(1, 17)))] == printed([q, adjusted])
        assert ours / [q, adjusted] == pytest.approx([1.005, 1.005], abs=0.005)
    assert wn.test_whiteness(fit, "hosking", 16).df == 50
    assert statistic(fit, "arch_lm", 5) == printed(arch)
    if lm is not None:
        assert statistic(fit, "lm", 5) == printed(lm)


@pytest.mark.parametrize(
    ("method", "nlags", "options", "expected", "pvalue"),
    [
        # R's bgtest, Box.test and ArchTest, as quoted in statsmodels' test_diagnostic.py.
        ("lm", 4, {}, 4.771043, 0.311607),
        ("lm", 4, {"form": "f"}, 1.179281, 0.321197),
        ("ljung_box", 4, {}, 5.235872, 0.263940),
        ("box_pierce", 4, {}, 5.124629, 0.274747),
        ("arch_lm", 4, {}, 3.434734, 0.487871),
        ("arch_lm", 12, {"per_series": True}, 8.648321, 0.732639),
    ],
)
def test_ols(method, nlags, options, expected, pvalue):
    data = macrodata.load_pandas().data
    growth = 400 * np.diff(np.log(data[["realinv", "realgdp"]]), axis=0)
    design = sm.add_constant(np.column_stack([growth[:, 1], data["realint"][:-1]]))
    result = wn.test_whiteness(sm.OLS(growth[:, 0], design).fit(), method, nlags, **options)
    assert (result.statistic, result.pvalue) == pytest.approx((expected, pvalue), abs=1e-6)


def test_nile_local_level():
    # EViews' Q(10), as quoted in statsmodels' test_mlemodel.py.
    model = sm.tsa.UnobservedComponents(nile.load_pandas().data["volume"].to_numpy(), "llevel")
    result = model.smooth([15099.0, 1469.1]).test_whiteness(method="ljung_box", nlags=10)
    assert (result.statistic, result.nobs) == (pytest.approx(13.117, abs=0.1), 99)
