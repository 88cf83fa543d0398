"""The resampling engine: its refits, its precision and its level."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import ARIMA, VAR, VECM

import wn_diagnostics as wn
from wn_diagnostics._calibration.refit import Shuffle
from wn_diagnostics._calibration.row_scales import row_scales
from wn_diagnostics._residuals import refit_of
from wn_diagnostics.simulation import autoregression, errors, rejection_rate


def shuffle(refit, draws):
    rng = np.random.default_rng(0)
    return Shuffle(
        "wild",
        rng.random((draws, refit.n)),
        rng.random((draws, refit.spare)),
        np.arange(refit.n),
        np.float64,
    )


@pytest.mark.parametrize(
    "estimate",
    [
        lambda y: VAR(y).fit(2, trend="ct"),
        lambda y: VECM(y, k_ar_diff=1, deterministic="co").fit(),
        lambda y: VECM(y, k_ar_diff=2, deterministic="cili", coint_rank=2).fit(),
    ],
)
def test_batched_estimation_equals_statsmodels(estimate):
    stack = np.random.default_rng(0).standard_normal((3, 90, 3)).cumsum(1)
    refit = refit_of(wn.get_residuals(estimate(stack[0])), False)
    assert_allclose(
        refit._estimate(stack, refit._fixed)[0], [estimate(y).resid for y in stack], atol=1e-7
    )


def test_one_step_is_close_to_a_full_refit():
    e = np.random.default_rng(0).standard_normal(1501)
    fit = ARIMA(autoregression([0.5], e[1:] + 0.4 * e[:-1]), order=(1, 0, 1), trend="n").fit()
    refit = refit_of(wn.get_residuals(fit), False)
    signs = shuffle(refit, 3)
    for shocks, ours in zip(
        signs(refit.errors)[..., 0], refit(signs, False).values[..., 0], strict=True
    ):
        y = autoregression([fit.params[0]], shocks + fit.params[1] * np.r_[0, shocks[:-1]])
        full = ARIMA(y, order=(1, 0, 1), trend="n").fit().resid
        assert np.std((ours - full)[10:]) < 0.15 * np.std((shocks - full)[10:])


def test_unshuffled_draw_of_a_volatility_model_gives_back_its_residuals():
    returns = 100 * sp500.load()["Adj Close"].pct_change().to_numpy()[-500:]
    fit = arch_model(returns, mean="AR", lags=1).fit(disp="off")
    refit = refit_of(wn.get_residuals(fit), False)
    signs = shuffle(refit, 1)
    signs.keys[:] = 0
    refit._inflated = refit.errors
    assert np.linalg.norm(refit._departure) > 0.05
    assert_allclose(refit(signs, False).values[0], refit.errors, atol=1e-8)


@pytest.mark.parametrize("last_quarter", [1, 3])
def test_row_scales_follow_the_variance_and_not_the_noise(last_quarter):
    rng = np.random.default_rng(0)
    true = np.where(np.arange(300) < 225, 1.0, last_quarter)[:, None]
    basis, e = np.linalg.qr(rng.standard_normal((300, 60)))[0], rng.standard_normal((300, 30))
    resid = true * e - basis @ (basis.T @ (true * e))
    # A row's own 30 errors would give its scale to within 1 / sqrt(60) = 0.13.
    assert np.std(np.log(row_scales(resid, basis, True) / true)) < 0.08


@pytest.mark.parametrize("method", ["adaptive", "hosking", "max_correlation"])
def test_single_precision_draws_agree_with_double(var_fit, method, monkeypatch):
    options = {"calibration": "resample", "n_resamples": 199, "rng": 0}
    single = wn.test_whiteness(var_fit, method, **options)
    monkeypatch.setattr(wn.WhitenessTest, "_well_scaled", lambda self: False)
    double = wn.test_whiteness(var_fit, method, **options)
    assert single.pvalue == double.pvalue
    assert_allclose(single.crit_value, double.crit_value, rtol=1e-4)


def test_pvalue_counts_the_observed_value(macro):
    result = wn.test_whiteness(macro, "hosking", calibration="permutation", n_resamples=199, rng=0)
    assert result.pvalue == (1 + np.sum(result.null_distribution >= result.statistic)) / 200
    assert result.pvalue_se == pytest.approx(np.sqrt(result.pvalue * (1 - result.pvalue) / 199))


@pytest.mark.parametrize("calibration", ["multiplier", "resample"])
def test_early_stop_keeps_the_decision(var_fit, macro, calibration):
    for data in (var_fit, macro):
        full, early = (
            wn.test_whiteness(
                data,
                "max_correlation",
                calibration=calibration,
                n_resamples=399,
                rng=0,
                early_stop=stop,
            )
            for stop in (False, True)
        )
        assert early.conclusion == full.conclusion
        assert (early.n_resamples < 399) == (full.conclusion != "reject")
        assert_allclose(
            early.null_distribution, full.null_distribution[: early.n_resamples], rtol=1e-4
        )


def test_explosive_estimates_do_not_overflow():
    y = autoregression([[[1.04, 0], [0, 0.5]]], errors("normal", 300, 2, rng=0))
    result = wn.test_whiteness(VAR(y).fit(1), n_resamples=99, rng=0)
    assert result.n_resamples == 99
    assert "explosive root" in " ".join(result.notes)


@pytest.mark.parametrize(("kind", "usual"), [("normal", "permutation"), ("variance_break", "wild")])
def test_a_changing_variance_switches_to_signs(kind, usual):
    used = [
        wn.test_whiteness(errors(kind, 200, 3, rng=i), n_resamples=1).calibration for i in range(40)
    ]
    assert used.count(usual) >= 28


def test_rare_events_are_permuted_even_if_they_cluster():
    events = autoregression([0.9], errors("normal", 300, 3, rng=0)) > 2.5
    with pytest.warns(wn.CalibrationWarning, match="add up adjacent rows"):
        result = wn.test_whiteness(events.astype(float), n_resamples=19)
    assert result.calibration == "permutation"


@pytest.mark.parametrize(
    ("kind", "p", "calibration", "used"),
    [
        ("skewed", 150, "wild", False),
        ("skewed", 150, "permutation", True),
        ("skewed", 5, "wild", True),
        ("normal", 150, "wild", True),
    ],
)
def test_signs_leave_out_the_middle_part_for_many_skewed_series(kind, p, calibration, used):
    result = wn.test_whiteness(errors(kind, 100, p, rng=0), calibration=calibration, n_resamples=9)
    assert ("middle_pvalue" in result.details) == used
    assert ("Middle part" in str(result.summary())) == used


def test_the_middle_part_holds_its_level_for_skewed_series():
    # With the lagged series only clipped, the rate is 80%.
    rng = np.random.default_rng(0)
    results = [
        wn.test_whiteness(rng.lognormal(size=(300, 20)), calibration="wild", n_resamples=9, rng=rng)
        for _ in range(200)
    ]
    rate = np.mean([result.details["middle_pvalue"] <= 0.2 for result in results])
    assert abs(rate - 0.2) < 3.5 * np.sqrt(0.2 * 0.8 / 200)


def garch_var(rng):
    return VAR(autoregression([0.5], errors("common_garch", 120, 8, rng=rng))).fit(1)


def with_gaps(rng):
    return np.where(rng.random((150, 2)) < 0.1, np.nan, rng.standard_normal((150, 2)))


@pytest.mark.parametrize(
    ("generate", "options"),
    [
        (garch_var, {"n_resamples": 19}),
        (lambda rng: errors("cauchy", 30, 40, rng=rng), {"n_resamples": 19}),
        (with_gaps, {"method": "hosking", "missing": "pairwise"}),
    ],
)
def test_level(generate, options):
    # At 20% a few hundred samples tell a wrong level; the bound is 3.5 standard errors.
    rate = rejection_rate(
        generate, n_replications=300, signif=0.2, rng=0, progress=False, **options
    ).rate
    assert abs(rate - 0.2) < 3.5 * np.sqrt(0.2 * 0.8 / 300)


def test_rejection_rate_is_seeded_for_any_number_of_workers():
    one, two = (
        rejection_rate(garch_var, "hosking", n_replications=12, rng=0, n_jobs=jobs)
        for jobs in (1, 2)
    )
    assert_allclose(one.pvalues, two.pvalues)
    assert_array_equal([one.rate, one.warned], [two.rate, two.warned])
    assert one.rate == np.mean(one.pvalues <= 0.05)
