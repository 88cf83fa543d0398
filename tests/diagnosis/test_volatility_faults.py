"""The verdict on a volatility model."""

import warnings

import numpy as np
import pytest
from arch import arch_model, univariate
from support import arch_stopping_at, normal, said

import wn_diagnostics as wn

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def diagnose(fit):
    return wn.diagnose(fit, rng=0, n_resamples=199, progress=False)


def garch(shocks):
    return univariate.GARCH().simulate([0.05, 0.08, 0.88], len(shocks), lambda _: shocks, 0)[0]


def heavy_tailed(seed, rows=1000):
    return garch(np.random.default_rng(seed).standard_t(6, rows) / np.sqrt(1.5))


def in_fractions(percent, params=None, status=0):
    """A GARCH-t fit to `percent / 100`, stopped at these parameters for percent or at its start."""
    params = None if params is None else np.asarray(params) * [1e-2, 1e-4, 1, 1, 1]
    with arch_stopping_at(params, status):
        return arch_model(percent / 100, dist="t").fit(disp="off", show_warning=False)


@pytest.mark.parametrize(
    ("params", "status"),
    [([0, 0.05, 0.3, 0.7, 30], 0), ([0, 5, 0.1, 0.8, 6], 0), ([0, 0.05, 0.3, 0.7, 30], 4)],
    ids=["poor shape", "poor variance", "flagged"],
)
def test_a_failed_fit_is_named_whatever_its_flag_says(params, status):
    percent = heavy_tailed(0)
    good = arch_model(percent, dist="t").fit(disp="off")
    fit = in_fractions(percent, params, status)
    lost = good.loglikelihood + 1000 * np.log(100) - fit.loglikelihood
    assert lost > 10 and fit.convergence_flag == status
    assert "did not converge" in said(fit.test_whiteness(method="ljung_box"))
    advice = diagnose(fit).advice
    assert advice.kind == "convergence" and "rescale" in advice.remedy
    assert advice.gain == pytest.approx(lost, abs=0.1)


def test_a_fit_in_poor_units_is_judged_by_its_distance_from_the_maximum():
    # arch's starting values have an alpha of at most 0.2, and so fit this sample poorly.
    shocks = np.random.default_rng(0).standard_t(6, 3000) / np.sqrt(1.5)
    percent = univariate.GARCH().simulate([0.05, 0.4, 0.55], 3000, lambda _: shocks, 0)[0]
    good = arch_model(percent, dist="t").fit(disp="off")
    unmoved = in_fractions(percent)
    assert good.loglikelihood + 3000 * np.log(100) - unmoved.loglikelihood > 10
    assert not wn.get_residuals(unmoved).model.converged
    assert wn.get_residuals(in_fractions(percent, good.params)).model.converged


def egarch_in_fractions(percent):
    mean, omega, alpha, beta = arch_model(percent, vol="EGARCH").fit(disp="off").params
    with arch_stopping_at([mean / 100, omega - 2 * np.log(100) * (1 - beta), alpha, beta]):
        return arch_model(percent / 100, vol="EGARCH").fit(disp="off")


def with_a_late_outlier(percent):
    with arch_stopping_at(arch_model(percent, dist="t").fit(disp="off").params):
        return arch_model(percent + 60 * np.eye(1000)[990], dist="t").fit(disp="off")


@pytest.mark.parametrize(
    "make",
    [
        egarch_in_fractions,
        lambda y: arch_model(y + 1, mean="Zero").fit(disp="off"),
        with_a_late_outlier,
        lambda y: arch_model(y).fix([0, 5, 0.1, 0.8]),
    ],
)
def test_poor_units_or_a_poor_model_are_no_failure_of_the_optimizer(make):
    assert wn.get_residuals(make(heavy_tailed(0))).model.converged


def test_a_trial_fit_that_fails_raises_no_warning_of_arch():
    fit = arch_model(heavy_tailed(1, 2000)).fit(disp="off")
    with arch_stopping_at(status=4), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert diagnose(fit).advice.kind == "distribution"
    assert not [each for each in caught if each.category.__module__.startswith("arch")]


def test_a_model_without_parameters_is_diagnosed():
    fit = univariate.ZeroMean(heavy_tailed(0), volatility=univariate.EWMAVariance()).fit(disp="off")
    assert diagnose(fit)["stability"].pvalue > 0
    with pytest.raises(wn.UnsupportedInputError, match="has none"):
        fit.test_whiteness(method="nyblom")


def test_a_break_names_and_draws_its_parameter():
    shocks = np.r_[normal(1500), np.random.default_rng(0).standard_t(3, 1500) / np.sqrt(3)]
    report = diagnose(arch_model(garch(shocks), dist="t").fit(disp="off"))
    assert "parameter nu of" in report.verdict and abs(int(report.advice.row) - 1500) < 150
    assert "Stability of nu" in [ax.get_title() for ax in report.plot().axes]


def test_heavy_tails_are_mended_by_the_distribution_and_not_by_dummies():
    advice = diagnose(arch_model(heavy_tailed(1, 2000)).fit(disp="off")).advice
    assert advice.change == wn.extend.changes.Distribution("t")


def test_light_tails_are_not_told_to_use_a_t():
    shocks = np.random.default_rng(0).uniform(-1, 1, 1500) * np.sqrt(3)
    report = diagnose(arch_model(garch(shocks)).fit(disp="off"))
    assert report.advice.kind == "distribution" and "GED errors" in report.advice.remedy
    assert "t errors" not in " ".join([report.verdict, *report.to_frame()["verdict"]])


def test_returns_in_fractions_get_the_steps_of_returns_in_percent():
    y = heavy_tailed(1, 2000)
    fit = arch_model(y).fit(disp="off")
    with arch_stopping_at(fit.params * [1e-2, 1e-4, 1, 1]):
        small = arch_model(y / 100).fit(disp="off")
    percent, fractions = (wn.repair(each, rng=0, n_resamples=199) for each in (fit, small))
    assert fractions.fit.params["nu"] == pytest.approx(percent.fit.params["nu"], rel=0.01)
    # The forecast is the mean, which is near zero and has a standard error of about 0.02.
    assert 100 * fractions.forecast(2) == pytest.approx(percent.forecast(2), abs=2e-4)
