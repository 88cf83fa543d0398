"""The tests for least squares fits: outside values, properties and bad input."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import het_white, linear_reset
from statsmodels.tsa.api import ARDL, ARIMA, UECM, VAR, VECM, AutoReg
from support import ar, doubtful, normal, said

import wn_diagnostics as wn
from wn_diagnostics._core import refit_of
from wn_diagnostics._core.refit import Shuffle
from wn_diagnostics._methods.base import job_of

CASES = [
    ("reset", {}),
    ("reset", {"powers": [2, 4], "cov_type": "HC3"}),
    ("breusch_pagan", {}),
    ("breusch_pagan", {"studentize": False}),
    ("white", {}),
    ("white", {"cross": False}),
    ("durbin_watson", {}),
    ("cusum", {"recursive": True}),
    ("cusum_squares", {}),
    ("chow", {"after": 40}),
    ("chow", {"after": 40, "forecast": True}),
    ("sup_f", {}),
]
every_test = pytest.mark.parametrize(("method", "options"), CASES, ids=[m for m, _ in CASES])
DRAWS = {"calibration": "resample", "n_resamples": 19, "rng": 0}


def ols(y, *columns):
    return sm.OLS(y, np.column_stack([np.ones(len(y)), *columns])).fit()


def figures(fit, method, options, **settings):
    result = wn.test_whiteness(fit, method, **options, **settings)
    return [result.statistic, result.pvalue]


@pytest.fixture(scope="module")
def growth(macro):
    return macro.reset_index(drop=True)


@pytest.fixture(scope="module")
def fit(growth):
    return ols(growth["realgdp"], growth[["realcons", "realinv"]])


# R's lmtest (resettest, bptest, dwtest) and strucchange (efp, sctest, Fstats). dwtest is normal
# at this length, and Fstats uses Hansen's approximation.
@doubtful
@pytest.mark.parametrize(
    ("method", "options", "statistic", "pvalue", "atol"),
    [
        ("reset", {}, 4.004308529623, 0.01974103194873, 1e-9),
        ("reset", {"powers": [2, 3, 4]}, 3.477765686655, 0.0170115941524, 1e-9),
        ("breusch_pagan", {}, 2.693647338198, 0.2600650026299, 1e-9),
        ("breusch_pagan", {"studentize": False}, 5.47260224337, 0.0648096270103, 1e-9),
        ("white", {}, 9.732563678646, 0.08317743735417, 1e-9),
        ("white", {"cross": False}, 7.30253525608, 0.1207385472896, 1e-9),
        ("durbin_watson", {}, 1.934681362434, 0.6270634365194, 0.002),
        ("cusum", {"recursive": True}, 0.6734156130643, 0.2872815258522, 1e-6),
        ("chow", {"after": 29}, 2.353729439933, 0.07335980851163, 1e-9),
        ("sup_f", {}, 9.72586492475, 0.2337953044104, 0.005),
    ],
)
def test_r_values(fit, method, options, statistic, pvalue, atol):
    result = wn.test_whiteness(fit, method, **options)
    assert result.statistic == pytest.approx(statistic, rel=1e-9)
    assert result.pvalue == pytest.approx(pvalue, abs=atol)


@doubtful
def test_r_values_with_three_breaks():
    rng = np.random.default_rng(1)
    x = rng.standard_normal(60)
    fit = ols(1 + x + rng.standard_normal(60) + 2 * (np.arange(60) // 15 % 2), x)
    # strucchange 1.5-3: breakpoints() and its BIC. lmtest: dwtest(exact = TRUE).
    details = wn.test_whiteness(fit, "sup_f").details
    assert details["breaks"] == ["14", "30", "43"]
    assert details["bic"].min() == pytest.approx(187.3451, abs=1e-4)
    both, greater, less = (
        wn.test_whiteness(fit, "durbin_watson", alternative=alternative).pvalue
        for alternative in ("two-sided", "greater", "less")
    )
    assert_allclose([both, 2 * greater, 2 * (1 - less)], 7.194005e-05, rtol=1e-5)


@doubtful
@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
def test_robust_reset_is_statsmodels_wald_test(growth, cov_type):
    fit = ols(growth["realgdp"].to_numpy(), growth[["realcons", "realinv"]])
    expected = linear_reset(fit, use_f=True, cov_type=cov_type)
    found = figures(fit, "reset", {"cov_type": cov_type})
    assert_allclose(found, [expected.fvalue, expected.pvalue], rtol=1e-8)


@doubtful
def test_white_on_a_system_follows_its_formula(var_fit):
    u = var_fit.resid.to_numpy()
    x = var_fit.endog_lagged
    terms = np.column_stack([x[:, i] * x[:, j] for i in range(7) for j in range(i + 1)])
    products = np.column_stack([u[:, i] * u[:, j] for i in range(3) for j in range(i + 1)])
    left = products - terms @ np.linalg.lstsq(terms, products, rcond=None)[0]
    expected = 200 * (6 - np.trace(np.cov(left.T) @ np.linalg.inv(np.cov(products.T))))
    result = wn.test_whiteness(var_fit, "white")
    assert (result.statistic, result.df) == (pytest.approx(expected), 6 * 27)
    each = wn.test_whiteness(var_fit, "white", per_series=True).by_series["statistic"]
    assert_allclose(each, [het_white(column, x)[0] for column in u.T])


@doubtful
def test_chow_forecast_is_the_f_test_of_a_dummy_for_each_row(growth, fit):
    wider = ols(growth["realgdp"], growth[["realcons", "realinv"]], np.eye(202)[:, -2:])
    expected = wider.compare_f_test(fit)[:2]
    assert_allclose(figures(fit, "chow", {"after": 199, "forecast": True}), expected)


@doubtful
def test_cusum_of_squares_is_that_of_statsmodels(fit):
    recursive = sm.RecursiveLS(fit.model.endog, fit.model.exog).fit()
    expected = np.abs(recursive.cusum_squares - np.arange(1, 200) / 199).max()
    assert wn.test_whiteness(fit, "cusum_squares").statistic == pytest.approx(expected)


@doubtful
@every_test
def test_units_and_the_order_of_regressors(growth, method, options):
    y, a, b = growth.to_numpy().T
    for settings in ({}, DRAWS):
        expected = figures(ols(y, a, b), method, options, **settings)
        assert_allclose(figures(ols(1e6 * y, a, b), method, options, **settings), expected, 1e-6)
    expected = figures(ols(y, a, b), method, options)
    assert_allclose(figures(ols(y, 1e6 * b, a), method, options), expected, 1e-6)


@doubtful
def test_reset_keeps_its_digits_at_a_high_level(growth, fit):
    high = ols(growth["realgdp"] + 1e6, growth[["realcons", "realinv"]])
    assert_allclose(figures(high, "reset", {}), figures(fit, "reset", {}), 1e-6)


@doubtful
@every_test
def test_an_ardl_equals_its_ols(growth, method, options):
    y, x = growth["realgdp"], growth[["realcons"]]
    plain = ols(y[2:], y.shift(1)[2:], y.shift(2)[2:], x[2:], x.shift(1)[2:])
    ardl = ARDL(y, 2, x, 1).fit()
    assert_allclose(figures(ardl, method, options), figures(plain, method, options), 1e-7)
    drawn = [wn.test_whiteness(fit, method, **options, **DRAWS).pvalue for fit in (ardl, plain)]
    assert drawn[0] == drawn[1]


@doubtful
@every_test
def test_weighted_fits_equal_the_ols_of_their_weighted_data(fit, method, options):
    y, x = fit.model.endog, fit.model.exog
    for weighted in (sm.WLS(y, x, np.linspace(1, 3, 202)).fit(), sm.GLSAR(y, x).iterative_fit()):
        index = np.arange(202)[-len(weighted.wresid) :]
        plain = sm.OLS(pd.Series(weighted.model.wendog, index), weighted.model.wexog).fit()
        assert_allclose(figures(weighted, method, options), figures(plain, method, options), 1e-7)
        assert 0 < figures(weighted, method, options, **DRAWS)[1] <= 1


@doubtful
@every_test
def test_a_var_is_tested_by_equation(growth, method, options):
    fit = VAR(growth).fit(1)
    by_equation = options | {"per_series": True} if method == "white" else options
    result = wn.test_whiteness(fit, method, **by_equation)
    each = np.array(
        [figures(ols(growth[name][1:], growth[:-1]), method, options) for name in growth]
    )
    assert_allclose(result.by_series[["statistic", "pvalue"]], each, 1e-7)
    assert result.pvalue == pytest.approx(min(3 * each[:, 1].min(), 1))
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def dynamic_fit(kind, series, x):
    if kind == "ARDL":
        return ARDL(series[:, 0], 2, x, 1).fit()
    if kind == "UECM":
        return UECM(series[:, 0], 2, x, 1).fit()
    if kind == "OLS in differences":
        return ols(np.diff(series[1:, 0]), series[1:-1], np.diff(series[:-1, 0]), x[2:])
    if kind == "VAR":
        return VAR(series).fit(2)
    return VECM(series, k_ar_diff=1, deterministic="co").fit()


@pytest.mark.parametrize("kind", ["ARDL", "UECM", "OLS in differences", "VAR", "VECM"])
def test_a_draw_equals_a_fit_to_its_rebuilt_series(kind):
    series = np.cumsum(normal(80, 2 if kind in ("VAR", "VECM") else 1), 0) + 5
    x = normal(80, 1, seed=1)
    residuals = wn.get_residuals(dynamic_fit(kind, series, x))
    refit = refit_of(residuals, False)
    rng = np.random.default_rng(0)
    keys, spare = rng.random((2, 78)), rng.random((2, refit.spare))
    draws = refit(Shuffle("wild", keys, spare, np.arange(78), np.float64), frozenset())
    change = draws.rebuilt.change()[1]
    if kind == "OLS in differences":
        change = np.cumsum(np.vstack([[0], change]), 0)
    again = dynamic_fit(kind, series + change, x)
    for method, options in CASES:
        # The centre of Durbin and Watson's d and a VECM's squared relation stay as observed.
        if method == "durbin_watson" or (kind == "VECM" and "cross" in options):
            continue
        test = getattr(wn, wn.methods().loc[method, "class"])
        drawn = job_of(test(residuals, **options)).plan.statistic(draws)[1]
        assert_allclose(drawn, job_of(test(again, **options)).statistics, 1e-6, err_msg=method)


@doubtful
@every_test
def test_conclusion_pvalue_and_critical_value_agree(fit, method, options):
    for signif, settings in [(0.05, {}), (0.8, {}), (0.8, DRAWS)]:
        result = wn.test_whiteness(fit, method, signif=signif, **options, **settings)
        # This fit's Durbin-Watson statistic is below its mean, where small values reject.
        beyond = (result.statistic > result.crit_value) != (method == "durbin_watson")
        assert (result.pvalue <= signif) == beyond


@doubtful
@pytest.mark.parametrize(
    ("method", "options", "fault"),
    [
        ("reset", {}, lambda x, e, late: x**2 + e),
        ("breusch_pagan", {}, lambda x, e, late: np.exp(x / 2) * e),
        ("white", {}, lambda x, e, late: x * e),
        ("durbin_watson", {}, lambda x, e, late: e + np.roll(e, 1)),
        ("durbin_watson", {"alternative": "less"}, lambda x, e, late: e - np.roll(e, 1)),
        ("cusum", {"recursive": True}, lambda x, e, late: 2 * late + e),
        ("cusum_squares", {}, lambda x, e, late: (1 + 2 * late) * e),
        ("chow", {"after": 99}, lambda x, e, late: late * x + e),
        ("chow", {"after": 99, "forecast": True}, lambda x, e, late: 2 * late + e),
        ("sup_f", {}, lambda x, e, late: late * x + e),
    ],
)
def test_each_finds_its_fault(method, options, fault):
    x, e = normal(2, 200)
    fit = ols(x + fault(x, e, np.arange(200) > 99), x)
    assert figures(fit, method, options)[1] < 0.01
    assert figures(fit, method, options, **DRAWS)[1] == 0.05


@doubtful
@every_test
def test_collinear_dummies_count_once(method, options):
    x, e = normal(2, 120)
    seasons = np.eye(4)[np.arange(120) % 4]
    with_all, with_three = (ols(x + e, x, seasons[:, j:]) for j in (0, 1))
    assert_allclose(figures(with_all, method, options), figures(with_three, method, options), 1e-7)


@doubtful
@every_test
@pytest.mark.parametrize(
    "dummy", [np.arange(120) > 89, np.arange(120) == 60], ids=["step", "pulse"]
)
def test_a_late_dummy_gives_a_pvalue(method, options, dummy):
    y = ar(120)
    for fit in (ols(y, normal(120, seed=1), dummy), AutoReg(y, 1, exog=1.0 * dummy).fit()):
        assert 0 < figures(fit, method, options)[1] <= 1
        assert wn.test_whiteness(fit, method, **options, **DRAWS).details["failed_refits"] == 0


@doubtful
def test_a_break_leaves_out_the_dummy_that_cannot_change():
    x, e = normal(2, 120)
    late, first = np.arange(120) > 89, np.arange(120) <= 40
    fit = ols(x + e, x, late)
    expected = ols(x + e, x, late, first, first * x).compare_f_test(fit)
    chow = wn.test_whiteness(fit, "chow", after=40)
    assert_allclose([chow.statistic, chow.pvalue, chow.df[0]], expected)
    largest = wn.test_whiteness(fit, "sup_f")
    there = wn.test_whiteness(fit, "chow", after=largest.details["row"])
    assert (largest.statistic, largest.df) == (pytest.approx(there.df[0] * there.statistic), 2)


@doubtful
@every_test
def test_a_constant_alone(method, options):
    fit = ols(normal(60))
    if method in ("reset", "breusch_pagan", "white"):
        with pytest.raises(wn.DegreesOfFreedomError, match="a constant"):
            wn.test_whiteness(fit, method, **options)
    else:
        assert 0 < figures(fit, method, options)[1] <= 1


@doubtful
@every_test
@pytest.mark.parametrize("n", [5, 7, 13])
def test_a_short_sample_gives_a_pvalue_or_its_cause(method, options, n):
    fit = ols(normal(n), normal(n, 3, seed=1))
    options = options | {"after": n // 2} if method == "chow" else options
    for settings in ({}, DRAWS):
        try:
            assert 0 < figures(fit, method, options, **settings)[1] <= 1
        except wn.InsufficientDataError as error:
            assert str(error).startswith("Too few observations")


@doubtful
@every_test
def test_other_models_are_refused_with_the_cause(method, options):
    y = ar(80)
    residuals = wn.get_residuals(ols(y, normal(80, seed=1)))
    applied = replace(residuals, model=replace(residuals.model, fitted=False))
    for data, cause in [
        (y, "An array or DataFrame has no regressors"),
        (ARIMA(y, order=(0, 0, 0)).fit(), "another estimator"),
        (applied, "not estimated on these observations"),
    ]:
        if method == "cusum_squares":
            assert 0 < figures(data, method, options)[1] <= 1
        else:
            with pytest.raises(wn.UnsupportedInputError, match=f"least squares fit.*{cause}"):
                wn.test_whiteness(data, method, **options)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("chow", {}, "needs after="),
        ("chow", {"after": 500}, "runs from 0 to 201"),
        ("chow", {"after": [3, 4]}, "not the label of an observation"),
        ("chow", {"after": 201}, "the last observation"),
        ("chow", {"after": 200}, "forecast=True"),
        ("chow", {"after": 1}, "later date"),
        ("sup_f", {"trim": 0.5}, "trim must be"),
        ("reset", {"powers": [1, 2]}, "at least 2"),
        ("reset", {"powers": 3}, "must list"),
        ("reset", {"cov_type": "HC4"}, "Unknown cov_type"),
        ("durbin_watson", {"alternative": "positive"}, "Unknown alternative"),
        ("white", {"calibration": "wild"}, "wild bootstrap does not impose"),
        ("breusch_pagan", {"calibration": "wild"}, "wild bootstrap does not impose"),
        ("cusum_squares", {"calibration": "wild"}, "wild bootstrap does not impose"),
    ],
)
def test_bad_options_are_named(fit, method, options, message):
    with pytest.raises(ValueError, match=message):
        wn.test_whiteness(fit, method, **options)


@doubtful
def test_too_many_products_name_the_way_out():
    fit = ols(normal(40), normal(40, 9, seed=1))
    with pytest.raises(wn.InsufficientDataError, match="cross=False"):
        wn.test_whiteness(fit, "white")
    assert wn.test_whiteness(fit, "white", cross=False).df == 18


@doubtful
@pytest.mark.parametrize("stamps", [False, True])
def test_the_ways_to_give_a_date(macro, stamps):
    data = macro.to_timestamp() if stamps else macro
    fit = ols(data["realgdp"], data["realcons"])
    for after in ("1979Q4", "1979", 1979, data.index[82], str(data.index[82])):
        result = wn.test_whiteness(fit, "chow", after=after)
        assert result.details["row"] == ("1979-10-01" if stamps else "1979Q4")
    with pytest.raises(wn.OptionError, match="not the label"):
        wn.test_whiteness(fit, "chow", after="2020")


@doubtful
def test_a_long_sample_is_dated_to_the_row():
    y = normal(9000) + 8 * np.repeat([0, 1, 0], [2501, 3003, 3496])
    result = wn.test_whiteness(ols(y), "sup_f")
    assert result.details["breaks"] == ["2500", "5503"]
    assert "searched every 3 observations" in said(result)


@doubtful
def test_durbin_watson_is_smooth_where_the_beta_takes_over(monkeypatch):
    fit = ols(ar(501, coefs=[0.1]), np.arange(501))
    approximate = wn.test_whiteness(fit, "durbin_watson")
    monkeypatch.setattr("wn_diagnostics._methods.least_squares.durbin_watson.MAX_EXACT_NOBS", 501)
    exact = wn.test_whiteness(fit, "durbin_watson")
    assert (approximate.distribution, exact.distribution) == ("beta", "exact")
    assert approximate.pvalue == pytest.approx(exact.pvalue, rel=0.01)


def lasting(seed, n=200):
    return ar(n, seed, [0.8])


def with_errors(make, n=200):
    """A maker of correct regressions whose errors are make(x, normal errors)."""

    def fit(seed):
        x = lasting(seed, n)
        return ols(x + make(x / x.std(), normal(n, seed=100 + seed)), x)

    return fit


PLAIN = with_errors(lambda x, e: e)
SPREADING = with_errors(lambda x, e: np.exp(x / 2) * e)
HEAVY = with_errors(lambda x, e: e**3)
CORRELATED = with_errors(lambda x, e: wn.simulation.autoregression([0.7], e))
FALLING = with_errors(lambda x, e: np.repeat([3, 1], 100) * e)
RISING = with_errors(lambda x, e: np.repeat([1, 3], 100) * e)


@doubtful
@pytest.mark.parametrize(
    ("method", "options", "harmful", "cause"),
    [
        ("reset", {}, SPREADING, "heteroskedasticity"),
        ("reset", DRAWS, CORRELATED, "serially correlated"),
        ("breusch_pagan", {"studentize": False}, HEAVY, "assumes normal errors"),
        ("white", {}, lambda s: ols(normal(99, seed=s) ** 3, normal(99, 4, seed=99)), "heavy"),
        ("white", {}, lambda s: ols(normal(30, seed=s), normal(30, 5, seed=99)), "with 20 terms"),
        ("durbin_watson", {}, lambda s: AutoReg(lasting(s), 1).fit(), "towards 2"),
        ("cusum", {"recursive": True}, FALLING, "changes over time"),
        ("cusum", {"recursive": True}, RISING, "changes over time"),
        ("cusum", {"recursive": True}, CORRELATED, "serially correlated"),
        ("cusum_squares", {}, HEAVY, "assumes normal errors"),
        ("cusum_squares", DRAWS, with_errors(lambda x, e: np.exp(x) * e), "volatility clustering"),
        ("chow", {"after": 50}, FALLING, "heteroskedasticity"),
        ("chow", {"after": 190, "forecast": True}, HEAVY, "heavy"),
        ("sup_f", {"dates": False}, with_errors(lambda x, e: e, 40), "shortest subsample"),
        ("sup_f", {"dates": False}, lambda s: AutoReg(ar(200, s, [1]), 1).fit(), "unit root"),
    ],
)
def test_each_rule_fires_where_it_should_and_seldom_elsewhere(method, options, harmful, cause):
    def warned(make):
        return sum(cause in said(wn.test_whiteness(make(s), method, **options)) for s in range(8))

    assert warned(harmful) >= 6
    assert warned(PLAIN) <= 2


ASSUME_NORMAL_ERRORS = [
    ("breusch_pagan", {"studentize": False}),
    ("cusum_squares", {}),
    ("chow", {"after": 30, "forecast": True}),
]


@doubtful
@pytest.mark.parametrize("n", [50, 120])
@pytest.mark.parametrize(("method", "options"), ASSUME_NORMAL_ERRORS)
def test_tails_that_a_short_sample_hides_are_warned_of(method, options, n):
    rng = np.random.default_rng(0)
    fits = [ols(rng.standard_t(5, n), rng.normal(size=n)) for _ in range(30)]
    warned = ["normal errors" in said(wn.test_whiteness(each, method, **options)) for each in fits]
    assert np.mean(warned) >= 0.9


@doubtful
def test_cusum_of_squares_tells_clusters_from_a_clear_change():
    garch = wn.simulation.errors("own_garch", 400, 20, rng=0)
    change = normal(400, 20) * np.repeat([1, 2], 200)[:, None]

    def warned(series, **settings):
        results = [wn.test_whiteness(y, "cusum_squares", **settings) for y in series.T]
        return np.mean(["volatility clustering" in said(result) for result in results])

    assert warned(garch) >= 0.9
    assert warned(garch, **DRAWS) >= 0.8
    assert warned(change, **DRAWS) <= 0.1


@doubtful
def test_unit_roots_are_warned_of():
    walks = normal(80, 2).cumsum(0)
    assert "unit root" in said(wn.test_whiteness(VAR(walks).fit(2), "cusum", recursive=True))
    assert "unit root" in said(wn.test_whiteness(AutoReg(walks[:, 0], 1, "ct").fit(), "reset"))


@every_test
def test_rows_of_no_weight_are_refused(fit, method, options):
    weighted = sm.WLS(fit.model.endog, fit.model.exog, np.arange(fit.nobs) >= 25).fit()
    with pytest.raises(wn.DataError, match="25 observations a weight of zero"):
        wn.test_whiteness(weighted, method, **options)


@doubtful
def test_a_fit_with_rows_of_no_weight_can_still_be_diagnosed(fit):
    weighted = sm.WLS(fit.model.endog, fit.model.exog, np.arange(fit.nobs) >= 2).fit()
    assert wn.diagnose(weighted, n_resamples=199, rng=0)["serial"].pvalue > 0


@pytest.mark.parametrize("after", ["", "NaT"])
def test_an_empty_date_is_not_a_row(after):
    y = pd.Series(normal(40), pd.date_range("2000-01-01", periods=40))
    with pytest.raises(wn.OptionError, match="not the label of an observation"):
        wn.test_whiteness(ols(y), "chow", after=after)


@doubtful
def test_a_robust_reset_warns_unless_it_is_hc3(fit):
    assert "high leverage" in said(wn.test_whiteness(fit, "reset", cov_type="HC0"))
    assert "unreliable" not in said(wn.test_whiteness(fit, "reset", cov_type="HC3"))
