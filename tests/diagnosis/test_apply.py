"""Advice that was wrong when typed, and `Advice.apply` as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from refits import specification
from scipy.signal import lfilter
from statsmodels.tsa.api import ARIMA, VARMAX, VECM, AutoReg
from support import airline, ar, normal

import wn_diagnostics as wn
from wn_diagnostics._models.autoreg.specification import Autoregression
from wn_diagnostics.extend import Specification, changes
from wn_diagnostics.simulation import autoregression, errors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MONTHS = pd.period_range("2000-01", periods=240, freq="M")
AR2 = ar(300, coefs=[0.4, 0.4])


def diagnose(fit, **options):
    return wn.diagnose(fit, rng=0, progress=False, **options)


def test_code_apply_and_the_words_agree():
    fit = AutoReg(AR2, 1).fit(cov_type="HC1")
    report = diagnose(fit)
    advice = pickle.loads(pickle.dumps(report.advice))
    variables = {"fit": fit}
    exec(advice.code, variables)
    typed = AutoReg(AR2, 2).fit(cov_type="HC1")
    assert_allclose(variables["new_fit"].bse, typed.bse)
    assert_allclose(advice.apply(AutoReg(AR2, 1).fit(cov_type="HC1")).bse, typed.bse)
    assert "(lags=2)" in report.verdict and f"rose by {advice.gain:.1f}" in report.verdict
    assert advice.gain == pytest.approx(typed.llf - AutoReg(AR2[1:], 1).fit().llf, abs=0.1)
    assert len(pickle.dumps(advice)) < 1500


@pytest.mark.parametrize(
    "other",
    [lambda: AutoReg(AR2[1:], 1).fit(), lambda: AutoReg(AR2, 1, trend="ct").fit(), lambda: AR2],
)
def test_apply_refuses_another_model(other):
    with pytest.raises(wn.DataError, match="another model"):
        diagnose(AutoReg(AR2, 1).fit()).advice.apply(other())


def test_advice_without_code_says_why():
    for fit, cause in [(AR2, "plain residuals"), (sm.tsa.ETSModel(ar(300, 0, [-0.6])), "ETS")]:
        fit = fit.fit(disp=False) if hasattr(fit, "fit") else fit
        advice = diagnose(fit).advice
        assert advice.kind == "lags" and advice.code is None
        with pytest.raises(wn.UnsupportedInputError, match=cause):
            advice.apply(fit)
    with pytest.raises(wn.UnsupportedInputError, match="diagnose"):
        wn.Advice("lags", "y", 2).apply(AR2)


def test_a_candidate_that_fails_is_reported_and_three_are_tried_at_most(monkeypatch):
    calls = []
    fit = ARIMA(pd.Series(AR2[:240], MONTHS), order=(0, 0, 0)).fit()
    monkeypatch.setattr(ARIMA, "fit", lambda self, **_: calls.append(self) or 1 / 0)
    report = diagnose(fit)
    assert len(calls) == 3
    assert report.advice.code is None and "the fit failed (ZeroDivisionError" in report.verdict


@pytest.mark.parametrize("method", ["with_lags", "fit_call"])
def test_our_own_errors_surface(monkeypatch, method):
    monkeypatch.setattr(Autoregression, method, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        diagnose(AutoReg(AR2, 1).fit())


def test_an_error_in_our_script_is_not_taken_for_a_failed_fit():
    spec = specification(AutoReg(AR2, 1).fit())
    with pytest.raises(NameError):
        spec.replaced(spec.data.then("y = misspelt")).fit()


def test_a_fit_that_cannot_be_rebuilt_gets_words_and_the_cause():
    x = sm.add_constant(pd.DataFrame(normal(200, 2), columns=["a", "b"]))
    counts = np.random.default_rng(0).poisson(np.exp(2 + 0.6 * (x.index >= 120)))
    model = sm.GLM(counts, x, sm.families.Poisson())
    fit = model.fit_constrained("b = 0")
    report = diagnose(fit)
    assert (report.advice.kind, report.advice.code) == ("break", None)
    assert "step dummy" in report.verdict and "could not keep this fit's constr" in report.verdict
    assert "slow" not in report.verdict
    for advice in (report.advice, diagnose(model.fit()).advice):
        with pytest.raises(wn.UnsupportedInputError, match="constraints"):
            advice.apply(fit)
    assert wn.repair(fit, rng=0).fit is fit


def test_an_option_that_rules_out_a_change_is_named():
    groups = {"groups": np.arange(300) // 10}
    advice = diagnose(sm.OLS(AR2, np.ones(300)).fit(cov_type="cluster", cov_kwds=groups)).advice
    assert (advice.kind, advice.code) == (
        "lags",
        None,
    ) and "groups of observations" in advice.remedy


def test_a_model_without_a_fault_is_not_rebuilt(monkeypatch):
    monkeypatch.setattr(Autoregression, "signature_at", lambda *_: 1 / 0)
    assert diagnose(AutoReg(AR2, 2).fit()).advice is None


def test_a_slow_model_is_not_tried():
    y = autoregression([0.2, 0.55], normal(150, 2))
    report = diagnose(VARMAX(y, order=(1, 0)).fit(disp=False, maxiter=200))
    assert "order=(2, 0)" in report.advice.code and report.advice.gain is None
    assert "not tried" in report.verdict


def test_an_arch_fit_keeps_its_regressors():
    x = pd.DataFrame({"oil": ar(600, 5, [0.8])})
    y = 0.5 * x["oil"] + autoregression([0.3], errors("own_garch", 600, 1, rng=0))[:, 0]
    fit = arch_model(y, x, "LS").fit(disp="off")
    advice = diagnose(fit).advice
    assert 'mean="ARX"' in advice.remedy and "oil" in advice.apply(fit).params


def test_a_seasonal_arima_gets_a_call_that_fits():
    y = ar(300, coefs=[0.3, 0.1, 0, 0.2, -0.45])
    fit = ARIMA(y, order=(2, 0, 0), seasonal_order=(1, 0, 0, 4)).fit()
    assert diagnose(fit).advice.apply(fit).llf > fit.llf + 3


def test_a_random_walk_with_drift_has_no_break():
    fits = (
        ARIMA((0.5 + normal(150, seed=k)).cumsum(), order=(0, 1, 0), trend="t") for k in range(12)
    )
    assert sum(diagnose(model.fit()).advice is not None for model in fits) <= 2


def test_a_moving_average_gets_an_ma_term():
    fit = ARIMA(lfilter([1, 0.8], 1, normal(200)), order=(0, 0, 0)).fit()
    assert diagnose(fit).advice.apply(fit).model.order == (0, 0, 1)


def test_a_unit_root_beside_a_seasonal_difference():
    y = lfilter([1], np.convolve([1, -1], [1, 0, 0, 0, -1]), normal(200))
    fit = ARIMA(y, order=(1, 0, 0), seasonal_order=(0, 1, 0, 4)).fit()
    advice = diagnose(fit).advice
    assert advice.kind == "difference" and advice.apply(fit).model.order == (0, 1, 0)


def test_a_trend_without_an_intercept():
    fit = ARIMA(8 + np.arange(200) / 20 + ar(), order=(1, 0, 0), trend="t").fit()
    assert 'trend="ct"' in diagnose(fit).advice.remedy


def test_a_regression_with_seasonal_dummies_is_not_told_to_add_them():
    y = pd.Series(ar(240, coefs=[0] * 11 + [0.6]), MONTHS)
    advice = diagnose(sm.OLS(y, np.eye(12)[np.arange(240) % 12]).fit()).advice
    assert advice.change == changes.AddSeasonalLag(12)


def test_glsar_is_told_to_estimate_its_coefficient():
    x = sm.add_constant(normal(200, seed=1))
    fit = sm.GLSAR(x[:, 1] + ar(), x, rho=1).fit()
    advice = diagnose(fit).advice
    assert "iterative_fit" in advice.code and diagnose(advice.apply(fit)).advice is None


@pytest.mark.parametrize("shape", ["pulse", "decay", "step"])
def test_an_outlier_in_a_differenced_model_gets_the_right_shape(shape):
    since = np.arange(200) - 120
    effect = {"pulse": since == 0, "decay": 0.7 ** np.abs(since), "step": 1}[shape] * (since >= 0)
    fit = ARIMA(normal(200).cumsum() + 25 * effect, order=(0, 1, 0)).fit()
    advice = diagnose(fit).advice
    assert (advice.kind, advice.row, advice.change.events[0].shape) == ("outliers", "120", shape)
    assert diagnose(advice.apply(fit)).advice is None


def test_garch_is_advised_only_to_a_model_that_can_take_it():
    shocks = univariate.GARCH().simulate(
        [0.05, 0.25, 0.7], 700, np.random.default_rng(0).standard_normal
    )[0]
    plain = AutoReg(autoregression([0.5], shocks), 1).fit()
    assert type(diagnose(plain).advice.apply(plain).model.volatility) is univariate.GARCH
    walks = np.column_stack([shocks, normal(700, seed=4)]).cumsum(0)
    single = diagnose(ARIMA(lfilter([1, 0.6], 1, shocks), order=(0, 0, 1)).fit())
    system = diagnose(VECM(walks, coint_rank=0).fit())
    for report in (single, system):
        assert (report.advice.kind, report.advice.code) == ("variance", None)
    assert "robust standard errors" in single.verdict and "GARCH" not in single.verdict
    assert "block bootstrap" in system.verdict and "DCC to the residuals" in system.verdict


def test_convergence_comes_first():
    y = np.exp(airline(0, 1, 0).model.endog[:, 0])
    fit = ARIMA(y, order=(2, 1, 2)).fit(method_kwargs={"maxiter": 1})
    report = diagnose(fit)
    assert report.advice.kind == "convergence" and report.advice.apply(fit).llf > fit.llf + 1
    assert "again after dealing with a fit that did not converge" in report["serial"].verdict


def test_hac_errors_are_named_and_other_failures_share_the_advice():
    x = sm.add_constant(ar(120, 1, [0.6]))
    others = 0
    for seed in range(6):
        model = sm.OLS(x[:, 1] + ar(120, seed + 2, [0.6]), x)
        report = diagnose(model.fit(cov_type="HAC", cov_kwds={"maxlags": 4}))
        assert (
            report.advice.kind == "lags" and "HAC standard errors already allow" in report.verdict
        )
        advised = " ".join([report.verdict, *report.to_frame()["verdict"]]).lower()
        assert "dummy" not in advised and "add a trend" not in advised
        if report["stability"].status == "fail":
            others += 1
            assert "again after dealing with serial correlation" in report["stability"].verdict
            assert report["stability"].advice == report.advice
    assert others


def test_a_family_without_a_description_gets_general_words():
    residuals = wn.Residuals(AR2, model=wn.ModelInfo(family="ARIMA"))
    assert "AR or MA term" in diagnose(residuals).verdict


def test_a_section_holds_the_result_of_the_test_that_it_names():
    x = ar()
    fit = sm.OLS(3 * x * (np.arange(200) > 120) + normal(200, seed=5), sm.add_constant(x)).fit()
    section = diagnose(fit)["stability"]
    assert section.test.startswith(section.result.method) and "sup-LM" in section.test
    assert (
        section.result.conclusion == "reject"
        and section.result.statistic > section.result.crit_value
    )
    assert "sup-LM" in str(pickle.loads(pickle.dumps(section.result)))


def test_a_fixed_variance_is_resampled_where_it_can_be():
    model = univariate.ConstantMean(normal(300), volatility=univariate.FixedVariance(np.ones(300)))
    report = diagnose(model.fit(disp="off"), calibration="resample", n_resamples=99)
    assert report["serial"].result.n_resamples == 99 and report["distribution"].pvalue is not None


class Mean:
    """Another package's model: a mean, which may be fixed at zero."""

    def __init__(self, y, estimate):
        self.y, self.estimate = y, estimate


class MeanSpecification(Specification):
    def __init__(self, y, estimate):
        super().__init__(has_constant=estimate)
        self.y = y

    def changed(self, change):
        is_new = change == changes.Trend(0) and not self.has_constant
        return MeanSpecification(self.y, True) if is_new else None

    def code(self):
        return f"new_fit = Mean(fit.y, {self.has_constant})"

    def fit(self):
        return Mean(self.y, self.has_constant)


def test_an_outside_adapter_supplies_a_specification():
    def adapter(fit):
        model = wn.ModelInfo("mean", specification=MeanSpecification(fit.y, fit.estimate))
        return wn.Residuals(fit.y - fit.estimate * fit.y.mean(), model=model)

    wn.register_model(Mean, adapter)
    mended = wn.repair(Mean(1 + normal(200), False), rng=0)
    assert mended.fit.estimate and mended.code == "new_fit = Mean(fit.y, True)"
    with pytest.raises(wn.UnsupportedInputError, match="no attribute"):
        Specification(has_intercept=True)
    with pytest.raises(wn.UnsupportedInputError, match="subclass"):
        diagnose(wn.Residuals(AR2, model=wn.ModelInfo(specification=object())))


def test_an_outside_specification_that_raises_is_named_and_the_diagnosis_goes_on():
    class Careless(Specification):
        def changed(self, change):
            return change.misspelt

    residuals = wn.Residuals(AR2, model=wn.ModelInfo(specification=Careless()))
    with pytest.warns(wn.FitWarning, match="Careless.changed raised AttributeError"):
        assert diagnose(residuals).advice.kind == "lags"


@pytest.mark.parametrize("trend", ["n", "c"])
def test_adjusted_autocovariances_are_kept(trend):
    y = autoregression([0.3, 0.4], normal(200))
    first, second = (
        ARIMA(y, order=(p, 0, 0), trend=trend).fit(
            method="yule_walker", method_kwargs={"adjusted": True}
        )
        for p in (1, 2)
    )
    assert diagnose(first).advice.apply(first).params == pytest.approx(second.params)
