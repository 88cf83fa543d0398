"""Values from R's packages, on statsmodels' macro data and arch's S&P 500 and NASDAQ returns."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import nasdaq
from numpy.testing import assert_allclose
from support import doubtful

import wn_diagnostics as wn

pytestmark = doubtful

ROWS = [
    # testcorr 0.2.0 ac.test
    ("GDP residuals", "robust_q", 10, {"threshold": 2.576}, 5.908166266, 0.82291877),
    ("GDP residuals", "robust_q", 10, {"threshold": 0}, 8.786575588, 0.55247117),
    ("consumption", "robust_q", 10, {"threshold": 2.576}, 26.17508305, 0.0035117096),
    ("consumption", "robust_q", 10, {"threshold": 0}, 23.0096049, 0.010711181),
    ("returns", "robust_q", 10, {"threshold": 2.576}, 15.81723062, 0.10498528),
    ("returns", "robust_q", 10, {"threshold": 0}, 15.91158893, 0.10219139),
    ("normal", "robust_q", 10, {"threshold": 2.576}, 24.63169325, 0.0060891031),
    ("normal", "robust_q", 10, {"threshold": 0}, 24.21175182, 0.0070577428),
    # vrtest 1.2 Auto.Q
    ("GDP residuals", "auto_q", 10, {}, 0.04919721058, 0.82446612),
    ("consumption", "auto_q", 10, {}, 39.97696444, 2.5697555e-10),
    ("returns", "auto_q", 10, {}, 8.289003235, 0.0039885876),
    ("normal", "auto_q", 10, {}, 8.771536279, 0.0030596763),
    # hwwntest 1.3.2 bartlettB.test
    ("GDP residuals", "bartlett", None, {}, 0.6380254719, 0.81030163),
    ("consumption", "bartlett", None, {}, 2.60826936, 2.4658082e-06),
    ("returns", "bartlett", None, {}, 3.068446939, 1.3272308e-08),
    ("normal", "bartlett", None, {}, 1.640196039, 0.0092111644),
    # WeightedPortTest 1.1 Weighted.Box.test
    ("GDP residuals", "Ljung-Box", 12, {"weighted": True, "model_df": 0}, 4.431288122, 0.73232998),
    ("GDP residuals", "Monti", 12, {"weighted": True, "model_df": 0}, 4.642016471, 0.70225726),
    ("GDP residuals", "Ljung-Box", 12, {"weighted": True, "model_df": 2}, 4.431288122, 0.82260248),
    ("GDP residuals", "Monti", 12, {"weighted": True, "model_df": 2}, 4.642016471, 0.78982633),
    ("normal", "Ljung-Box", 12, {"weighted": True, "model_df": 0}, 17.71585868, 0.0030630525),
    ("normal", "Monti", 12, {"weighted": True, "model_df": 0}, 18.82073664, 0.0016951214),
    # vars 1.6-1 normality.test
    ("residuals", "jarque_bera", None, {}, 27.28426294, 0.00012808468),
    # mvnTest 1.1-0 DH.test
    ("residuals", "doornik_hansen", None, {}, 69.93729497, 4.2121862e-13),
    # R 4.2.2 anova.mlm, Wilks
    ("VAR", "lm", 1, {"form": "f", "single_lag": True}, 1.777604582, 0.070193073),
    ("VAR", "lm", 1, {"single_lag": True}, 15.84543312, None),
    ("VAR", "lm", 3, {"form": "f", "single_lag": True}, 2.104098073, 0.027898494),
    ("VAR", "lm", 3, {"single_lag": True}, 18.69750624, None),
    # R lm, on the stacked regression
    ("residuals", "engle_sheppard", 1, {}, 0.7629390264, 0.6828572),
    ("residuals", "engle_sheppard", 5, {}, 12.68860597, 0.048256219),
    ("two indices", "engle_sheppard", 1, {}, 8.874275371, 0.011829751),
    ("two indices", "engle_sheppard", 5, {}, 118.5912494, 3.2203156e-23),
    # rugarch 1.5-6 .gofTest
    ("normal", "pearson", None, {"bins": 50}, 207.2365805, 2.3535973e-21),
    ("t", "pearson", None, {"bins": 50}, 134.6520875, 6.3698963e-10),
    # R 4.2.2 arima
    ("normal", "berkowitz", 1, {}, 17.84537616, 0.00047335557),
    ("t", "berkowitz", 1, {}, 28.79959775, 2.4674198e-06),
    # rugarch 1.5-6 BerkowitzTest
    ("normal", "berkowitz", None, {"tail": 0.05}, 138.2266506, 0.0),
    ("t", "berkowitz", None, {"tail": 0.05}, 33.47242423, 5.3895863e-08),
    # tstests 1.0.2 .coverage_test
    ("normal", "value_at_risk", None, {"level": 0.01}, 44.21448893, 2.5057956e-10),
    ("normal", "value_at_risk", None, {"level": 0.05}, 7.882179623, 0.019427031),
    ("t", "value_at_risk", None, {"level": 0.01}, 18.13839767, 0.00011515876),
    ("t", "value_at_risk", None, {"level": 0.05}, 27.87873201, 8.8350754e-07),
]


@pytest.fixture(scope="module")
def data(macro, var_fit, returns):
    normal = arch_model(returns).fix([0.05, 0.02, 0.1, 0.88])
    other = arch_model(100 * nasdaq.load()["Adj Close"].pct_change().dropna())
    return {
        "GDP residuals": var_fit.resid["realgdp"],
        "consumption": macro["realcons"],
        "residuals": var_fit.resid,
        "VAR": var_fit,
        "returns": returns,
        "normal": normal,
        "t": arch_model(returns, dist="t").fix([0.06, 0.01, 0.1, 0.89, 7.0]),
        "two indices": [normal, other.fix([0.07, 0.02, 0.09, 0.9])],
    }


@pytest.mark.parametrize(("name", "method", "nlags", "options", "statistic", "pvalue"), ROWS)
def test_matches_r(data, name, method, nlags, options, statistic, pvalue):
    result = wn.test_whiteness(data[name], method, nlags, **options)
    assert_allclose(result.statistic, statistic, rtol=1e-6)
    if pvalue is not None:
        assert_allclose(result.pvalue, pvalue, rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize(
    ("method", "nlags", "options", "statistic", "pvalue"),
    [
        # HDTSA 1.0.6-2 with 10,000 draws.
        ("l2", 3, {}, 2.0802509273672, 0.1585),
        ("l2", 4, {}, 1.53138092033546, 0.2424),
        ("martingale", 5, {}, 2219.3679944812, 0.1629),
        ("martingale", 2, {"transform": "quadratic"}, 22956.1140019213, 0.5836),
    ],
)
def test_bootstraps_match_hdtsa(var_fit, method, nlags, options, statistic, pvalue):
    result = wn.test_whiteness(var_fit.resid, method, nlags, n_resamples=10_000, rng=0, **options)
    assert_allclose(result.statistic, statistic, rtol=1e-8)
    assert abs(result.pvalue - pvalue) < 3 * np.sqrt(2) * result.pvalue_se


def test_cusum_matches_strucchange(var_fit):
    table = wn.test_whiteness(var_fit, "cusum").by_series
    assert_allclose(table["statistic"], [0.716900002960915, 1.00207895963932, 0.5411140867771])
    assert_allclose(table["pvalue"], [0.68294884944505, 0.267777801963305, 0.931459494176176])


def test_nyblom_matches_rugarch_and_imhof(returns):
    fit = arch_model(returns).fix([0.056353, 0.017507, 0.10215, 0.885206])
    result = wn.test_whiteness(fit, "nyblom")
    found = [
        result.statistic,
        result.pvalue,
        *map(result.details.get, ["beta[1]_statistic", "beta[1]_pvalue"]),
    ]
    assert_allclose(
        found, [2.38768495243532, 0.000344580291073, 0.828797723625331, 0.006244426035], rtol=1e-6
    )


def test_the_parts_match(data):
    # tstests 1.0.2 and vars 1.6-1.
    coverage = wn.test_whiteness(data["normal"], "value_at_risk").details
    assert coverage["hits"] == 103
    assert_allclose(
        [coverage["kupiec_statistic"], coverage["independence_pvalue"]], [42.80482597, 0.2351123526]
    )
    moments = wn.test_whiteness(data["VAR"], "jarque_bera").details
    assert_allclose(
        [moments["skewness_statistic"], moments["kurtosis_pvalue"]], [10.40496625, 0.0007483086978]
    )
