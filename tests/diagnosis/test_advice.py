"""Fits on which the first advice is easy to get wrong."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.univariate import GARCH, SkewStudent
from statsmodels.tsa.api import ARIMA, SARIMAX, VAR, VECM, AutoReg
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from support import airline, ar, normal

import wn_diagnostics as wn

MACRO = sm.datasets.macrodata.load_pandas().data
MACRO.index = pd.period_range("1959Q1", periods=len(MACRO), freq="Q")
NILE = sm.datasets.nile.load_pandas().data.astype({"year": int}).set_index("year")["volume"]
MONTHS = pd.period_range("2000-01", periods=240, freq="M")
SEA = sm.datasets.elnino.load_pandas().data.iloc[:, 1:].to_numpy().ravel()
WALK = (1 + normal(200)).cumsum()


def skewed_returns():
    shocks = SkewStudent(seed=np.random.default_rng(0)).simulate([7, -0.25])
    return GARCH().simulate([0.05, 0.1, 0.85], 1500, shocks)[0]


CASES = {
    "drift": (lambda: ARIMA(WALK, order=(0, 1, 0)).fit(), {"kind": "constant"}, 'trend="t"'),
    "drift in SARIMAX": (
        lambda: SARIMAX(WALK, order=(0, 1, 0)).fit(disp=0),
        {"kind": "constant"},
        'trend="c"',
    ),
    "GDP": (
        lambda: ARIMA(100 * np.log(MACRO["realgdp"]), order=(0, 1, 2)).fit(),
        {"kind": "constant"},
        'trend="t"',
    ),
    "trend": (
        lambda: AutoReg(ar() + np.arange(200) / 40, 1).fit(),
        {"kind": "constant"},
        'trend="ct"',
    ),
    "bend": (
        lambda: AutoReg(ar() + (np.arange(200) / 50) ** 2, 1, trend="ct").fit(),
        *({"kind": "constant"}, "add a quadratic trend"),
    ),
    "slope": (
        lambda: sm.OLS(
            3 * ar() * (np.arange(200) > 120) + normal(200, seed=5), sm.add_constant(ar())
        ).fit(),
        *({"kind": "break"}, "A coefficient in the equation of y changes"),
    ),
    "smooth season in ETS": (
        lambda: ETSModel(pd.Series(SEA[:240], MONTHS)).fit(disp=False),
        *({"kind": "seasonal", "lag": 12}, 'seasonal="add"'),
    ),
    "late shift": (
        lambda: sm.OLS(normal(200) + 4 * (np.arange(200) > 187), np.ones(200)).fit(),
        *({"kind": "break", "row": "187"}, "step dummy"),
    ),
    "seasonal walk": (
        lambda: AutoReg(pd.Series(ar(240, coefs=[0] * 11 + [1]), MONTHS), 1).fit(),
        *({"kind": "seasonal", "lag": 12}, "lags=[1, 12]"),
    ),
    "applied to another level": (
        lambda: ARIMA(ar(), order=(1, 0, 0)).fit().apply(ar(200, 2) + 2),
        *({"kind": "constant"}, "estimate the parameters"),
    ),
    "fixed and wrong": (
        lambda: arch_model(skewed_returns()).fix([0, 0.5, 0.1, 0.85]),
        *({}, "estimate the parameters"),
    ),
    "lag 7": (
        lambda: AutoReg(pd.Series(ar(240, coefs=[0.4, 0, 0, 0, 0, 0, -0.4]), MONTHS), 1).fit(),
        *({"kind": "lags", "lag": 7}, "lags=[1, 7]"),
    ),
    "airline": (
        lambda: airline(0, 1, 0),
        {"kind": "seasonal", "lag": 12},
        "seasonal_order=(0, 1, 1, 12)",
    ),
    "smooth season": (
        lambda: AutoReg(
            pd.Series(ar(240) + 2 * np.sin(np.arange(240) * np.pi / 6), MONTHS), 1
        ).fit(),
        *({"kind": "seasonal", "lag": 12}, "seasonal=True"),
    ),
    "Nile": (
        lambda: sm.OLS(NILE, np.ones(100)).fit(),
        {"kind": "break", "row": "1898"},
        "step dummy",
    ),
    "spurious": (
        lambda: sm.OLS(np.log(MACRO["cpi"]), sm.add_constant(np.log(MACRO["pop"]))).fit(),
        *({"kind": "difference"}, "cointegration"),
    ),
    "explosive": (
        lambda: AutoReg(ar(coefs=[1.02]), 1).fit(),
        {"kind": "difference"},
        "explosive (largest root 1.016)",
    ),
    "skew": (
        lambda: arch_model(skewed_returns(), dist="t").fit(disp="off"),
        {"kind": "distribution"},
        'dist="skewt"',
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_first_advice(name):
    fit, expected, words = CASES[name]
    report = wn.diagnose(fit(), rng=0, n_resamples=199, progress=False)
    assert {key: getattr(report.advice, key) for key in expected} == expected
    assert words in report.verdict or words.capitalize() in report.verdict
    assert report.advice in [section.advice for section in report.sections]
    assert "tests of the mean pass" not in report.verdict


def test_seasonal_advice_needs_lags_that_stand_out():
    persistent = pd.Series(ar(240, coefs=[0.97]), MONTHS)
    for data in (persistent, VAR(MACRO[["infl", "unemp", "tbilrate"]]).fit(6)):
        report = wn.diagnose(data, rng=0, signif=0.2, n_resamples=199)
        assert report["seasonal"].status == "fail"
        assert "seasonal" not in [s.advice.kind for s in report.sections if s.advice]


def test_what_the_model_has_is_never_advised(returns):
    fit = arch_model(returns, vol="EGARCH", o=1).fit(disp="off")
    assert "(p=2, o=2)" in wn.diagnose(fit, rng=0, n_resamples=39)["asymmetry"].verdict
    y = ar(400, coefs=[0.4, 0.4])
    assert wn.diagnose(sm.OLS(y[1:], sm.add_constant(y[:-1])).fit(), rng=0).advice.lag == 2


def test_text_table_and_plot_show_the_correlation_that_was_tested():
    y = wn.simulation.autoregression([0.2, [[0, 0], [0.4, 0]]], normal(300, 2)).cumsum(0)
    fit = VECM(y, k_ar_diff=1, coint_rank=0, deterministic="co").fit()
    report = wn.diagnose(fit, rng=0, n_resamples=199)
    pair, design = report["serial"].result.pairs.iloc[0], wn.get_residuals(fit).regressors
    lagged = sm.OLS(np.r_[0, 0, fit.resid[:-2, 0]], design).fit().resid
    assert pair["correlation"] == pytest.approx(np.corrcoef(fit.resid[:, 1], lagged)[0, 1])
    assert f"y2 depends on y1 at lag 2 (partial r = {pair['correlation']:.2f}" in report.verdict
    _, lags, _, heat, _ = report.plot().axes
    assert lags.containers[0][1].get_height() == pytest.approx(pair["correlation"])
    assert heat.images[0].get_array()[1, 0] == pytest.approx(pair["correlation"])


def test_a_weak_sign_of_clustering_is_worded_as_such():
    fit = airline(0, 1, 1)
    assert wn.diagnose(fit, rng=0).advice is None
    with pytest.warns(wn.CalibrationWarning, match="variance may change"):
        fit.test_whiteness(method="ljung_box")


def test_select_var_order_agrees_with_diagnose_or_says_why(macro):
    chosen = wn.select_var_order(macro, rng=0)
    assert (
        wn.diagnose(VAR(macro).fit(chosen.order), rng=0)["serial"].pvalue
        == chosen.results[-1].pvalue
    )
    assert f"VAR({chosen.order})  fail to reject" in str(chosen)
    y = wn.simulation.autoregression([0] * 7 + [0.4], normal(300, 2))
    assert "diagnose rejects this order" in str(wn.select_var_order(y, nlags=2, rng=0))


def test_select_var_order_and_gaps(noise):
    assert wn.select_var_order(noise, missing="pairwise", signif=0.01, rng=0).order == 0
    noise[9, 0] = np.nan
    with pytest.raises(wn.MissingDataError, match=r"least squares.*VARMAX"):
        wn.select_var_order(noise, missing="pairwise")


def test_a_lasting_cycle_is_no_unit_root():
    fit = AutoReg(sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"], 9).fit()
    assert 1 / np.abs(fit.roots).min() > 0.97
    report = wn.diagnose(fit, rng=0)
    # Sunspots are the classic threshold autoregression (Tong and Lim, 1980).
    assert report.advice.kind == "nonlinear" and not re.search(
        "unit root|nonstationar", str(report)
    )


@pytest.mark.parametrize("model", [sm.tsa.ARDL, sm.tsa.UECM])
def test_distributed_lags_lengthen_together(model):
    x = pd.DataFrame(normal(200, 2, seed=3), columns=["price", "heat"])
    fit = model(pd.Series(x @ [-5, 3] + ar(coefs=[0.2, 0.5]), name="y"), 1, x, 1).fit()
    mended = wn.repair(fit, rng=0)
    assert mended.stopped == "passed" and mended.fit.model.ardl_order == (2, 2, 2)


def test_a_series_that_is_tied_to_a_wandering_regressor_keeps_its_levels():
    x = normal(300, seed=1).cumsum()
    y = wn.simulation.autoregression([0.85], 0.15 * np.r_[0, x[:-1]] + 0.3 * normal(300))
    assert wn.diagnose(sm.tsa.ARDL(y[:100], 1, x[:100, None], 1).fit(), rng=0).advice is None
    untied = sm.tsa.ARDL(normal(300).cumsum(), 1, x[:, None], 1).fit()
    assert wn.diagnose(untied, rng=0).advice.kind == "difference"
