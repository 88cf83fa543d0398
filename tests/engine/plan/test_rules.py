"""CalibrationWarning fires where a calibration fails, and is quiet on textbook cases."""

import warnings
from functools import cache

import numpy as np
import pytest
from arch import arch_model, univariate
from statsmodels.tsa.api import ARDL, ARIMA, VAR

import wn_diagnostics as wn
from wn_diagnostics.extend import Evidence
from wn_diagnostics.simulation import autoregression, errors, rejection_rate


def var(p, kind="normal", coefs=(0.5,), rng=0):
    return VAR(autoregression(coefs, errors(kind, 300, p, rng=rng))).fit(len(coefs))


def garch(shocks):
    """Returns with these shocks. Fitted to the shocks alone, a GARCH would not be identified."""
    return univariate.GARCH().simulate([0.1, 0.1, 0.8], len(shocks), lambda _: shocks, 0)[0]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (var(40), {"method": "hosking"}, "299 observations are too few for 40 series"),
        (var(20), {"method": "lm"}, "observations are too few"),
        (var(40), {"method": "norm_rank"}, "observations are too few"),
        (var(10, coefs=(0.4, 0.2)), {"method": "hosking", "nlags": 3}, "of order 2.*more lags"),
        (var(3, "own_garch"), {"method": "hosking"}, "conditional heteroskedasticity"),
        (errors("cauchy", 300, 5, rng=0), {"method": "hosking"}, "tails are heavy"),
        (errors("t3", 300, 10, rng=0), {"method": "mcleod_li"}, "tails are heavy"),
        (errors("normal", 300, 40, rng=0), {"method": "mcleod_li"}, "few for 40 series"),
        (errors("normal", 100, 3, rng=0), {"method": "subspace", "statistic": "beta"}, "3 series"),
        (var(8), {"method": "max_correlation", "pretransform": "tspca"}, "components are chosen"),
        (var(3), {"method": "tiao_box"}, "conservative"),
        (
            var(3, "variance_break"),
            {"method": "hosking", "calibration": "permutation"},
            "does not preserve",
        ),
    ],
)
def test_the_warning_names_the_cause_and_its_remedy_is_quiet(data, options, cause):
    with pytest.warns(wn.CalibrationWarning, match=cause) as caught:
        result = wn.test_whiteness(data, n_resamples=19, **options)
    assert caught[0].filename == __file__
    assert result.notes[-1] == f"CalibrationWarning: {caught[0].message}"
    assert 'calibration="auto"' in result.notes[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # For Cauchy errors, the retest may disagree. That warning is not about the calibration.
        warnings.filterwarnings("ignore", "The conclusion depends on a few outliers")
        wn.test_whiteness(data, n_resamples=19, rng=0, **{**options, "calibration": "auto"})


@pytest.mark.parametrize("method", ["hosking", "lm"])
def test_textbook_cases_are_quiet(method):
    size = rejection_rate(lambda rng: var(2, rng=rng), method, n_replications=400, rng=0)
    assert size.warned < 0.1


def test_faint_garch_in_two_short_series_is_found():
    def generate(rng):
        return errors("common_garch", 200, 2, rng=rng)

    assert rejection_rate(generate, "hosking", n_replications=400, rng=0).warned > 0.88


def test_resampling_without_a_refit_warns_when_estimation_matters():
    with pytest.warns(wn.CalibrationWarning, match="ignores 400 estimated"):
        wn.test_whiteness(var(20).resid, model_df=400, n_resamples=19)


def test_a_normal_volatility_model_of_heavy_tails_warns():
    y = garch(errors("t3", 2000, 1, rng=0)[:, 0])
    with pytest.warns(wn.CalibrationWarning, match='dist="t"'):
        wn.test_whiteness(arch_model(y).fit(disp="off"), n_resamples=19)
    result = wn.test_whiteness(arch_model(y, dist="t").fit(disp="off"), n_resamples=19)
    assert "CalibrationWarning" not in " ".join(result.notes)


def rare_events(rng):
    return (np.random.default_rng(rng).random((200, 5)) < 0.1).astype(float)


@pytest.mark.parametrize(
    ("data", "options", "remedy"),
    [
        (VAR(autoregression([0.5], rare_events(0))).fit(1), {"calibration": "wild"}, "resample"),
        (rare_events(0), {"calibration": "wild"}, "permutation"),
        (-rare_events(0), {"method": "max_correlation", "studentize": True}, "resample"),
    ],
)
def test_self_normalized_scores_warn_of_signs_for_rare_events(data, options, remedy):
    with pytest.warns(wn.CalibrationWarning, match="at one end of its range.*calibration="):
        wn.test_whiteness(data, n_resamples=19, **options)
    again = wn.test_whiteness(data, n_resamples=19, **{**options, "calibration": remedy})
    assert "unreliable" not in str(again.notes)


def test_a_var_too_large_to_imitate_warns():
    with pytest.warns(wn.CalibrationWarning, match="100 series with 100 coefficients"):
        wn.test_whiteness(var(100), n_resamples=19)
    assert "unreliable" not in str(wn.test_whiteness(var(60), n_resamples=19).notes)


@cache
def sample(name):
    model, kind, p = name.split()
    if model == "var":
        return var(int(p), kind)
    y = errors(kind, 1000 if model != "data" else 300, int(p), rng=2)
    if model == "data":
        return y
    if model == "fixed":
        return arch_model(y).fix([0, 0.1, 0.05, 0.85])
    return [arch_model(garch(column)).fit(disp="off", show_warning=False) for column in y.T]


# Every set of rules: a sample on which it fires, its cause, and a sample on which it is quiet.
RULE_SETS = [
    ("box_pierce", {}, "data normal 20", "few for 20 series", "data normal 2"),
    ("hosking", {}, "var normal 40", "few for 40 series", "var normal 2"),
    ("li_mcleod", {}, "data variance_break 3", "variance changes", "var normal 2"),
    ("ljung_box", {"nlags": 20}, "data normal 30", "few for 30 series", "data normal 3"),
    ("mahdi_mcleod", {}, "data normal 10", "few for 10 series", "data normal 2"),
    ("lm", {}, "var normal 20", "few for 20 series", "var normal 2"),
    ("lm", {"form": "f"}, "var normal 40", "few for 40 series", "var normal 20"),
    ("lm", {"cov_type": "HC3"}, "var normal 5", "conservative", "data variance_break 2"),
    ("monti", {}, "data variance_break 2", "variance changes", "data normal 2"),
    ("ljung_box", {"weighted": True, "nlags": 3}, "var normal 2", "gamma", "data normal 2"),
    ("robust_q", {}, "var normal 2", "conservative", "data variance_break 2"),
    ("auto_portmanteau", {}, "data normal 20", "few for 20", "data variance_break 2"),
    ("bartlett", {}, "var normal 2", "conservative", "data normal 2"),
    ("martingale", {}, "var normal 2", "conservative", "data t3 2"),
    ("l2", {}, "var normal 100", "too few to bootstrap", "var t3 3"),
    ("zero_mean", {}, "data cauchy 2", "heavy", "data variance_break 2"),
    ("cusum", {}, "data variance_break 2", "variance changes", "var normal 2"),
    ("engle_sheppard", {}, "data variance_break 3", "variance changes", "garch normal 2"),
    ("pearson", {"bins": 5}, "garch normal 1", "estimated", "fixed normal 1"),
    ("berkowitz", {}, "garch normal 1", "estimated", "fixed normal 1"),
    ("nyblom", {}, "fixed normal 1", "were fixed", "garch normal 1"),
    ("tiao_box", {}, "var normal 2", "ignores the model's 4", "data normal 2"),
    ("subspace", {}, "data normal 5", "few for 5 series", "data normal 3"),
    ("subspace", {"statistic": "beta"}, "data normal 3", "few for 3 series", "data normal 2"),
    ("rank_max", {}, "data variance_break 20", "variance changes", "data cauchy 20"),
    ("frobenius", {}, "var normal 2", "ignores the model's 4", "data normal 20"),
    ("max_correlation", {"studentize": True}, "data cauchy 5", "heavy", "data normal 5"),
    ("max_correlation", {"pretransform": "tspca"}, "data normal 8", "chosen", "data normal 3"),
    (
        "max_correlation",
        {"pretransform": "tspca", "studentize": True},
        *("data cauchy 5", "heavy", "data normal 3"),
    ),
    ("norm", {}, "var normal 40", "few for 40 series", "data cauchy 40"),
    ("norm_rank", {}, "garch t3 1", "heavy", "garch normal 1"),
    ("ling_li", {}, "var normal 40", "few for 40 series", "var normal 3"),
    ("ling_li_rank", {}, "garch t3 1", "heavy", "data t3 3"),
    ("mcleod_li", {}, "data t3 3", "heavy", "data t3 1"),
    ("arch_lm", {}, "data t3 2", "heavy", "data normal 2"),
    ("arch_lm", {"per_series": True, "nlags": 30}, "data normal 40", "few", "data normal 3"),
    ("li_mak", {}, "garch t3 2", "heavy", "garch normal 2"),
    ("li_mak", {"rank": True}, "garch t3 1", "heavy", "garch normal 1"),
    ("sign_bias", {}, "data t3 5", "heavy", "data t3 2"),
    ("sign_bias", {"rank": True}, "var t3 3", "heavy", "data t3 5"),
]


@pytest.mark.parametrize(("method", "options", "loud", "cause", "quiet"), RULE_SETS)
def test_each_set_of_rules_fires_and_is_quiet(method, options, loud, cause, quiet):
    with pytest.warns(wn.CalibrationWarning, match=cause):
        wn.test_whiteness(sample(loud), method, n_resamples=39, **options)
    notes = wn.test_whiteness(sample(quiet), method, n_resamples=39, **options).notes
    assert not any(note.is_warning for note in notes)


def test_ranked_sign_bias_trusts_a_mean_that_a_heavy_tailed_likelihood_estimated():
    y = autoregression([0.2], garch(errors("t3", 500, 1, rng=0)[:, 0]))
    robust, plain = (
        arch_model(y, mean="AR", lags=1, dist=x).fit(disp="off") for x in ("t", "normal")
    )
    notes = wn.test_whiteness(robust, "sign_bias", rank=True).notes
    assert not any(note.is_warning for note in notes)
    for swayed in (plain, [robust, plain]):
        with pytest.warns(wn.CalibrationWarning, match="heavy"):
            wn.test_whiteness(swayed, "sign_bias", rank=True)


def crowded_ardl(n):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, 6)).cumsum(0)
    return ARDL(autoregression([0.4], 0.3 * x.sum(1) + rng.standard_normal(n)), 1, x, 1).fit()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lm", "nlags": 2},
        {"method": "lm", "nlags": 2, "form": "f"},
        {"method": "lm", "nlags": 2, "cov_type": "HC0"},
        *({"method": name} for name in ("ljung_box", "monti", "hosking", "mahdi_mcleod")),
    ],
)
def test_the_rules_count_every_regressor(options):
    with pytest.warns(
        wn.CalibrationWarning, match="44 observations are too few for a fit with 14 coeff"
    ):
        wn.test_whiteness(crowded_ardl(45), **options)
    assert "observations are too few" not in str(
        wn.test_whiteness(crowded_ardl(3000), **options).notes
    )


def test_the_regressors_of_a_state_space_model_count_too():
    model = crowded_ardl(45).model
    fit = ARIMA(model.endog, model.exog).fit()
    with pytest.warns(wn.CalibrationWarning, match="45 observations are too few for a fit with 6"):
        wn.test_whiteness(fit, "ljung_box")


def test_the_regressor_shift_follows_its_formula():
    design = np.c_[np.ones(40), np.arange(40), np.arange(40) % 2]
    residuals = wn.Residuals(errors("normal", 40, 1, rng=0), regressors=design)
    annihilator = np.eye(40) - design @ np.linalg.pinv(design)
    means = [np.trace(annihilator, k) / np.trace(annihilator) for k in (1, 2, 3)]
    assert Evidence(residuals, 3).regressor_shift == pytest.approx(40 * np.sum(np.square(means)))


@pytest.mark.parametrize(
    ("n", "root", "near"),
    [(100, 0.9, True), (1000, 0.9, False), (20, 0.7, False), (999, 1.1, True)],
)
def test_near_a_unit_root_depends_on_the_sample(n, root, near):
    model = wn.ModelInfo(order=1, coefs=np.array([[root]]))
    assert Evidence(wn.Residuals(errors("normal", n, 1, rng=0), model=model)).near_unit_root == near
