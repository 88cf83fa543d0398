"""The verdict on a volatility model."""

import numpy as np
import pytest
from arch import arch_model, univariate
from support import normal, said

import wn_diagnostics as wn

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def diagnose(fit):
    return wn.diagnose(fit, rng=0, n_resamples=199, progress=False)


def garch(shocks):
    return univariate.GARCH().simulate([0.05, 0.08, 0.88], len(shocks), lambda _: shocks, 0)[0]


def heavy_tailed(seed, rows=1000):
    return garch(np.random.default_rng(seed).standard_t(6, rows) / np.sqrt(1.5))


def test_a_failed_fit_is_named_whatever_its_flag_says():
    failed = []
    for seed in range(8):
        percent = heavy_tailed(seed)
        fit, good = (arch_model(y, dist="t").fit(disp="off") for y in (percent / 100, percent))
        lost = good.loglikelihood + 1000 * np.log(100) - fit.loglikelihood
        assert wn.get_residuals(good).model.converged
        if not fit.convergence_flag:
            assert wn.get_residuals(fit).model.converged == (lost < 3)
            failed += [(fit, lost)] * int(lost > 3)
    fit, lost = failed[0]
    assert "did not converge" in said(fit.test_whiteness(method="ljung_box"))
    advice = diagnose(fit).advice
    assert advice.kind == "convergence" and "rescale" in advice.remedy
    assert advice.gain == pytest.approx(lost, abs=0.1)


@pytest.mark.parametrize(
    "make",
    [
        lambda y: arch_model(y / 100, vol="EGARCH").fit(disp="off"),
        lambda y: arch_model(y + 1, mean="Zero").fit(disp="off"),
        lambda y: arch_model(y + 60 * np.eye(1000)[990], dist="t").fit(disp="off"),
        lambda y: arch_model(y).fix([0, 5, 0.1, 0.8]),
    ],
)
def test_poor_units_or_a_poor_model_are_no_failure_of_the_optimizer(make):
    assert wn.get_residuals(make(heavy_tailed(0))).model.converged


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
    assert report.advice.kind == "distribution" and report.advice.code is None
    assert "t errors" not in str(report)


def test_returns_in_fractions_get_the_steps_of_returns_in_percent():
    y = heavy_tailed(1, 2000)
    percent, fractions = (
        wn.repair(arch_model(each).fit(disp="off"), rng=0, n_resamples=199) for each in (y, y / 100)
    )
    assert fractions.fit.params["nu"] == pytest.approx(percent.fit.params["nu"], rel=0.01)
    assert 100 * fractions.forecast(2) == pytest.approx(percent.forecast(2), rel=0.01)
