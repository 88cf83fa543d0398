"""The tests between series, the variance ratio and the expected shortfall."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.data import wti
from arch.unitroot import VarianceRatio
from arch.univariate import GARCH, EWMAVariance, ZeroMean
from numpy.testing import assert_allclose
from scipy import signal, stats
from support import doubtful, normal, said

import wn_diagnostics as wn
from wn_diagnostics._engine.result import arrays_of
from wn_diagnostics._numerics.reference import BesselSupremum

pytestmark = doubtful
DRAWN = {"calibration": "resample", "n_resamples": 39, "rng": 0}


def spilling(n=1000, p=3, share=0.5):
    """GARCH returns and their variances. The first series' square enters the last variance."""
    returns, variances = normal(n, p), np.ones((n + 1, p))
    for t in range(n):
        returns[t] *= np.sqrt(variances[t])
        variances[t + 1] = 0.1 + 0.15 * returns[t] ** 2 + 0.7 * variances[t]
        variances[t + 1, -1] += share * returns[t, 0] ** 2
    return returns, variances[:-1]


def fixed_garch(returns):
    return [arch_model(y.copy(), mean="Zero").fix([0.1, 0.15, 0.7]) for y in returns.T]


@pytest.fixture(scope="module")
def panel():
    returns = spilling()[0]
    return {name: arch_model(y).fit(disp="off") for name, y in zip("abc", returns.T, strict=True)}


class MeanSquareStart(GARCH):
    def backcast(self, resids):
        return np.mean(resids**2)


def test_spillover_agrees_with_ccgarch(returns):
    # ccgarch 0.2.3: hh.test(cbind(stocks, oil)) prints the sum over the receivers, at its own
    # estimates and from a variance that starts at the mean square.
    estimates = [
        [0.0167893295908888, 0.0973579414189874, 0.89029114496116],
        [0.046909210541507, 0.0589175610591016, 0.934335934847777],
    ]
    oil = 100 * wti.load()["DCOILWTICO"].dropna().pct_change().dropna()
    pair = pd.concat({"stocks": returns, "oil": oil}, axis=1, join="inner")
    fits = {
        name: ZeroMean(pair[name], volatility=MeanSquareStart()).fix(own)
        for name, own in zip(pair, estimates, strict=True)
    }
    result = wn.test_whiteness(fits, "spillover")
    # Its R-squared also counts the own derivatives, which explain nothing at an exact maximum.
    residuals = wn.get_residuals(fits)
    own = [
        len(z) * sm.OLS(z**2 - 1, gradient).fit().rsquared
        for z, gradient in zip(
            residuals.values.T, residuals.model.estimator.variance_gradient(), strict=True
        )
    ]
    assert max(own) < 1e-3
    assert_allclose(result.by_series["statistic"].sum() + sum(own), 8.45332911051963, rtol=1e-6)
    assert (result.df, result.details["sender"], result.details["receiver"]) == (2, "stocks", "oil")


@pytest.mark.parametrize("p", [3, 12])
def test_spillover_is_the_regression_on_all_senders_or_the_best_one(p):
    returns = spilling(400, p)[0]
    fits = fixed_garch(returns)
    result = wn.test_whiteness(fits, "spillover")
    variances = np.column_stack([fit.conditional_volatility**2 for fit in fits])
    start = np.mean(returns**2, 0)
    squares, lagged = (np.vstack([start, x[:-1]]) for x in (returns**2, variances))
    target = returns[:, -1] ** 2 / variances[:, -1] - 1
    gradient = wn.get_residuals(fits).model.estimator.variance_gradient()[-1]

    def statistic(senders):
        wide = np.hstack([gradient, squares[:, senders], lagged[:, senders]])
        explained = sm.OLS(target, gradient).fit().ssr - sm.OLS(target, wide).fit().ssr
        return 400 * explained / (target @ target)

    expected = statistic([0, 1]) if p == 3 else max(statistic([j]) for j in range(p - 1))
    pvalue = (
        stats.chi2.sf(expected, 4)
        if p == 3
        else -np.expm1((p - 1) * np.log1p(-stats.chi2.sf(expected, 2)))
    )
    assert_allclose(
        result.by_series.iloc[-1][["statistic", "pvalue"]].tolist(), [expected, pvalue], 1e-6
    )
    assert ("one at a time" in said(result)) == (p == 12)


def test_spillover_names_the_sender_and_refits(panel):
    result = wn.test_whiteness(panel, "spillover", **DRAWN)
    assert (result.conclusion, result.details["sender"], result.details["receiver"]) == (
        "reject",
        "a",
        "c",
    )
    assert "re-estimated" in said(result)
    # The largest of three chi-squares with 4 degrees of freedom has a median of 6.
    assert 4 < np.median(result.null_distribution) < 8


def test_spillover_takes_given_covariances_with_missing_first_rows():
    returns = spilling()[0]
    fits = fixed_garch(returns)
    sd = np.column_stack([fit.conditional_volatility for fit in fits])
    cov = sd[:, :, None] * sd[:, None, :] * (0.5 + 0.5 * np.eye(3))
    expected = wn.test_whiteness(fits, "spillover").statistic
    cov[0] = np.nan
    test = pickle.loads(pickle.dumps(wn.SpilloverTest(returns, conditional_cov=cov)))
    result = test.run(**DRAWN)
    assert_allclose(result.statistic, expected, rtol=0.05)
    assert (result.nobs, result.conclusion, result.details["sender"]) == (999, "reject", "y1")


def test_spillover_of_a_dcc_is_that_of_its_margins(panel):
    pymgarch = pytest.importorskip("pymgarch")
    fit = pymgarch.CCC().fit(pd.DataFrame(spilling()[0], columns=list("abc")))
    result = wn.test_whiteness(fit, "spillover", **DRAWN)
    assert_allclose(result.statistic, wn.test_whiteness(panel, "spillover").statistic, rtol=0.01)
    assert "re-estimated" in said(result)


def test_the_level_of_an_ewma_variance_does_not_count_as_a_spillover():
    returns = normal(2000, 2)
    fits = [ZeroMean(y.copy(), volatility=EWMAVariance(0.8)).fit(disp="off") for y in returns.T]
    variances = np.column_stack([fit.conditional_volatility**2 for fit in fits])
    target = returns[:, 1] ** 2 / variances[:, 1] - 1
    assert target.mean() > 0.15
    terms = np.column_stack([returns[:, 0] ** 2, variances[:, 0]])
    terms = np.vstack([np.full(2, terms[:, 0].mean()), terms[:-1]])
    expected = 2000 * sm.OLS(target, sm.add_constant(terms)).fit().ess / (target @ target)
    result = wn.test_whiteness(fits, "spillover")
    assert_allclose(result.by_series["statistic"].iloc[1], expected, rtol=1e-6)


def test_a_sender_with_a_constant_variance_is_allowed(panel):
    constant = arch_model(normal(1000, seed=3), vol="Constant").fit(disp="off")
    assert 0 < wn.test_whiteness([panel["b"], constant], "spillover").pvalue <= 1


# The sample-split statistic of svars 1.3.11, chow.test(VAR(macro, p=2), SB=rows), which leaves
# out the four observations after the date, and the same formula without that gap.
@pytest.mark.parametrize(
    ("rows", "svars", "no_gap"),
    [(99, 23.1437895280132, 23.06170711708546), (140, 25.8067729512459, 24.406491864861835)],
)
def test_system_chow_agrees_with_svars_but_for_its_gap(macro, var_fit, rows, svars, no_gap):
    def likelihood_ratio(gap):
        x, y, resid = var_fit.endog_lagged, var_fit.endog[2:], var_fit.resid.to_numpy()
        parts = [np.arange(rows - 2), np.arange(rows - 2 + gap, 200)]
        left = np.vstack([y[r] - x[r] @ np.linalg.lstsq(x[r], y[r], rcond=None)[0] for r in parts])
        kept = resid[np.concatenate(parts)]
        return len(left) * np.log(np.linalg.det(kept.T @ kept) / np.linalg.det(left.T @ left))

    result = wn.test_whiteness(var_fit, "chow", after=macro.index[rows - 1], system=True)
    assert_allclose([likelihood_ratio(4), likelihood_ratio(0)], [svars, no_gap], rtol=1e-8)
    assert_allclose([result.statistic, result.pvalue], [no_gap, stats.chi2.sf(no_gap, 21)], 1e-8)
    assert result.df == 21


def test_system_sup_lm_is_andrews_formula(var_fit):
    x, resid = var_fit.endog_lagged, var_fit.resid.to_numpy()
    sums = np.cumsum([np.kron(u, row) for u, row in zip(resid, x, strict=True)], 0)
    inverse = np.linalg.inv(np.kron(resid.T @ resid / 200, x.T @ x))
    path = [sums[t - 1] @ inverse @ sums[t - 1] / (t / 200 * (1 - t / 200)) for t in range(30, 171)]
    result = wn.test_whiteness(var_fit, "sup_f", system=True)
    assert_allclose(arrays_of(result)["path"]["values"][:, 0], path, rtol=1e-7)
    assert_allclose(result.statistic, max(path))
    assert (result.df, result.details["row"]) == (
        21,
        str(var_fit.resid.index[29 + np.argmax(path)]),
    )
    assert "series" not in result.plot().axes[0].get_title()


@pytest.mark.parametrize(("method", "options"), [("chow", {"after": 100}), ("sup_f", {})])
def test_system_tests_find_a_break_and_fall_back_when_short(method, options):
    y = normal(201, 3)
    y[101:] += [0.6, -0.6, 0.6]
    result = wn.test_whiteness(sm.tsa.VAR(y).fit(1), method, system=True, **options, **DRAWN)
    assert result.conclusion == "reject" and abs(int(result.details["row"]) - 100) < 10
    assert "re-estimated" in said(result) and result.by_series is None

    wide = sm.tsa.VAR(normal(201, 60)).fit(1)
    joint = wn.test_whiteness(wide, method, system=True, **options)
    assert "one by one and not jointly" in said(joint)
    assert joint.pvalue == wn.test_whiteness(wide, method, **options).pvalue


def correlated(before, after, n=400, p=3, date=240):
    z = normal(n, p + 1, seed=1)
    share = np.where(np.arange(n) < date, before, after)[:, None]
    return np.sqrt(share) * z[:, :1] + np.sqrt(1 - share) * z[:, 1:]


def test_correlation_break_follows_the_running_correlation():
    # Wied, Krämer and Dehling's process is t (r_t - r_n), for the correlation r_t of the first t
    # observations. For normal data its variance is n (1 - r^2)^2.
    x = correlated(0.4, 0.5, n=20_000, p=2, date=8000)
    path = arrays_of(wn.test_whiteness(x, "correlation_break"))["path"]
    r = np.corrcoef(x.T)[0, 1]
    for t in (5000, 8000, 12_000):
        process = t * (np.corrcoef(x[:t].T)[0, 1] - r) / np.sqrt(20_000) / (1 - r**2)
        ratio = path["values"][t - 3000, 0] / (process**2 / (t / 20_000 * (1 - t / 20_000)))
        # The shift itself raises the Newey-West variance.
        assert 0.5 < ratio < 1.1


def test_correlation_break_is_its_formula():
    x = normal(100, 3)
    centred = (x - x.mean(0)) / x.std(0)
    padded = np.pad(centred**2, [(10, 10), (0, 0)], "symmetric")
    z = stats.zscore(centred / np.sqrt([padded[t : t + 21].mean(0) for t in range(100)]))
    r = np.corrcoef(z.T)
    u = np.column_stack(
        [
            z[:, i] * z[:, j] - r[i, j] * (z[:, i] ** 2 + z[:, j] ** 2) / 2
            for i, j in [(0, 1), (0, 2), (1, 2)]
        ]
    )
    inverse = np.linalg.inv(u.T @ u)
    factor = 1 + sum(
        2 * (1 - k / 10) * np.trace(inverse @ u[k:].T @ u[:-k]) / 3 for k in range(1, 10)
    )
    sums = np.cumsum(u, 0)
    path = [sums[t - 1] @ inverse @ sums[t - 1] / (t / 100 * (1 - t / 100)) for t in range(15, 86)]
    assert_allclose(wn.test_whiteness(x, "correlation_break").statistic, max(path) / factor)


@pytest.mark.parametrize("p", [3, 30])
def test_correlation_break_dates_the_break(p):
    result = wn.test_whiteness(correlated(0.1, 0.7, p=p), "correlation_break", **DRAWN)
    details = result.details
    assert result.conclusion == "reject" and abs(int(details["row"]) - 239) < 20
    assert details["before"] < 0.3 < 0.55 < details["after"] and len(set(details["pair"])) == 2
    assert ("average correlation" in said(result)) == (p == 30)
    assert f"after {details['row']}" in [text.get_text() for text in result.plot().axes[0].texts]


@pytest.mark.parametrize("scales", [(5, 1, 1), (5, 5, 5), (0.2, 1, 4)])
def test_a_change_in_the_variances_is_no_correlation_break(scales):
    x = correlated(0.7, 0.7, n=4000)
    constant = wn.test_whiteness(x, "correlation_break")
    x[3000:] *= scales
    changed = wn.test_whiteness(x, "correlation_break")
    assert abs(changed.statistic - constant.statistic) < 3 and changed.pvalue > 0.01


def test_variance_ratio_agrees_with_arch(returns):
    prices = np.r_[0, returns.cumsum()]
    expected = [VarianceRatio(prices, lags) for lags in (2, 5, 40)]
    result = wn.test_whiteness(returns, "variance_ratio", horizons=[40, 2, 5])
    for key, name in [("ratios", "vr"), ("statistics", "stat"), ("pvalues", "pvalue")]:
        assert_allclose(result.details[key], [getattr(each, name) for each in expected], 1e-8)
    assert_allclose(result.pvalue, 1 - (1 - min(each.pvalue for each in expected)) ** 3)
    single = wn.test_whiteness(returns, "variance_ratio", horizons=5)
    assert_allclose([single.statistic, single.pvalue], [-expected[1].stat, expected[1].pvalue])


def test_variance_ratio_finds_slow_mean_reversion():
    y = signal.lfilter([1, -0.97], [1, -0.9], normal(2000))
    result = wn.test_whiteness(sm.tsa.AutoReg(y, 1).fit(), "variance_ratio", **DRAWN)
    assert result.details["horizons"] == [2, 8, 32] and result.details["ratios"][-1] < 0.6
    assert result.conclusion == "reject" and "re-estimated" in said(result)


# tstests 1.0.2: shortfall_de_test(u, alpha=level, lags=nlags), for the fit below.
@pytest.mark.parametrize(
    ("level", "nlags", "expected"),
    [
        (
            0.025,
            1,
            [0.0197009620111997, 1.62563353889311e-08, 2.90166543262379, 0.0884880848298022],
        ),
        (
            0.05,
            5,
            [0.0356575601251187, 2.40417596941711e-09, 20.4044562970294, 0.00104908629368644],
        ),
    ],
)
def test_expected_shortfall_agrees_with_tstests(returns, level, nlags, expected):
    fit = arch_model(returns, dist="t").fix([0.06, 0.01, 0.1, 0.89, 7.0])
    result = wn.test_whiteness(fit, "expected_shortfall", nlags, level=level)
    details = result.details
    conditional = [details["conditional_statistic"], details["conditional_pvalue"]]
    assert_allclose([details["mean_violation"], result.pvalue, *conditional], expected, rtol=1e-6)


def test_the_bootstrap_of_expected_shortfall_allows_for_estimation(panel):
    result = wn.test_whiteness(panel["a"], "expected_shortfall", **DRAWN | {"n_resamples": 199})
    assert np.mean(result.null_distribution**2) < 0.8


def test_normality_of_each_equation(var_fit):
    # vars 1.6-1: normality.test(VAR(macro, p=2), multivariate.only=FALSE)$jb.uni
    table = wn.test_whiteness(var_fit, "jarque_bera", per_series=True).by_series
    assert_allclose(table["statistic"], [14.432887859387, 25.0422003356802, 21.7801937507965])
    assert_allclose(
        table["pvalue"], [7.34409392275648e-4, 3.64884394532528e-6, 1.86419362990797e-5]
    )
    each = wn.test_whiteness(var_fit, "doornik_hansen", per_series=True).by_series["statistic"]
    alone = [
        wn.test_whiteness(var_fit.resid[name], "doornik_hansen").statistic for name in each.index
    ]
    assert_allclose(each, alone)
    wide = wn.test_whiteness(normal(30, 50), "doornik_hansen", per_series=True, **DRAWN)
    assert len(wide.by_series) == 50


ONE_EQUATION = sm.tsa.AutoReg(normal(100), 1).fit()
SYSTEM = sm.tsa.VAR(normal(100, 2)).fit(1)


@pytest.mark.parametrize(
    ("data", "method", "options", "message"),
    [
        (ONE_EQUATION, "spillover", {}, "two or more series"),
        (SYSTEM, "spillover", {}, "conditional variance"),
        (SYSTEM, "spillover", {"nlags": 2}, "lag 1 only"),
        (ONE_EQUATION, "correlation_break", {}, "two or more series"),
        (normal(100, 2)[:, [0, 1, 1]], "correlation_break", {}, "singular"),
        (SYSTEM, "correlation_break", {"trim": 0.5}, "trim must be"),
        (ONE_EQUATION, "sup_f", {"system": True}, "has one equation"),
        (ONE_EQUATION, "chow", {"system": True, "after": 50}, "has one equation"),
        (normal(100, 2), "sup_f", {"system": True}, "least squares"),
        (SYSTEM, "chow", {"system": True, "forecast": True, "after": 50}, "no joint forecast"),
        (SYSTEM, "expected_shortfall", {}, "arch package"),
        (SYSTEM, "expected_shortfall", {"level": 2.5}, "level must be"),
        *[(SYSTEM, "variance_ratio", {"horizons": x}, "horizons") for x in ([], [1], 2.5, "8", 60)],
    ],
)
def test_unsuitable_input_gets_a_clear_error(data, method, options, message):
    with pytest.raises((wn.DataError, wn.OptionError, wn.UnsupportedInputError), match=message):
        wn.test_whiteness(data, method, **options)


def test_warning_rules_fire_and_are_quiet(panel):
    def warning(data, method, **options):
        notes = wn.test_whiteness(data, method, **options).notes
        return " ".join(note for note in notes if note.is_warning)

    long = normal(2000, 2)
    assert "more than two series" in warning(panel, "spillover")
    assert not warning([panel["a"], panel["b"]], "spillover")
    assert "was estimated" in warning(panel["a"], "expected_shortfall")
    assert "too few violations" in warning(fixed_garch(long[:100]), "expected_shortfall")
    assert not warning(fixed_garch(long), "expected_shortfall")
    assert "far from normal" in warning(long, "variance_ratio", horizons=500)
    assert "far from normal" in warning(normal(500, 30), "variance_ratio")
    assert "conservative" in warning(ONE_EQUATION, "variance_ratio")
    assert not warning(long, "variance_ratio")
    assert "shortest subsample" in warning(normal(100, 4), "correlation_break")
    persistent = wn.simulation.autoregression([0.9], long)
    assert "autocorrelated" in warning(persistent, "correlation_break", **DRAWN)
    assert not warning(long, "correlation_break")
    assert "trends" in warning(sm.tsa.VAR(long).fit(1, trend="ctt"), "sup_f", system=True)
    assert "trends" not in warning(sm.tsa.VAR(long).fit(1), "sup_f", system=True)
    assert "few for a change" in warning(
        sm.tsa.VAR(normal(100, 8)).fit(1), "chow", after=50, system=True
    )
    assert "few for a change" not in warning(
        sm.tsa.VAR(long).fit(1), "chow", after=900, system=True
    )


def test_andrews_limit_holds_for_thousands_of_coefficients():
    # With many degrees of freedom the statistic is a Gaussian Ornstein-Uhlenbeck process, whose
    # largest value over these dates has a 5% point of 2.9.
    critical = BesselSupremum(np.array([2500]), 0.15, 10**9).isf(0.05)[0]
    assert 2.8 < (critical - 2500) / np.sqrt(2 * 2500) < 3.1


def test_the_variance_ratio_is_bootstrapped_if_a_few_values_carry_the_variance():
    changes = np.zeros(200)
    changes[[0, 40, 90, 130, 170, 199]] = [3, -1, 1, -1, 1, -2]
    result = wn.test_whiteness(changes, "variance_ratio")
    assert result.pvalue < 1e-6 and "a few large values" in said(result)
    result = wn.test_whiteness(changes, "variance_ratio", calibration="auto", n_resamples=99, rng=0)
    assert result.calibration != "asymptotic" and "a few large values" not in said(result)
    assert "a few large values" not in said(wn.test_whiteness(normal(200), "variance_ratio"))
    assert "only 10 observations" in said(wn.test_whiteness(normal(10), "variance_ratio"))


@pytest.mark.parametrize("options", [{}, {"calibration": "wild", "n_resamples": 39, "rng": 0}])
def test_the_variance_ratio_of_prices_asks_for_returns(options):
    changes = normal(500)
    for values, is_level in ((changes, False), (changes.cumsum(0), True)):
        result = wn.test_whiteness(values, "variance_ratio", horizons=np.array(4), **options)
        assert ("first differences" in said(result)) == is_level
