"""The default test: its scores against plain formulas, its reach, its draws and its null."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import signal, stats
from support import airline, ar, doubtful, normal, said, standardized

import wn_diagnostics as wn
from wn_diagnostics._methods.adaptive.ranks import average_ranks
from wn_diagnostics._methods.adaptive.t_ratios import effective_sample_size
from wn_diagnostics._methods.base import job_of
from wn_diagnostics._numerics.linalg import Sample
from wn_diagnostics._numerics.reference import HarmonicMean
from wn_diagnostics.simulation import autoregression, errors, rejection_rate


def test_the_parts_against_their_formulas(x):
    z = standardized(x)
    scores = np.abs(
        [
            z[k:].T @ z[:-k] / np.sqrt(np.maximum(z[k:].T ** 2 @ z[:-k] ** 2, 0.4 * (120 - k)))
            for k in (1, 2, 3)
        ]
    )
    rows = z @ np.linalg.solve(z.T @ z + 21 * np.eye(7), z.T)
    df = (np.diag(rows).mean() ** 2 / np.mean(rows[~np.eye(120, dtype=bool)] ** 2)) ** 2
    pairs = [rows[k:, k:] * rows[:-k, :-k] for k in (1, 2, 3)]
    details = wn.test_whiteness(x, nlags=3, n_resamples=19).details
    assert_allclose(details["sparse_statistic"], scores.max())
    assert_allclose(details["middle_statistic"], np.log(np.exp(scores**2 / 4).sum()))
    assert_allclose(
        details["dense_statistic"], sum(df * m.sum() / np.trace(m) * 119 / 120 for m in pairs)
    )


def test_one_series_is_a_weighted_harmonic_mean_of_robust_scores():
    z, lags = standardized(normal(300)), np.arange(1, 6)
    scores = []
    for k in lags:
        a = z[k:] * z[:-k]
        chance = a.sum() ** 2 / 300 + 2 * a @ a / np.sqrt(300)
        excess = sum(max(a[j:] @ a[:-j] - chance, 0) for j in (1, 2, 3)) * (k <= 3)
        scores.append((a.sum() + (300 - k) / 299) / np.sqrt(a @ a + 2 * excess))
    expected = np.log(np.average(1 / (2 * stats.norm.sf(np.abs(scores))), weights=lags**-1.5))
    assert_allclose(wn.test_whiteness(z, nlags=5, n_resamples=19).statistic, expected)


@pytest.mark.parametrize("p", [1, 3])
def test_the_regressors_are_partialled_out(p):
    y = autoregression([0.5], normal(150, p))
    fit = sm.tsa.VAR(y).fit(1) if p > 1 else sm.tsa.AutoReg(y, 1).fit()
    residuals = wn.get_residuals(fit)
    u, hat = residuals.values, residuals.regressors @ np.linalg.pinv(residuals.regressors)
    lagged = (np.eye(149) - hat) @ np.vstack([np.zeros(p), u[:-1]])
    scores = u.T @ lagged / np.sqrt((u.T**2 / (1 - np.diag(hat))) @ lagged**2)
    details = wn.test_whiteness(fit, nlags=1, n_resamples=19).details
    assert_allclose(details["sparse_statistic"], np.abs(scores).max())


def test_blocks_add_up_and_huge_scores_survive(x, monkeypatch):
    whole = wn.test_whiteness(x, n_resamples=19).details["middle_statistic"]
    y = np.sin(np.arange(9000)[:, None] / [50, 7])
    details = wn.test_whiteness(y, nlags=1, n_resamples=19).details
    assert (
        np.log(np.finfo(float).max)
        < details["middle_statistic"]
        < details["sparse_statistic"] ** 2 / 4 + 1
    )
    monkeypatch.setattr("wn_diagnostics._numerics.lagged.BLOCK_CELLS", 14)
    monkeypatch.setattr("wn_diagnostics._methods.adaptive.patterns.BLOCK_CELLS", 14)
    assert_allclose(wn.test_whiteness(x, n_resamples=19).details["middle_statistic"], whole)


def planted(shape):
    e = normal(300, 40)
    if shape == "own":
        return autoregression([0.07], e)
    if shape == "factor":
        return e + 0.3 * ar(300, 1, [0, 0, 0.7])[:, None]
    if shape == "sparse":
        e[9:, 3] += 0.6 * e[:-9, 8]
        return e
    return autoregression([0, 0.035 * np.sign(normal(40, 40, seed=1))], e)


@pytest.mark.parametrize(
    ("shape", "lag", "words"),
    [
        ("own", 1, "own lags"),
        ("factor", 3, "factor"),
        ("sparse", 9, "a single pair"),
        ("dense", 2, "many pairs"),
    ],
)
def test_the_result_says_which_shape_and_lag_spoke(shape, lag, words):
    result = wn.test_whiteness(planted(shape), n_resamples=39, rng=0)
    assert (result.conclusion, result.details["shape"], result.details["lag"]) == (
        "reject",
        shape,
        lag,
    )
    assert words in said(result) and f"at lag {lag}." in said(result)


@pytest.mark.parametrize(
    ("freq", "n", "lags"),
    [
        (None, 300, "1 to 20"),
        (None, 40, "1 to 10"),
        ("MS", 300, "1 to 24"),
        ("7D", 300, "1 to 20, 52 and 104"),
        ("7D", 150, "1 to 20 and 52"),
    ],
)
def test_default_lags_reach_two_periods_as_far_as_the_sample_allows(freq, n, lags):
    y = pd.Series(normal(n), freq and pd.date_range("2000", periods=n, freq=freq))
    assert wn.test_whiteness(y, n_resamples=19).null_hypothesis.endswith(f"at lags {lags}")
    assert wn.test_whiteness(y, nlags=3, n_resamples=19).by_lag.index.tolist() == [1, 2, 3]


def test_strong_own_correlation_is_not_put_down_to_many_pairs():
    assert wn.test_whiteness(autoregression([0.5], normal(300, 3)), rng=0).details["shape"] == "own"


def test_the_airline_model():
    without, with_ma = (airline(0, 1, q).test_whiteness(rng=0) for q in (0, 1))
    assert (without.conclusion, without.details["lag"]) == ("reject", 12)
    assert with_ma.pvalue > 0.2


def test_draws_stop_when_the_answer_is_settled(noise):
    full, early, default = (
        wn.test_whiteness(noise, rng=0, **o)
        for o in ({"n_resamples": 999}, {"n_resamples": 999, "early_stop": True}, {})
    )
    assert default.n_resamples == early.n_resamples < full.n_resamples == 999
    assert_allclose(early.null_distribution, full.null_distribution[: early.n_resamples], rtol=1e-4)
    assert wn.test_whiteness(planted("own"), rng=0).n_resamples == 199
    assert wn.test_whiteness(normal(300, 40), rng=0, signif=0.02).n_resamples < 300


def test_a_long_series_needs_no_draws_and_gets_their_pvalue():
    y = ar(20_000, coefs=[0, 0.015])
    limit, drawn = (
        wn.test_whiteness(y),
        wn.test_whiteness(y, n_resamples=499, rng=0, progress=False),
    )
    assert (limit.calibration, limit.n_resamples, drawn.n_resamples) == ("asymptotic", None, 499)
    assert limit.details.keys() == drawn.details.keys()
    assert abs(limit.pvalue - drawn.pvalue) < 3.5 * drawn.pvalue_se
    assert limit.plot("null").axes[0].collections


def test_the_limit_against_simulated_pvalues():
    weights = np.arange(1, 9) ** -1.5
    sums = np.log(np.average(1 / np.random.default_rng(0).random((200_000, 8)), 1, weights))
    for level in (0.5, 0.05, 0.005):
        assert np.mean(sums > HarmonicMean(weights).isf(level)) == pytest.approx(level, rel=0.1)


def all_pass(rng):
    return signal.lfilter([1, -2], [1, -0.5], rng.exponential(size=1500) - 1)[50:]


def demand(rng):
    return sm.tsa.AutoReg(1.0 * rng.poisson(3, 150) * (rng.random(150) < 0.1), 1).fit()


@pytest.mark.parametrize(
    ("generate", "options", "least"),
    [
        (all_pass, {}, 0.03),
        (demand, {}, 0.1),
        (lambda rng: rng.lognormal(size=(150, 20)), {}, 0.1),
        (lambda rng: rng.lognormal(size=(150, 20)), {"calibration": "wild"}, 0.1),
    ],
)
def test_dependent_rare_and_skewed_noise_is_not_rejected(generate, options, least):
    options = {"n_replications": 200, "signif": 0.2, "n_resamples": 9, "nlags": 4, **options}
    assert least < rejection_rate(generate, rng=0, progress=False, **options).rate < 0.3


def test_many_skewed_series_are_permuted_and_signs_warn():
    fit = sm.tsa.VAR(autoregression([0.5], errors("skewed", 200, 12, rng=0))).fit(1)
    assert wn.test_whiteness(fit, n_resamples=19).calibration == "permutation"
    with pytest.warns(wn.CalibrationWarning, match="cross-correlation was therefore left out"):
        wn.test_whiteness(fit, calibration="wild", n_resamples=19)


@doubtful
@pytest.mark.parametrize("fitted", [False, True])
def test_one_pair_is_found_under_a_shared_volatility(fitted):
    def run(size, seed, units=1.0):
        x = errors("variance_break", 200, 20, rng=seed)
        x[2:, 0] += size * x[:-2, 1]
        data = sm.tsa.VAR(units * x).fit(1) if fitted else units * x
        return wn.test_whiteness(data, nlags=3, n_resamples=39, rng=seed)

    # Unscaled, the last quarter of the rows decides, and far fewer of these are found.
    assert sum(run(0.55, seed).pvalue <= 0.05 for seed in range(20)) >= 16
    assert sum(run(0.0, seed).pvalue <= 0.05 for seed in range(20)) <= 3
    result = run(0.9, 0)
    assert any("common volatility" in note for note in result.notes)
    assert result.pairs.loc[0, "lag"] == 2 and result.details["shape"] == "sparse"
    assert_allclose(run(0.9, 0, np.logspace(-3, 3, 20)).statistic, result.statistic)


def test_the_largest_score_has_a_fair_say_under_heavy_tails():
    def small(seed):
        test = wn.AdaptiveTest(errors("t3", 140, 40, rng=seed), nlags=1)
        # A retest without outliers halves the level, which 19 replications must still reach.
        return test.run(0.1, n_resamples=19, rng=0)

    x = standardized(errors("t3", 140, 5, rng=0))
    w = x[1:, :, None] * x[:-1, None]
    assert_allclose(effective_sample_size(x), np.mean((w**2).sum(0) ** 2 / (w**4).sum(0)))
    # On noise, each shape should weigh most about as often as its share, here a quarter.
    assert 0.1 < np.mean([small(seed).details["shape"] == "sparse" for seed in range(60)]) < 0.5


def test_pairs_name_an_omitted_lag():
    second = 0.5 * np.outer(np.eye(4)[0], np.eye(4)[1])
    fit = sm.tsa.VAR(autoregression([0.5, second], normal(1000, 4))).fit(1)
    pairs = wn.test_whiteness(fit, n_resamples=99, rng=0).pairs
    assert pairs.loc[0, ["series", "lagged_series", "lag", "pvalue"]].tolist() == [
        "y1",
        "y2",
        2,
        0.01,
    ]
    assert pairs.set_index(["series", "lagged_series", "lag"])["pvalue"]["y1", "y2", 1] == 0.01


def test_many_predictable_series_warn():
    e = normal(1002, 30)
    with pytest.warns(wn.CalibrationWarning, match="uncorrelated but nonlinearly predictable"):
        wn.test_whiteness(e[1:-1] * e[:-2] * (e[:-2] + e[2:] + 1), nlags=2, n_resamples=19)


def seasonal_noise(n, lag, size, p=1, seed=0):
    return autoregression([0] * (lag - 1) + [size], normal(n + 3 * lag, p, seed=seed))[-n:]


@pytest.mark.parametrize(("n", "lag"), [(600, 24), (520, 52), (20_000, 168)])
def test_a_season_in_a_plain_array_is_named(n, lag):
    y = seasonal_noise(n, lag, 0.3)
    result = wn.test_whiteness(y, n_resamples=199 if n < 1000 else None, rng=0)
    details = result.details
    assert (result.conclusion, details["shape"], details["lag"]) == ("reject", "far", lag)
    assert details["far_pvalue"] <= 0.005 and details["last_far_lag"] == n // 4
    assert f"at lag {lag}." in said(result) and "far lags" in result.null_hypothesis

    bounded = wn.test_whiteness(y, nlags=20, n_resamples=19)
    assert bounded.details["lag"] <= 20 and "far_pvalue" not in bounded.details
    assert bounded.null_hypothesis == "No serial correlation at lags 1 to 20"


@pytest.mark.parametrize("period", [2, 3.3, 37])
def test_a_cycle_is_named_with_its_period_and_series(period):
    y = pd.DataFrame(normal(400, 3), columns=list("abc"))
    y["b"] += 0.6 * np.cos(2 * np.pi * np.arange(400) / period)
    result = wn.test_whiteness(y, n_resamples=99, rng=0)
    details = result.details
    assert (result.conclusion, details["shape"], details["series"]) == ("reject", "cycle", "b")
    assert details["period"] == pytest.approx(period, rel=0.02)
    assert details["lag"] in result.by_lag.index


@pytest.mark.parametrize("period", [7, 24])
def test_a_seasonal_pattern_is_not_named_after_an_overtone(period):
    for seed in range(10):
        pattern = 2 * np.resize(standardized(normal(period, seed=seed)), 600)
        details = wn.test_whiteness(pattern + normal(600, seed=99), n_resamples=19, rng=0).details
        # A near multiple of the period may weigh most, but no fraction of it.
        assert round(details.get("period", details["lag"])) % period == 0


def test_blocks_of_series_give_the_same_far_lags(x, monkeypatch):
    whole = wn.test_whiteness(x, n_resamples=19, rng=0)
    monkeypatch.setattr("wn_diagnostics._methods.adaptive.distant.BLOCK_NUMBERS", 400)
    split = wn.test_whiteness(x, n_resamples=19, rng=0)
    for name in ("far_statistic", "cycle_statistic"):
        assert_allclose(split.details[name], whole.details[name])


def test_a_weak_season_that_the_series_share_is_found():
    result = wn.test_whiteness(seasonal_noise(400, 30, 0.08, p=20), n_resamples=39, rng=0)
    assert (result.conclusion, result.details["lag"]) == ("reject", 30)


@pytest.mark.parametrize("coefs", [[0.5], [0.95], [1.0], [-0.8], [0] * 6 + [0.6]])
def test_correlation_at_a_near_lag_is_no_cycle_and_no_far_lag(coefs):
    for seed in range(10):
        y = autoregression(coefs, normal(300, 1, seed=seed))
        details = wn.test_whiteness(y, n_resamples=19, rng=0).details
        assert details["shape"] == "own" and details["lag"] <= 20


def test_the_distant_parts_against_their_formulas():
    z = standardized(np.random.default_rng(0).standard_t(4, 200))
    scores = []
    for k in range(21, 51):
        products = z[k:] * z[:-k]
        variance = max(products @ products, 200 - k)
        scores.append((products.sum() + (200 - k) / 199) / np.sqrt(variance))
    waves = np.exp(2j * np.pi * np.outer(np.arange(4, 201) / 400, np.arange(200)))
    peak = np.max(np.abs(waves @ z) ** 2 / np.r_[np.ones(196), 2]) / 200
    far = 1 - np.exp(-30 * 2 * stats.norm.sf(np.abs(scores).max()))
    cycle = 1 - np.exp(-197 * np.exp(-peak))
    near = wn.test_whiteness(z, nlags=20, n_resamples=19).statistic
    expected = np.log(0.9 * np.exp(near) + 0.05 / far + 0.05 / cycle)
    assert_allclose(wn.test_whiteness(z, n_resamples=19).statistic, expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ranks_against_scipy(dtype):
    x = np.stack([normal(4, 50), normal(4, 50).round(), np.zeros((4, 50))]).astype(dtype)
    assert_allclose(average_ranks(x) + 1, stats.rankdata(x, axis=-1))


def test_a_pair_of_skewed_series_is_found_by_its_ranks_and_listed_first():
    found = by_ranks_alone = 0
    for seed in range(10):
        x = np.exp(normal(303, 25, seed=seed))
        x[3:, 4] -= 0.33 * x[:-3, 7]
        result = wn.test_whiteness(x[3:], nlags=4, n_resamples=39, rng=seed)
        first = result.pairs.iloc[0]
        if first["pvalue"] <= 0.05 and result.conclusion == "reject":
            found += 1
            by_ranks_alone += result.details["sparse_pvalue"] > 0.05
            assert first[["series", "lagged_series", "lag"]].tolist() == ["y5", "y8", 3]
            assert first["correlation"] < 0 and result.details["ranks_pvalue"] <= 0.05
    assert found >= 7 and by_ranks_alone >= 3


@doubtful
def test_ranks_that_correlate_where_the_values_do_not_are_no_evidence():
    def rejects(seed):
        x = np.random.default_rng(seed).exponential(size=(1001, 12)) - 1
        x[1:, 1:] *= np.where(x[:-1, :1] > 0, 2.0, 0.5)
        assert stats.spearmanr(x[1:, 1:].ravel(), np.repeat(x[:-1, 0], 11)).pvalue < 1e-20
        return wn.test_whiteness(x[1:], nlags=1, n_resamples=19, rng=seed).pvalue <= 0.05

    assert np.mean([rejects(seed) for seed in range(40)]) <= 0.2


def test_a_stack_equals_a_loop_with_ranks_and_far_lags():
    stack = np.exp(normal(3, 200, 5))
    stack[0, 2:, 0] += 0.5 * stack[0, :-2, 1]
    statistic = job_of(wn.AdaptiveTest(stack[0])).plan.prepare(None).statistic
    together = statistic(Sample(stack))
    assert together[0, -1, statistic.columns.index("ranks")] > 4
    assert_allclose(together, [statistic(Sample(each)) for each in stack], rtol=1e-9)


def test_a_horizon_allows_the_overlap_of_forecast_errors():
    overlapping = np.convolve(normal(302), np.ones(3), "valid")
    assert wn.test_whiteness(overlapping, n_resamples=99, rng=0).conclusion == "reject"
    allowed = wn.test_whiteness(overlapping, horizon=3, n_resamples=99, rng=0)
    assert allowed.by_lag.index[0] == 3 and allowed.conclusion == "fail to reject"

    residuals = wn.Residuals(overlapping, model=wn.ModelInfo("forecasts", horizon=3, fitted=False))
    assert wn.test_whiteness(residuals, n_resamples=99, rng=0).statistic == allowed.statistic
    with pytest.warns(wn.CalibrationWarning, match="fewer than 3 periods apart"):
        assert wn.test_whiteness(residuals, horizon=1, n_resamples=19).by_lag.index[0] == 1


@pytest.mark.parametrize("horizon", [0, -1, 2.5, "3"])
def test_a_horizon_is_a_positive_integer(horizon):
    with pytest.raises(wn.OptionError, match="horizon"):
        wn.AdaptiveTest(normal(100), horizon=horizon)
