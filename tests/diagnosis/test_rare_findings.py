"""The diagnosis of fits with robust standard errors, failing refits and degenerate columns."""

from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from statsmodels.tsa.api import VAR, VECM, AutoReg
from support import ar, arch_stopping_at, doubtful, normal

import wn_diagnostics as wn
from wn_diagnostics._diagnosis import absolute_ranks, checks
from wn_diagnostics._diagnosis.battery import diagnosis
from wn_diagnostics._diagnosis.context import Context
from wn_diagnostics._diagnosis.decision import Decision
from wn_diagnostics._diagnosis.fault import RegisteredCheck
from wn_diagnostics._diagnosis.faults import (
    correlation,
    dispersion,
    distribution,
    heteroskedasticity,
    regressor_lag,
    transform,
)
from wn_diagnostics._diagnosis.faults.difference import unit_root_pvalue
from wn_diagnostics._diagnosis.headline import headline_with_advice, headline_without_advice
from wn_diagnostics._diagnosis.joint_breaks import coefficient_break
from wn_diagnostics._diagnosis.outcomes import CheckOutcome
from wn_diagnostics._diagnosis.outlier_cluster import covered_observations
from wn_diagnostics._diagnosis.repair.steps import Limits, next_step
from wn_diagnostics._diagnosis.sections import _what_the_test_found
from wn_diagnostics._diagnosis.selection import trials
from wn_diagnostics._diagnosis.strongest_series import worst_series
from wn_diagnostics._diagnosis.view import views_of
from wn_diagnostics._models.shared.rebuild import PackageError
from wn_diagnostics.extend import changes


def text_of(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module")
def lacks_a_lag():
    return [AutoReg(ar(100, seed, (0, 0.7)), 1).fit() for seed in (0, 1)]


def test_robust_standard_errors_allow_for_heteroskedasticity():
    x = np.random.default_rng(0).uniform(0, 1, 150)
    y = x + normal(150, seed=1) * np.exp(2.5 * x)
    report = wn.diagnose(sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC3"), rng=0)
    assert "The robust standard errors already allow for it." in text_of(report)


def test_robust_standard_errors_allow_for_overdispersion():
    counts = np.random.default_rng(0).negative_binomial(2, 0.2, 100)
    fit = sm.GLM(counts, np.ones(100), sm.families.Poisson()).fit(cov_type="HC0")
    report = wn.diagnose(fit, rng=0)
    assert report.advice.kind == "dispersion"
    assert "the robust standard errors already allow for it" in text_of(report)


def test_stationary_series_in_a_vecm_point_to_a_var_in_levels():
    report = wn.diagnose(VECM(normal(150, 2), k_ar_diff=0, coint_rank=1).fit(), rng=0)
    assert "every other reduced rank, which points to a VAR in levels" in text_of(report)


def test_the_plot_marks_the_outliers():
    y = normal(80)
    y[[20, 55]] = [12, -14]
    figure = wn.diagnose(sm.OLS(y, np.ones(80)).fit(), rng=0).plot()
    plt.close(figure)
    (marks,) = [line for line in figure.axes[0].lines if line.get_label() == "outliers"]
    assert sorted(marks.get_xdata()) == [20, 55]


def test_advice_for_several_fits_is_applied_to_the_fits(lacks_a_lag):
    advice = wn.diagnose(lacks_a_lag, rng=0).advice
    with pytest.raises(wn.UnsupportedInputError, match="Pass the list or dict of fits"):
        advice.apply(wn.get_residuals(lacks_a_lag))


def test_apply_reports_the_error_of_the_package_that_fits(lacks_a_lag):
    fit = lacks_a_lag[0]
    advice = wn.diagnose(fit, rng=0).advice
    error = PackageError("no solution")
    with (
        mock.patch("wn_diagnostics._diagnosis.advice.fit_of", side_effect=error),
        pytest.raises(wn.DataError, match=r"could not be fitted \(.*no solution"),
    ):
        advice.apply(fit)


def failing_bootstraps(of_serial_check):
    """Make the registered tests of the serial check fail, or else all the others."""
    evaluate_all = checks.evaluate_all

    def with_failures(calls):
        return [
            wn.DataError("The bootstrap failed.") if settings.brief != of_serial_check else done
            for (_, settings), done in zip(calls, evaluate_all(calls), strict=True)
        ]

    return mock.patch.object(checks, "evaluate_all", with_failures)


def test_there_is_no_diagnosis_without_the_serial_check():
    with failing_bootstraps(True), pytest.raises(wn.DataError, match="The bootstrap failed"):
        wn.diagnose(normal(60), rng=0)


def test_another_check_that_fails_is_not_reported_as_passed():
    with failing_bootstraps(False):
        report = wn.diagnose(normal(60), rng=0)
    assert report["serial"].pvalue is not None
    assert report["arch"].pvalue is None
    assert report["arch"].status != "pass"


def test_an_exact_trend_is_not_called_stationary():
    assert unit_root_pvalue(np.arange(50.0)) > 0.5


def test_a_trial_fit_with_an_undefined_likelihood_is_reported_as_failed(lacks_a_lag):
    with mock.patch.object(trials, "_increase", return_value=(np.nan, 98)):
        report = wn.diagnose(lacks_a_lag[0], rng=0)
    assert "its log likelihood was not finite" in text_of(report)


def test_errors_of_one_magnitude_have_no_rank_scores():
    scores, _ = absolute_ranks._of_one(np.tile([1.0, -1.0], 20))
    assert not scores.any()


def quick_diagnosis(fit, **options):
    return wn.diagnose(fit, rng=0, n_resamples=199, **options)


def context_of(fit):
    return Context(wn.get_residuals(fit), None, "raise", 0.05)


def regression(y, *columns):
    return sm.OLS(y, sm.add_constant(np.column_stack(columns))).fit()


def test_a_dummy_that_is_constant_in_the_common_sample_is_not_tested():
    early = 1.0 * (np.arange(100) < 20)
    fits = {
        "long": regression(pd.Series(normal(100)), early),
        "short": sm.OLS(pd.Series(normal(100, seed=1))[30:], np.ones(70)).fit(),
    }
    assert not list(heteroskedasticity.checks(context_of(fits)))


def test_the_variance_can_differ_between_two_groups_of_equal_size():
    group = np.random.default_rng(0).permutation(120) % 2.0
    fit = regression(normal(120) * (1 + 3 * group), group)
    new = quick_diagnosis(fit).advice.apply(fit)
    variances = [np.mean(fit.resid[group == k] ** 2) for k in (0, 1)]
    weights = [new.model.weights[group == k].mean() for k in (0, 1)]
    assert weights[0] / weights[1] == pytest.approx(variances[1] / variances[0], rel=0.05)


def test_clustered_variance_in_counts_does_not_promise_consistent_coefficients():
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], 200)
    counts = 100 + signs * np.round(
        np.where(np.arange(200) // 20 % 2, 14, 2) * rng.uniform(0.5, 1.4, 200)
    )
    report = quick_diagnosis(sm.GLM(counts, np.ones(200), sm.families.Poisson()).fit())
    assert report.advice.kind == "variance"
    assert "The usual standard errors may be wrong." in report.verdict
    assert "consistent" not in report.verdict


def test_standard_errors_are_not_compared_if_the_regressors_are_unknown():
    errors = normal(120) * np.repeat([1, 4], 60)
    report = quick_diagnosis(wn.Residuals(errors, model=wn.ModelInfo("own", fitted=True)))
    assert report.advice.kind == "variance_break"
    assert "The usual standard errors may be wrong." in report.verdict


def test_there_is_no_diagnosis_with_more_lags_than_the_sample_allows():
    with pytest.raises(wn.InsufficientDataError):
        quick_diagnosis(normal(40), nlags=39)


def test_a_break_in_the_correlation_of_standardized_errors_is_given_by_its_direction():
    errors = normal(200, 2)
    errors[100:, 1] = 0.9 * errors[100:, 0] + np.sqrt(0.19) * errors[100:, 1]
    report = quick_diagnosis(errors, conditional_cov=np.tile(np.eye(2), (200, 1, 1)))
    assert "The correlation of the errors of y1 and y2 rises after" in report.verdict
    assert abs(int(report.advice.row) - 99) <= 10


@doubtful
def test_prices_are_recognized_in_a_series_that_was_selected_from_a_table():
    table = pd.DataFrame({"price": normal(200).cumsum(), "other": normal(200, seed=1)})
    variances = table["price"].to_numpy()[:, None, None] ** 2 + 1
    alone, selected = (
        quick_diagnosis(data, conditional_cov=variances).advice
        for data in (table[["price"]], wn.get_residuals(table).select("price"))
    )
    assert alone.kind == "difference"
    assert selected.evidence == alone.evidence


def test_returns_with_a_shift_in_their_mean_are_not_taken_for_prices():
    returns = normal(200) + np.repeat([-2, 2], 100)
    advice = quick_diagnosis(returns, conditional_cov=np.ones((200, 1, 1))).advice
    assert (advice.kind, int(advice.row)) == ("break", 99)


def test_each_fit_of_a_mixed_panel_gets_only_the_advice_that_suits_it():
    counts = np.random.default_rng(0).negative_binomial(2, 0.2, 100)
    x = normal(101, seed=1)
    fits = {
        "counts": sm.GLM(counts, np.ones(100), sm.families.Poisson()).fit(),
        "sales": regression(2 * x[:-1] + normal(100, seed=2), x[1:]),
    }
    context = context_of(fits)
    for fault, series in [(dispersion, "counts"), (regressor_lag, "sales")]:
        proposed = [each for view in views_of(context) for each in fault.candidates(view)]
        assert [each.series for each in proposed] == [series]


def test_a_poisson_regression_gets_the_square_that_it_lacks():
    x = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    counts = np.random.default_rng(1).poisson(np.exp(1 + x[:, 0] + 1.5 * x[:, 1] ** 2))
    advice = quick_diagnosis(sm.GLM(counts, sm.add_constant(x), sm.families.Poisson()).fit()).advice
    assert (advice.kind, advice.change.variable.name) == ("nonlinear", "x2")


def test_convexity_in_the_fitted_values_supports_logs():
    x = np.random.default_rng(0).uniform(-1, 1, (150, 4))
    y = np.exp(3 + 0.15 * x.sum(1)) + 0.1 * normal(150, seed=1)
    (view,) = views_of(context_of(regression(y, x)))
    (logs,) = transform.candidates(view)
    assert (logs.evidence, logs.change) == ("y is convex in its fitted values", changes.Log())


def test_a_system_with_too_many_coefficients_gets_no_joint_test_for_a_break():
    # The trimmed ends have 11 observations, too few for 13 coefficients in each equation.
    assert coefficient_break(context_of(VAR(normal(80, 3)).fit(4))) is None
    assert coefficient_break(context_of(VAR(normal(80, 3)).fit(1))) is not None


@pytest.mark.parametrize(("lags", "expected"), [(1, [5, 6, 7]), (12, [5, 6])])
def test_dummies_for_lagged_outliers_leave_half_of_the_degrees_of_freedom(lags, expected):
    (view,) = views_of(context_of(AutoReg(normal(48), lags).fit()))
    assert list(covered_observations(view, np.array([5, 6]))) == expected


@doubtful
def test_a_volatility_fit_that_stays_far_from_the_maximum_is_reported(returns):
    with arch_stopping_at([0, 100, 0.1, 0.8]):
        fit = arch_model(returns[:300]).fit(disp="off")
        with pytest.warns(wn.FitWarning):
            report = wn.diagnose(fit, rng=0, calibration="asymptotic")
    assert (report.advice.kind, report.advice.code) == ("convergence", None)
    assert "other starting values" in report.advice.remedy


def test_data_of_another_length_than_the_residuals_are_not_used():
    errors = ar(60)
    plain, short = (
        quick_diagnosis(wn.Residuals(errors, model=wn.ModelInfo("own", **given)))
        for given in ({}, {"endog": 10 + errors[:40]})
    )
    assert str(short) == str(plain)


def test_a_panel_with_tuples_as_keys_gets_its_advice_in_words(lacks_a_lag):
    advice = quick_diagnosis(dict(zip([("a", 1), ("a", 2)], lacks_a_lag, strict=True))).advice
    assert (advice.kind, advice.lag, advice.code) == ("lags", 2, None)


def test_a_specification_may_leave_a_change_unimplemented():
    class Own(wn.extend.Specification):
        def changed(self, change):
            raise NotImplementedError

    info = wn.ModelInfo("own", specification=Own(has_constant=False))
    advice = quick_diagnosis(wn.Residuals(1 + normal(60), model=info)).advice
    assert (advice.kind, advice.code) == ("constant", None)


def test_a_repair_does_not_repeat_a_step(lacks_a_lag):
    found = diagnosis(lacks_a_lag[0], rng=0, n_resamples=199)
    advice = found.report.advice
    step, left = next_step(found, [advice], Limits((), False, 5))
    assert step is None or step.candidate.change != advice.change
    assert (left[0].advice.change, left[0].stopped) == (advice.change, "repeat")


def test_the_headline_says_on_what_a_rejection_rests(lacks_a_lag):
    found = diagnosis(lacks_a_lag[0], rng=0, n_resamples=199)
    sections = {each.name: each for each in found.report.sections}
    joint = headline_with_advice(found.selected, None, Decision(found.rejections, 0.004), sections)
    assert "No single check is decisive, but serial correlation" in joint.evidence
    assert "jointly significant (Fisher's method, p = 0.004)" in joint.evidence
    context = found.selected.view.context
    unexplained = headline_without_advice(context, Decision(found.rejections), sections)
    assert unexplained.finding.startswith("The residuals fail the checks of serial correlation")
    assert unexplained.action.startswith("No change was found")


def test_a_rejection_that_rests_on_outliers_is_not_called_autocorrelation():
    outcome = CheckOutcome("outliers", "serial", 0.001, "y", tests_for="lags")
    assert (
        _what_the_test_found(outcome) == "The test rejects only if the outliers in y are included."
    )


def test_a_break_in_the_correlations_is_not_sought_beyond_the_memory_budget():
    fit = VAR(normal(2000, 3)).fit(1)
    assert list(correlation.checks(context_of(fit)))
    context = context_of(fit)
    previous = wn.set_memory_budget(5e5)
    try:
        assert not list(correlation.checks(context))
    finally:
        wn.set_memory_budget(previous)


def test_a_test_that_singles_out_no_series_is_attributed_to_the_first():
    residuals = wn.get_residuals(normal(100, 2))
    test = wn.HoskingTest(residuals, 2)
    assert worst_series(RegisteredCheck(test), residuals, test.run()) == "y1"


def test_normality_is_not_tested_if_a_series_of_a_long_sample_is_short():
    errors = normal(5001, 2)
    errors[15:, 1] = np.nan
    context = Context(wn.get_residuals(errors, missing="pairwise"), None, "pairwise", 0.05)
    assert str(next(distribution.checks(context))) == "A series has too few observations."
