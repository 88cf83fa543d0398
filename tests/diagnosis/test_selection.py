"""How one change is selected among those that the faults propose."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from statsmodels.tsa.api import ARIMA, VAR, AutoReg
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics._diagnosis import procedure
from wn_diagnostics._diagnosis.battery import diagnosis
from wn_diagnostics._diagnosis.faults import BY_KIND
from wn_diagnostics._diagnosis.faults.lags import own_dependence
from wn_diagnostics._diagnosis.repair.steps import Limits, next_step
from wn_diagnostics._diagnosis.report import TITLES
from wn_diagnostics._diagnosis.selection import filters, trials
from wn_diagnostics._diagnosis.selection.proposals import propose
from wn_diagnostics._models.shared.rebuild import PackageError
from wn_diagnostics.extend import Specification, changes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OPTIONS = {"rng": 0, "n_resamples": 199, "progress": False}


def kinds(advice):
    return [each.kind for each in advice]


def test_a_fault_with_an_unknown_section_is_refused():
    with pytest.raises(wn.OptionError, match="section"):
        replace(BY_KIND["lags"], section="serial_correlation")


def test_the_selection_names_no_fault():
    folder = Path(procedure.__file__).parent
    for path in [
        folder / "procedure.py",
        folder / "repair/steps.py",
        *folder.glob("selection/*.py"),
    ]:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert not texts & (BY_KIND.keys() - TITLES.keys()), path.name


def test_a_fault_that_was_found_keeps_only_its_best_change_below_the_penalty():
    view = diagnosis(AutoReg(ar(200, coefs=[0.4, 0.4]), 1).fit(), **OPTIONS).selected.view
    weak = [
        replace(each, candidate=replace(each.candidate, increase=0.1 * each.candidate.lag))
        for each in propose([BY_KIND["lags"]], [view])
    ]
    assert len(weak) > 2
    assert filters.filtered(weak, filters.CheckFindings([])) == []
    (kept,) = filters.filtered(weak, filters.CheckFindings(["lags"]))
    assert kept.candidate.change == changes.AddLag(2)


def test_changes_that_differ_only_in_degree_share_their_variant():
    assert changes.AddLag(2).variant == changes.AddLag(3).variant
    assert changes.AddSeasonalLag(4).variant != changes.AddSeasonalLag(12).variant
    assert changes.WorkingDays("M", 0).variant != changes.WorkingDays("M", 6).variant
    assert changes.Distribution("t").variant != changes.Distribution("ged").variant


def test_a_price_index_is_differenced_and_gets_no_threshold():
    fit = AutoReg(np.log(sm.datasets.macrodata.load_pandas().data["cpi"]), 1).fit()
    report = wn.diagnose(fit, **OPTIONS)
    assert report["functional_form"].status == "fail" and report.advice.kind == "difference"
    assert "nonlinear" not in kinds(wn.repair(fit, **OPTIONS).steps)
    assert "overdifference" not in [x.kind for x in diagnosis(fit, **OPTIONS).rejections]


def test_an_insignificant_correlation_is_not_quoted_as_evidence():
    fit = AutoReg(ar(400, coefs=[0.3, *[0] * 8, 0.5]), 1).fit()
    view = diagnosis(fit, **OPTIONS).selected.view
    errors = np.asarray(fit.resid)
    weakest = min(range(2, 9), key=lambda lag: abs(errors[lag:] @ errors[:-lag]))
    assert "at lag 10 " in own_dependence(view, [weakest])


def failing_if(monkeypatch, fails):
    """Make the trial fits fail whose model meets a condition."""
    fit_of = trials.fit_of

    def fit_or_fail(spec):
        if fails(spec):
            raise PackageError("no maximum")
        return fit_of(spec)

    monkeypatch.setattr(trials, "fit_of", fit_or_fail)


def test_a_failed_fit_does_not_hand_the_verdict_to_a_weaker_change(monkeypatch):
    fit = sm.OLS(ar(200, coefs=[0.8]), np.ones(200)).fit()
    failing_if(monkeypatch, lambda spec: "shift" in spec.code())
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert (advice.kind, advice.code) == ("lags", None)
    with pytest.raises(wn.UnsupportedInputError, match=r"the fit failed \(no maximum\)"):
        advice.apply(fit)
    repaired = wn.repair(fit, 0, **OPTIONS)
    assert repaired.left[0].kind == "lags" and "could not be fitted" in " ".join(
        str(repaired).split()
    )


def test_a_change_that_replaces_a_failed_one_says_so(monkeypatch):
    fit = ARIMA(ar(200, coefs=[0.7]), order=(0, 0, 0)).fit()
    failing_if(monkeypatch, lambda spec: spec.options["order"][0])
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert isinstance(advice.change, changes.AddMovingAverage) and advice.code is not None
    assert "more promising change was to try 1 lag" in advice.remedy


def weekly_series():
    """The first harmonic of the year is in both series, and the third is in one."""
    angle = 2 * np.pi * np.arange(468) / 52.18
    waves = np.outer(np.sin(angle), [3, 1]) + np.outer(np.cos(3 * angle), [0, 0.9])
    noise = wn.simulation.autoregression([0.3], normal(468, 2))
    weeks = pd.date_range("2010-01-03", periods=468, freq="W")
    return pd.DataFrame(waves + noise, weeks, ["gas", "power"])


def test_a_repair_adds_each_harmonic_once():
    repaired = wn.repair(VAR(weekly_series()).fit(1), **OPTIONS)
    assert kinds(repaired.steps)[:2] == ["seasonal", "seasonal"]
    design = repaired.fit.endog_lagged
    assert np.linalg.matrix_rank(design) == design.shape[1]
    assert np.isfinite(repaired.fit.stderr.to_numpy()).all()


@pytest.mark.parametrize("model", ["arrays", "formula", "AutoReg"])
def test_the_users_own_harmonics_are_not_added_again(model):
    data = weekly_series()
    angle = 2 * np.pi * data.index.day_of_year.to_numpy() / 365.25
    data = data.assign(s=np.sin(angle), c=np.cos(angle))
    fit = {
        "arrays": sm.OLS(data["power"], sm.add_constant(data[["s", "c"]])),
        "formula": sm.OLS.from_formula("power ~ s + c", data),
        "AutoReg": AutoReg(data["power"], 1, exog=data[["s", "c"]]),
    }[model].fit()
    spec = wn.get_residuals(fit).model.specification
    assert spec.changed(changes.Waves(52.18, 1, True)) is None
    assert len(spec.changed(changes.Waves(52.18, 3, True)).fit().params) == len(fit.params) + 4


class Mean:
    """A model from outside, whose added constant comes twice or has no standard error."""

    def __init__(self, y, defect, has_constant=False):
        self.y, self.defect, self.has_constant = y, defect, has_constant
        self.bse = np.array([np.nan if has_constant and defect == "not finite" else 1.0])


class MeanSpecification(Specification):
    def __init__(self, model):
        super().__init__(has_constant=model.has_constant)
        self.model = model

    def changed(self, change):
        is_constant = change == changes.Trend(0)
        return (
            MeanSpecification(Mean(self.model.y, self.model.defect, True)) if is_constant else None
        )

    def code(self):
        return "new_fit = Mean(fit.y, fit.defect, True)"

    def fit(self):
        return self.model


def mean_adapter(fit):
    info = wn.ModelInfo("mean", specification=MeanSpecification(fit))
    if not fit.has_constant:
        return wn.Residuals(fit.y, model=info)
    design = np.ones((len(fit.y), 2 if fit.defect == "collinear" else 1))
    return wn.Residuals(fit.y - fit.y.mean(), regressors=design, model=info)


@pytest.mark.parametrize("defect", [None, "collinear", "not finite"])
def test_a_fit_without_full_rank_or_standard_errors_is_never_offered(defect):
    wn.register_model(Mean, mean_adapter)
    repaired = wn.repair(Mean(1 + normal(200), defect), **OPTIONS)
    assert kinds(repaired.steps) == ([] if defect else ["constant"])
    if defect:
        assert repaired.left[0].code is None and defect in repaired.left[0].remedy


def test_collinear_regressors_of_the_user_do_not_stop_a_repair():
    fit = sm.OLS(ar(200), np.ones((200, 2))).fit()
    assert kinds(wn.repair(fit, 1, **OPTIONS).steps) == ["lags"]


@pytest.mark.parametrize("kind", ["outliers", "break"])
def test_a_volatility_model_gets_no_dummies(kind):
    y = wn.simulation.errors("own_garch", 800, 1, rng=0)[:, 0]
    y = y / y.std() + (25 * np.eye(800)[300] if kind == "outliers" else np.arange(800) >= 400)
    fit = arch_model(y, dist="t").fit(disp="off")
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert (advice.kind, advice.code) == (kind, None)
    repaired = wn.repair(fit, 2, **OPTIONS)
    assert repaired.fit.model.x is None
    assert np.isfinite(repaired.fit.forecast(horizon=2).variance.iloc[-1]).all()


def far_lag(coefficient, nobs):
    return AutoReg(ar(nobs + 300, coefs=[*[0] * 90, coefficient])[300:], 1).fit()


def test_a_far_lag_needs_decisive_evidence():
    weak = wn.repair(far_lag(0.12, 2000), **OPTIONS)
    assert (weak.steps, weak.left[0].lag, weak.left[0].code) == ((), 91, None)
    assert "no seasonal period explains" in weak.left[0].remedy
    assert wn.diagnose(far_lag(0.3, 2000), **OPTIONS).advice.change == changes.AddLag(91, True)


def test_a_far_lag_needs_decisive_evidence_in_its_trial_fit_too(monkeypatch):
    fit = far_lag(0.3, 2000)
    # This increase exceeds the BIC's penalty of 3.8, but not that of a search over 500 lags.
    monkeypatch.setattr(trials, "_increase", lambda *_: (12.0, 1900))
    assert wn.repair(fit, 1, skip="seasonal", **OPTIONS).fit.model.ar_lags[-1] < 91


def test_a_season_explains_a_far_lag():
    advice = wn.diagnose(far_lag(0.12, 2000), period=91, **OPTIONS).advice
    assert advice.lag == 91 and advice.code is not None


def test_a_vecm_that_is_left_does_not_block_a_lag():
    y = wn.simulation.autoregression([0.0, 0.0, np.diag([0, 0, 0.35])], normal(300, 3))
    walk = y[:, 0].cumsum()
    y[1:, :2] = np.diff(np.column_stack([walk + ar(300, 1), walk]), axis=0)
    fit = VAR(y[1:]).fit(1)
    found = diagnosis(fit, **OPTIONS)
    assert found.report.advice.kind == "overdifference"
    # The lag is added even if the serial section fails by too little for a verdict of its own.
    marginal = [each for each in found.rejections if each.section != "serial"]
    step, left = next_step(found._replace(rejections=marginal), [], Limits((), False, 1))
    assert (step.fault.kind, left[0].advice.kind) == ("lags", "overdifference")
    assert step.new_fit(fit).k_ar >= 3


def test_a_marginal_rejection_gets_no_step_if_only_the_variance_is_left():
    shocks = normal(400, 2) * np.repeat([1, 3], 200)[:, None]
    found = diagnosis(VAR(wn.simulation.autoregression([0.3, 0.3], shocks)).fit(1), **OPTIONS)
    breaks = [each for each in found.rejections if each.kind == "variance_break"]
    declined = propose([BY_KIND["variance_break"]], [found.selected.view])[0]
    step, left = next_step(
        found._replace(rejections=breaks, selected=declined),
        [],
        Limits(["variance_break"], False, 1),
    )
    assert found.report["serial"].status == "fail"
    assert step is None and [each.advice.kind for each in left] == ["variance_break"]
