"""The batched refit of a volatility model against arch's own."""

import numpy as np
import pytest
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from scipy import stats
from support import arch_stopping_at, doubtful, normal

import wn_diagnostics as wn
from wn_diagnostics._core import refit_of
from wn_diagnostics._core.refit import Shuffle
from wn_diagnostics._models.garch.distributions import CDFS, DENSITIES, FittedDistribution

WANTS = frozenset(["variance_gradient", "normal_scores"])
MODELS = [
    {},
    {"o": 1, "dist": "t", "mean": "AR", "lags": 2},
    {"o": 1, "power": 1.0, "dist": "ged"},
    {"vol": "EGARCH", "o": 1, "dist": "skewt"},
    {"vol": "EGARCH", "p": 2, "o": 2},
    {"vol": "APARCH", "o": 1},
    {"vol": "ARCH", "p": 3, "mean": "Zero"},
]


@pytest.mark.parametrize(
    "volatility", [univariate.HARCH([1, 5, 22]), univariate.EWMAVariance(None)], ids=str
)
def test_every_row_of_a_draw_gets_its_own_shock(volatility):
    y = wn.simulation.errors("own_garch", 300, 1, rng=0)[:, 0]
    model = univariate.ZeroMean(y, volatility=volatility, rescale=False)
    fit = model.fix(model.fit(disp="off").params)
    shocks = normal(300, seed=1)
    draw = refit_of(wn.get_residuals(fit), True)._fit(shocks.copy())
    assert (np.sign(draw.resid) == np.sign(shocks)).all()
    assert_allclose(draw.std_resid[100:], shocks[100:], rtol=0.01)
    assert np.abs(draw.resid[0] / draw.resid[1]) != pytest.approx(1)


def test_aparch_with_two_betas_keeps_its_constraints(returns):
    fit = arch_model(returns[-1000:], vol="APARCH", p=2, o=1, q=2).fit(disp="off")
    refit = refit_of(wn.get_residuals(fit), True)
    scoring = refit._scoring
    z = np.random.default_rng(0).permuted(np.tile(fit.std_resid, (20, 1)), axis=1)
    variance = refit._process.simulate(refit._own, z, refit._start)
    errors = z * np.sqrt(variance)
    at = scoring(errors, variance, refit._mean.slopes_for(errors), refit._curvatures[0], False)[0]
    rows, least = scoring.constraints
    assert (at.params @ rows.T - least > -1e-3).all()
    assert (at.params != scoring.params).any(1).mean() > 0.8


def both_refits(fit, monkeypatch):
    keys = np.random.default_rng(0).random((5, 1000))

    def draws():
        refit = refit_of(wn.get_residuals(fit), True)
        shuffle = Shuffle("parametric", keys[:, : refit.n], keys[:, :0], np.arange(refit.n), float)
        return refit(shuffle, WANTS), refit._shocks(shuffle)[:, 50:]

    batched, shocks = draws()
    monkeypatch.setattr("wn_diagnostics._models.garch.adapter.batched_process", lambda model: None)
    return batched, draws()[0], shocks


@pytest.mark.parametrize("options", MODELS)
def test_scoring_steps_reach_the_full_refit(returns, options, monkeypatch):
    fit = arch_model(returns[-1000:], **options).fit(disp="off")
    batched, full, shocks = both_refits(fit, monkeypatch)
    ours, theirs = (each.values[:, 50:, 0] for each in (batched, full))
    # As a share of how far the estimation moves the residuals.
    assert np.median((ours - theirs).std(1) / (shocks - theirs).std(1)) < 0.2
    assert np.median(np.abs(batched.normal_scores - full.normal_scores)) < 0.01


@pytest.mark.parametrize("options", MODELS)
def test_derivatives_equal_finite_differences_of_archs_recursion(returns, options, monkeypatch):
    model = arch_model(returns[-1000:], **options)
    fixed = model.fix(model.fit(disp="off").params)
    batched, full = both_refits(fixed, monkeypatch)[:2]
    # The parameters are in other units, so it is the derivatives' span that must agree.
    ours, theirs = (each.variance_gradient[:, 0, 150:] for each in (batched, full))
    missed = theirs - ours @ (np.linalg.pinv(ours) @ theirs)
    assert np.median(np.abs(missed).mean(1) / np.abs(theirs).mean(1), 0).max() < 0.01


@pytest.mark.parametrize("kind", DENSITIES)
def test_densities_equal_those_of_arch(kind):
    z, shape = 2 * normal(50), np.array([5.0, -0.3])[: kind().num_params]
    expected = kind().loglikelihood(shape, z, np.ones(50), True)
    assert_allclose(DENSITIES[kind](z, *(1 / shape[:1]), *shape[1:]), expected)


@doubtful
@pytest.mark.parametrize(
    "process",
    [
        univariate.EGARCH(),
        univariate.GARCH(power=1.0),
        univariate.APARCH(),
        univariate.FIGARCH(power=1.0, truncation=50),
        univariate.HARCH([1, 5]),
        univariate.EWMAVariance(),
    ],
    ids=lambda process: process.name,
)
@pytest.mark.parametrize("batched", [True, False])
def test_draws_start_from_the_right_quantity(returns, process, batched, monkeypatch):
    if not batched:
        monkeypatch.setattr(
            "wn_diagnostics._models.garch.adapter.batched_process", lambda model: None
        )
    fit = univariate.ZeroMean(10 * returns[:500], volatility=process, rescale=False).fit(disp="off")
    refit = refit_of(wn.get_residuals(fit), True)
    order = Shuffle(
        "permutation", np.arange(500)[None] / 500, np.zeros((1, 0)), np.arange(500), float
    )
    # Unshuffled shocks rebuild the series, whose fit then gives them back. HARCH sets
    # its own first rows.
    assert np.abs(refit(order, frozenset()).values[0, :, 0] - fit.std_resid)[5:].max() < 0.35


@pytest.mark.parametrize(
    ("kind", "shapes"),
    [
        (univariate.StudentsT, [[2.1], [7.5], [300]]),
        (univariate.SkewStudent, [[2.1, 0.9], [7.5, -0.3], [300, 0]]),
        (univariate.GeneralizedError, [[1.02], [2], [20]]),
    ],
)
def test_the_distribution_functions_are_those_of_arch(kind, shapes):
    z = np.linspace(-9, 9, 37)
    tails, *skew = np.transpose(shapes)[..., None]
    expected = [kind().cdf(z, shape) for shape in shapes]
    assert_allclose(CDFS[kind](z, 1 / tails, *skew), expected, rtol=1e-9, atol=1e-16)


@pytest.mark.parametrize("rows", [200, 20_000])
@pytest.mark.parametrize(
    ("kind", "shapes"),
    [
        (univariate.StudentsT, [[2.5], [7.5], [300]]),
        (univariate.SkewStudent, [[3, -0.5], [7.5, 0.3]]),
        (univariate.GeneralizedError, [[1.05], [4]]),
    ],
)
def test_the_normal_scores_of_draws_have_the_moments_of_exact_ones(kind, shapes, rows):
    shapes = np.array(shapes)
    exact = normal(len(shapes), rows)
    z = np.array(list(map(kind().ppf, stats.norm.cdf(exact), shapes)))
    found = FittedDistribution(kind(), shapes[0]).normal_scores(z, shapes)
    for moment, variance in [(stats.skew, 6), (stats.kurtosis, 24)]:
        error = np.sqrt(variance / rows)
        assert_allclose(moment(found, 1), moment(exact, 1), atol=error / 10)


def drawn_sample(refit, levels):
    n = refit.n
    return refit(Shuffle("parametric", levels, levels, np.arange(n), float), {"normal_scores"})


@pytest.mark.parametrize("options", MODELS)
def test_held_and_rebuilt_draws_have_the_same_distribution(returns, options, monkeypatch):
    fit = arch_model(returns[-1000:], **options).fit(disp="off")
    whole = refit_of(wn.get_residuals(fit), True)
    levels = np.random.default_rng(0).random((200, whole.n))
    exact = stats.norm.ppf(levels)
    monkeypatch.setattr(Shuffle, "normal_scores", lambda *_: exact)
    rebuilt = drawn_sample(whole, levels).normal_scores[..., 0]
    held = drawn_sample(whole.in_any_order(), levels).normal_scores[..., 0]
    # In the standard errors that each moment would have if nothing were estimated.
    for moment, variance in [(np.mean, 1), (np.var, 2), (stats.skew, 6), (stats.kurtosis, 24)]:
        error = np.sqrt(variance / whole.n)
        assert np.mean(moment(held, 1)) == pytest.approx(np.mean(moment(rebuilt, 1)), abs=error / 5)
        assert np.std(moment(held, 1)) == pytest.approx(np.std(moment(rebuilt, 1)), abs=error / 5)


@pytest.mark.parametrize(
    ("method", "options", "is_included"),
    [
        ("pearson", {}, True),
        ("jarque_bera", {"fitted": True}, True),
        ("berkowitz", {"tail": 0.1}, True),
        ("berkowitz", {}, False),
        ("value_at_risk", {}, False),
    ],
)
def test_only_statistics_that_ignore_the_order_hold_the_path(returns, method, options, is_included):
    fits = [arch_model(returns[-rows:], dist="t").fit(disp="off") for rows in (400, 500)]
    result = wn.test_whiteness(
        fits, method, calibration="resample", n_resamples=39, rng=0, **options
    )
    assert any("with the volatility fixed" in note for note in result.notes) == is_included


def test_held_draws_do_not_depend_on_their_batch(returns):
    fit = arch_model(returns[-500:], o=1, dist="skewt").fit(disp="off")
    refit = refit_of(wn.get_residuals(fit), True).in_any_order()
    levels = np.random.default_rng(0).random((6, refit.n))
    each = [drawn_sample(refit, row[None]).normal_scores for row in levels]
    assert_allclose(drawn_sample(refit, levels).normal_scores, np.concatenate(each), atol=1e-6)


def arch_and_harch():
    """The same ARCH(1) model twice. Only the first is re-estimated in batches."""
    y = wn.simulation.errors("own_garch", 300, 1, rng=0)[:, 0]
    processes = univariate.ARCH(1), univariate.HARCH([1])
    return [univariate.ZeroMean(y, volatility=each, rescale=False) for each in processes]


@doubtful
@pytest.mark.parametrize("method", ["nyblom", "pearson"])
def test_a_harch_with_one_lag_has_the_bootstrap_distribution_of_an_arch(method):
    batched, full = (
        wn.test_whiteness(
            model.fix([0.7, 0.3]), method, calibration="resample", n_resamples=19, rng=0
        )
        for model in arch_and_harch()
    )
    assert_allclose(full.null_distribution, batched.null_distribution, rtol=0.05)


def test_replications_whose_optimizer_fails_are_not_used():
    with arch_stopping_at([0.7, 0.3]):
        residuals = wn.get_residuals(arch_and_harch()[1].fit(disp="off"))
    with arch_stopping_at(status=9), pytest.raises(wn.DataError, match="failed in 19 of 19"):
        wn.test_whiteness(residuals, "li_mak", calibration="resample", n_resamples=19, rng=0)


def test_a_replication_whose_variance_overflows_is_not_fitted():
    refit = refit_of(wn.get_residuals(arch_and_harch()[1].fix([0.7, 0.3])), True)
    assert refit._fit(np.full(300, 1e3)) is None


@doubtful
def test_a_series_selected_from_a_panel_has_the_bootstrap_of_its_own_fit(short_garch, other_garch):
    selected = wn.get_residuals({"a": short_garch, "b": other_garch}).select("a")
    alone, from_panel = (
        wn.test_whiteness(data, "pearson", calibration="resample", n_resamples=199, rng=0)
        for data in (short_garch, selected)
    )
    assert from_panel.statistic == alone.statistic
    assert from_panel.notes[-1] == alone.notes[-1]
    assert stats.ks_2samp(from_panel.null_distribution, alone.null_distribution).pvalue > 0.001


def test_each_replication_of_an_unknown_distribution_has_its_own_shape():
    own = type("Own", (univariate.StudentsT,), {})()
    z, df = normal(2, 100), np.array([[4.0], [12.0]])
    expected = stats.norm.ppf(stats.t.cdf(z * np.sqrt(df / (df - 2)), df))
    assert_allclose(FittedDistribution(own, df[0]).normal_scores(z, df), expected, atol=0.01)


def test_a_given_variance_with_given_parameters_has_nothing_to_re_estimate():
    model = univariate.ZeroMean(normal(60), volatility=univariate.FixedVariance(np.ones(60)))
    assert refit_of(wn.get_residuals(model.fix([1.0])), True) is None


def test_a_lag_that_is_zero_throughout_is_left_out_of_the_bootstrap():
    y = np.r_[np.zeros(59), 1.0]
    with_lag = univariate.ARX(y, lags=1, rescale=False).fix([0.1, 0.5, 1])
    without = univariate.ConstantMean(y[1:], rescale=False).fix([0.1, 1])
    keys = np.random.default_rng(0).random((2, 59))
    shuffle = Shuffle("parametric", keys, keys[:, :0], np.arange(59), float)
    samples = (
        refit_of(wn.get_residuals(fit), True)(shuffle, frozenset()) for fit in (with_lag, without)
    )
    assert_allclose(*(each.values for each in samples))
