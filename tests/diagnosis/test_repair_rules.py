"""What a repair may do, what it leaves, and how much that matters."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, VAR, AutoReg
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics._diagnosis.selection.trials import system_penalty
from wn_diagnostics.extend import changes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OPTIONS = {"rng": 0, "n_resamples": 199, "progress": False}
MONTHS = pd.period_range("1990-01", periods=240, freq="M")


def kinds(advice):
    return [each.kind for each in advice]


def calmer_later(coefs=(0.5,)):
    shocks = normal(200) * np.repeat([3, 1], 100)
    return AutoReg(wn.simulation.autoregression(coefs, shocks), 1).fit()


def test_rows_are_dropped_only_when_asked():
    fit = calmer_later()
    kept = wn.repair(fit, **OPTIONS)
    assert (kept.fit, kept.stopped, kept.left[0].kind) == (fit, "cannot change", "variance_break")
    assert "drop_rows=True" in str(pickle.loads(pickle.dumps(kept)))
    cut = wn.repair(fit, drop_rows=True, **OPTIONS)
    assert (cut.stopped, cut.left) == ("passed", ()) and 90 < cut.fit.nobs < 110


def test_a_fault_that_is_left_does_not_end_the_repair():
    y = ar(300, coefs=[0.3, 0.4])
    y[150] += 25
    fit = AutoReg(y, 1).fit()
    assert wn.diagnose(fit, **OPTIONS).advice.kind == "outliers"
    mended = wn.repair(fit, skip="outliers", **OPTIONS)
    assert (mended.steps[0].kind, kinds(mended.left)) == ("lags", ["outliers"])
    assert mended.stopped == "skipped" and "listed in skip" in str(mended)


def test_advice_beyond_max_steps_is_left():
    stopped = wn.repair(AutoReg(ar(300, coefs=[0.3, 0.4]), 1).fit(), 0, **OPTIONS)
    assert (stopped.stopped, kinds(stopped.left)) == ("max_steps", ["lags"])


@pytest.mark.parametrize("options", [{"skip": ["outlier"]}, {"skip": 3}, {"drop_rows": "yes"}])
def test_bad_limits(options):
    with pytest.raises(wn.OptionError, match=next(iter(options))):
        wn.repair(calmer_later(), **options)


def test_a_system_is_never_summed():
    walk = normal(300).cumsum()
    fit = VAR(np.diff(np.column_stack([walk + ar(300, 1), walk]), axis=0)).fit(1)
    mended = wn.repair(fit, **OPTIONS)
    assert "If the series are differences" in mended.report.verdict
    assert "overdifference" in kinds(mended.left) and mended.fit.endog == pytest.approx(fit.endog)


def test_a_system_pays_the_aicc():
    residuals = wn.get_residuals(VAR(normal(62, 3)).fit(2))
    # Hurvich and Tsai (1993) count 7 coefficients in each of 3 equations, and 6 covariances.
    penalty = 2 * 60 * (21 + 6) / (60 - 7 - 3 - 1)
    assert 2 * system_penalty(residuals, 60) - 60 * 3 == pytest.approx(penalty)


def test_a_lag_that_one_equation_of_many_needs_does_not_pay():
    y = normal(120, 12)
    y[2:, 0] += 0.9 * y[:-2, 1]
    fit = VAR(y).fit(1)
    mended = wn.repair(fit, **OPTIONS)
    assert (mended.fit, mended.stopped) == (fit, "no improvement")
    assert "by the AICc" in mended.report.verdict


def test_the_effect_is_the_fall_in_the_errors_size():
    y = wn.simulation.autoregression([0.3, 0.4], normal(300, 2))
    fit = VAR(y).fit(1)
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert advice.effect == pytest.approx(1 - np.exp(-advice.gain / (299 * 2)))
    ratio = np.linalg.det(advice.apply(fit).sigma_u_mle) / np.linalg.det(fit.sigma_u_mle)
    assert advice.effect == pytest.approx(1 - ratio**0.25, abs=0.005)


def test_a_small_fault_in_a_long_sample_is_slight():
    report = wn.diagnose(AutoReg(ar(6000, coefs=[0.4, 0.08]), 1).fit(), **OPTIONS)
    assert 0 < report.advice.effect < 0.01 and report.verdict.startswith(
        "Every misspecification found is slight"
    )


def test_a_changing_variance_gives_the_robust_standard_errors():
    x = sm.add_constant(normal(300, seed=1))
    fit = sm.OLS(normal(300) * np.exp(0.6 * x[:, 1]), x).fit()
    ratio = (fit.HC2_se / fit.bse).max()
    assert f"at most {ratio:.1f} times" in wn.diagnose(fit, **OPTIONS).verdict and ratio > 1.2


@pytest.mark.parametrize("order", [1, 2])
def test_an_episode_is_one_step_that_restores_the_estimates(order):
    clean = wn.simulation.autoregression([0.4, 0.2][:order], normal(160, 3))
    y = clean.copy()
    y[120:123] += np.outer([-6, -25, 20], [1, 0.8, 1.2])
    mended = wn.repair(VAR(y).fit(order), **OPTIONS)
    rows = {int(event.row) for event in mended.steps[0].change.events}
    assert rows >= set(range(120, 123 + order)) and len(rows) <= 5 + order
    assert_allclose(mended.fit.coefs, VAR(clean).fit(order).coefs, atol=0.06)


@pytest.mark.parametrize("row", [20, -2, -1])
def test_a_gross_outlier_in_a_short_sample(row):
    y = 100 + np.cumsum(1 + np.random.default_rng(0).standard_t(4, 36))
    y[row] -= 25
    advice = wn.diagnose(ARIMA(y, order=(0, 1, 0), trend="t").fit(), **OPTIONS).advice
    assert (advice.kind, advice.row) == ("outliers", str(row % 36))


def test_a_garch_reaches_the_usual_end(returns):
    mended = wn.repair(arch_model(returns[-2000:]).fit(disp="off"), **OPTIONS)
    assert "Student" in mended.fit.model.distribution.name and mended.fit.model.volatility.o
    assert len(mended.fit.model.y) == 2000


def test_one_step_changes_every_member_with_the_fault():
    fits = {
        name: AutoReg(ar(400, seed, [0.3, 0.35 * (name != "c")]), 1).fit()
        for seed, name in enumerate(["a", 'b"', "c", "d"])
    }
    [step] = wn.repair(fits, **OPTIONS).steps
    variables = {"fit": fits}
    exec(step.code, variables)
    assert variables["fit"] is fits
    for changed in (pickle.loads(pickle.dumps(step)).apply(fits), variables["new_fit"]):
        assert [len(fit.ar_lags) for fit in changed.values()] == [2, 2, 1, 2]
        assert changed["c"] is fits["c"]


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_fault_is_not_called_a_curve(seed):
    y = ar(460, seed, [0.4, 0, 0.35, -0.5])[100:]
    fit = ARIMA(y, order=(1, 0, 0), seasonal_order=(1, 0, 0, 3)).fit()
    assert wn.diagnose(fit, **OPTIONS).advice.kind in ("lags", "seasonal")


def weekdays(day):
    return np.array(
        [sum(pd.date_range(m.start_time, m.end_time).day_of_week == day) for m in MONTHS]
    )


@pytest.mark.parametrize("has_working_days", [False, True])
def test_shopping_days_get_their_own_contrasts(has_working_days):
    y = pd.Series(ar(240) + 1.5 * (weekdays(4) - weekdays(0)), MONTHS)
    working = sum(map(weekdays, range(5))) - 2.5 * (weekdays(5) + weekdays(6))
    fit = ARIMA(y, working if has_working_days else None, order=(1, 0, 0)).fit()
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert advice.change == changes.WorkingDays("M", 6 - has_working_days)
    x = advice.apply(fit).model.exog
    assert np.linalg.matrix_rank(x) == 7
    assert_allclose(x[:, 5 + has_working_days], weekdays(4) - weekdays(6))


def test_a_calendar_term_is_never_squared():
    working = sum(map(weekdays, range(5))) - 2.5 * (weekdays(5) + weekdays(6))
    y = pd.Series(normal(240) + 0.3 * working**2, MONTHS)
    dated, undated = (sm.OLS(x, sm.add_constant(working)).fit() for x in (y, y.to_numpy()))
    assert wn.diagnose(undated, **OPTIONS).advice.kind == "nonlinear"
    assert wn.diagnose(dated, **OPTIONS)["functional_form"].status == "not applicable"


def test_the_dummies_of_an_episode_are_no_calm_spell():
    y = normal(300, 3)
    fit = VAR(y, np.eye(300)[:, 200:220]).fit(1)
    assert wn.diagnose(fit, **OPTIONS)["arch"].status == "pass"


def test_turbulent_years_are_not_dummied_out():
    rates = sm.datasets.macrodata.load_pandas().data[["infl", "unemp", "tbilrate"]][1:164]
    mended = wn.repair(VAR(rates).fit(4), **OPTIONS)
    assert "outliers" not in kinds(mended.steps) and "variance" in kinds(mended.left)


def test_a_clear_fault_in_the_mean_goes_before_a_larger_one_in_the_variance():
    shocks = wn.simulation.errors("own_garch", 1500, 1, rng=0)[:, 0]
    report = wn.diagnose(
        AutoReg(wn.simulation.autoregression([0.3, 0.2], shocks), 1).fit(), **OPTIONS
    )
    assert report.advice.kind == "lags" and report["arch"].advice.effect > report.advice.effect


@pytest.mark.parametrize("row", [60, 150, 190])
def test_an_episode_is_found_among_the_heavy_tails_of_real_series(row):
    clean = 100 * np.log(
        sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    )
    y = clean.copy()
    y.iloc[row : row + 2] -= np.array([[7, 8, 12], [2, 2, 3]])
    mended = wn.repair(VAR(y).fit(2), max_steps=1, **OPTIONS)
    expected = VAR(clean).fit(2)
    assert kinds(mended.steps) == ["outliers"]
    assert (abs(mended.fit.params - expected.params) / expected.stderr).max().max() < 2


def test_one_members_outlier_gives_no_dummies_to_the_heavy_tails_of_another():
    heavy = np.random.default_rng(0).standard_t(3, 300)
    fits = [AutoReg(y, 1).fit() for y in (normal(300) + 15 * np.eye(300)[100], heavy)]
    assert wn.diagnose(fits[1], **OPTIONS).advice is None
    first, second = wn.diagnose(fits, **OPTIONS).advice.apply(fits)
    assert first is not fits[0] and second is fits[1]


def test_a_forecast_that_starts_from_an_outlier_warns():
    y = ar(120, coefs=[0.8]) + 20 * np.eye(120)[-1]
    mended = wn.repair(AutoReg(y, 1).fit(), **OPTIONS)
    assert "still start from" in " ".join(str(mended).split())
    with pytest.warns(wn.FitWarning, match="still start from"):
        mended.forecast(2)
    filtered = wn.repair(ARIMA(y, order=(1, 0, 0)).fit(), **OPTIONS)
    assert "start from" not in str(filtered) and abs(filtered.forecast(1)[0]) < 5


def test_a_weak_fault_that_most_members_share_is_mended_in_most():
    strengths = [0.3] + [0.14] * 11
    fits = [AutoReg(ar(400, seed, [0.3, x]), 1).fit() for seed, x in enumerate(strengths)]
    changed = wn.diagnose(fits, **OPTIONS).advice.apply(fits)
    assert sum(new is not old for new, old in zip(changed, fits, strict=True)) > 6
