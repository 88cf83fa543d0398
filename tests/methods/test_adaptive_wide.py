"""The default test of many series: its cheap draws against the full ones, and where it applies."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import doubtful, normal, said, standardized

import wn_diagnostics as wn
from wn_diagnostics._methods.adaptive import many_series
from wn_diagnostics._methods.adaptive.choices import distant_search
from wn_diagnostics._methods.adaptive.t_ratios import Stack
from wn_diagnostics._methods.adaptive.wild_sums import InnerProducts
from wn_diagnostics.simulation import autoregression

pytestmark = doubtful
CHEAP = "Gumbel distribution fitted to resampled data"


def flips_of(x):
    return InnerProducts(Stack(x), np.ones((len(x), 1)))


def test_flipping_the_inner_products_is_flipping_the_rows(monkeypatch):
    monkeypatch.setattr("wn_diagnostics._methods.adaptive.wild_sums.TILE", 16)
    x = normal(50, 30)
    signs = np.sign(normal(3, 50, seed=1))
    lags = (4, 7, 30)
    # Centring on a single row of zeros takes nothing from the others.
    x[0] = 0
    flips = InnerProducts(Stack(x), np.eye(50, 1))
    sizes = np.sum(x * x, 1)
    for row, own, energy in zip(
        signs,
        flips.own_t_ratios(signs, lags),
        flips.relative_sums_of_squares(signs, lags),
        strict=True,
    ):
        y = row[:, None] * x
        products = [np.sum(y[k:] * y[:-k], 1) for k in lags]
        assert_allclose(own, [w.sum() / np.sqrt(w @ w) for w in products])
        assert_allclose(
            energy, [np.sum((y[k:].T @ y[:-k]) ** 2) / (sizes[k:] @ sizes[:-k]) for k in lags]
        )


def test_centring_leaves_no_bias_with_far_more_series_than_rows():
    volatility = np.repeat([1.0, 3.0], 20)[:, None]
    flips = flips_of(standardized(volatility * normal(40, 20_000)))
    signs = np.vstack([np.ones(40), np.sign(normal(200, 40, seed=1))])
    for found in (flips.own_t_ratios(signs, (4, 9)), flips.relative_sums_of_squares(signs, (4, 9))):
        assert np.all(np.abs(found[0]) - np.abs(found[1:].mean(0)) < 3.5 * found[1:].std(0))


def test_the_cheap_draws_agree_with_the_full_ones():
    x = autoregression([0.02], normal(120, 100))
    cheap, full = (
        wn.test_whiteness(x, nlags=3, calibration=scheme, n_resamples=499, rng=0)
        for scheme in (None, "permutation")
    )
    assert CHEAP in said(cheap) and CHEAP not in said(full)
    assert cheap.details.keys() == full.details.keys()
    for name in ("sparse", "middle", "dense"):
        assert_allclose(*(r.details[f"{name}_statistic"] for r in (cheap, full)), rtol=2e-3)
    # The middle statistic is judged against one shuffle, as noisy as itself, so only its level
    # agrees with that of the full draws.
    for name in ("own", "factor", "sparse", "dense"):
        assert_allclose(*(r.details[f"{name}_pvalue"] for r in (cheap, full)), atol=0.2)
    assert_allclose(cheap.crit_value, full.crit_value, atol=0.6)
    assert_allclose(*(np.sort(r.pairs["correlation"]) for r in (cheap, full)), atol=1e-6)


@pytest.mark.parametrize("law", ["standard_normal", "lognormal"])
def test_one_pair_among_many_series_is_named(law):
    x = getattr(np.random.default_rng(0), law)(size=(302, 250))
    x[2:, 200] += 0.7 * x[:-2, 7]
    result = wn.test_whiteness(x[2:], nlags=3, rng=0)
    assert (result.conclusion, result.details["shape"]) == ("reject", "sparse")
    first = result.pairs.iloc[0]
    assert first[["series", "lagged_series", "lag"]].tolist() == ["y201", "y8", 2]
    assert first["pvalue"] <= 0.01
    assert result.plot("correlations").axes


def test_units_order_budget_and_early_stopping_leave_the_draws_alone():
    x = np.random.default_rng(0).standard_t(3, (100, 110))
    expected = wn.test_whiteness(x, n_resamples=199, rng=0)
    changed = wn.test_whiteness(x[:, ::-1] * np.logspace(-20, 20, 110), n_resamples=199, rng=0)
    assert_allclose(changed.null_distribution, expected.null_distribution, atol=0.01)
    previous = wn.set_memory_budget(2e6)
    try:
        early = wn.test_whiteness(x, n_resamples=199, rng=0, early_stop=True)
    finally:
        wn.set_memory_budget(previous)
    assert early.n_resamples < 199
    assert_allclose(
        early.null_distribution, expected.null_distribution[: early.n_resamples], atol=0.01
    )


def test_gaps_and_a_far_lag():
    x = normal(230, 100)
    x[30:] += 0.05 * x[:-30]
    x[np.random.default_rng(1).random(x.shape) < 0.1] = np.nan
    result = wn.test_whiteness(x[30:], missing="pairwise", n_resamples=99, rng=0)
    assert CHEAP in said(result)
    assert (result.conclusion, result.details["lag"]) == ("reject", 30)


def test_a_panel_allows_for_the_bias_of_its_fits(monkeypatch):
    monkeypatch.setattr(many_series, "MIN_SERIES", 30)

    def run(coefs):
        y = autoregression(coefs, normal(60, 30))
        fits = [sm.tsa.AutoReg(each, 1, seasonal=True, period=12).fit() for each in y.T]
        return wn.test_whiteness(fits, nlags=12, n_resamples=99, rng=0)

    # Five years' dummies give every series a correlation of about -0.2 at lag 12.
    right = run([0.5])
    assert "re-estimating all the fits" in said(right)
    assert right.details["own_pvalue"] > 0.05
    assert run([0.4, 0.3]).details["own_pvalue"] == 0.01


def test_a_system_is_refitted_in_every_draw():
    fit = sm.tsa.VAR(normal(260, 100)).fit(1)
    assert CHEAP not in said(wn.test_whiteness(fit, nlags=1, n_resamples=19, progress=False))


def test_diagnose_takes_the_cheap_draws():
    report = wn.diagnose(normal(100, 100), rng=0, progress=False)
    assert CHEAP in said(report["serial"].result)


@pytest.mark.parametrize("law", ["standard_normal", "lognormal"])
def test_the_distant_formulas_hold_for_very_many_series(law):
    x = getattr(np.random.default_rng(0), law)(size=(100, 20_000))
    search = distant_search(wn.Residuals(x), tuple(range(1, 21)))
    far, cycle = search(Stack(standardized(x)))
    assert max(far, cycle) < -np.log(0.001)


def without_monthly_means(errors):
    years = errors.reshape(-1, 12)
    return (years - years.mean(0)).ravel()


def monthly_fits(n):
    columns = map(without_monthly_means, normal(30, n))
    return [wn.Residuals(each, refit=without_monthly_means) for each in columns]


def test_the_seasonal_dummies_of_a_panel_are_not_taken_for_cross_correlation(monkeypatch):
    monkeypatch.setattr(many_series, "MIN_SERIES", 30)
    shown, silent = (
        wn.test_whiteness(monthly_fits(72), nlags=2, n_resamples=199, rng=0, progress=each)
        for each in (True, False)
    )
    # Six years' means raise the variance of every cross-correlation by a fifth. The sum of 900
    # squares then exceeds its usual mean by four standard deviations.
    assert "re-estimating all the fits" in said(shown)
    assert shown.details["dense_pvalue"] > 0.01
    assert_allclose(shown.null_distribution, silent.null_distribution)


def test_the_search_of_long_lags_allows_for_the_bias_of_a_panel(monkeypatch):
    monkeypatch.setattr(many_series, "MIN_SERIES", 30)
    # Ten years' means give every series a correlation of about -0.1 at lag 24, which is beyond the
    # lags that are tested one by one.
    result = wn.test_whiteness(monthly_fits(120), n_resamples=199, rng=0)
    assert result.nlags < 24
    assert min(result.pvalue, result.details["far_pvalue"]) > 0.01
