"""The faults of form, scale, calendar and spread: each is named, and its change mends it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arch import arch_model
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tsa.api import ARIMA, VAR, AutoReg
from support import airline, ar, normal

import wn_diagnostics as wn
from wn_diagnostics._diagnosis.auxiliary_regressions import scan
from wn_diagnostics._diagnosis.checks import CheckOutcome
from wn_diagnostics._diagnosis.decision import decide
from wn_diagnostics._diagnosis.faults.breaks import _kuiper_pvalue
from wn_diagnostics._diagnosis.faults.overdifference import johansen_pvalue
from wn_diagnostics._numerics.linalg import column_basis, partial_out
from wn_diagnostics._numerics.tails import bessel_supremum
from wn_diagnostics.simulation import errors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = np.random.default_rng(1).uniform(1, 5, 200)
E = normal(200)
MONTHS = pd.date_range("2000", periods=200, freq="MS")
WEEKS = pd.date_range("2010", periods=300, freq="W")
DAYS = pd.bdate_range("2020", periods=420).delete(range(3, 420, 21))
EASTER = np.array(
    [(pd.Timestamp(t.year, 1, 1) + pd.offsets.Easter()).month == t.month for t in MONTHS]
)
WORKING = np.array([len(pd.bdate_range(t, t + pd.offsets.MonthEnd())) for t in MONTHS])
MACRO = sm.datasets.macrodata.load_pandas().data.set_axis(
    pd.period_range("1959Q1", periods=203, freq="Q")
)


def diagnose(fit, **options):
    return wn.diagnose(fit, rng=0, progress=False, **options)


def ols(y, x=X):
    return smf.ols("y ~ x", pd.DataFrame({"y": y, "x": x})).fit()


def dated(y, index):
    return AutoReg(pd.Series(y, index, name="y"), 1).fit()


def two_regimes():
    y = normal(400)
    for t in range(1, 400):
        y[t] += (0.8 if y[t - 1] > 0 else -0.4) * y[t - 1]
    return AutoReg(y, 1).fit()


def lost_levels():
    walk = normal(300).cumsum()
    changes = np.diff(np.column_stack([walk + ar(300, 1), walk]), axis=0)
    return VAR(changes, normal(299, 1, seed=7)).fit(1)


def counts():
    y = np.random.default_rng(0).negative_binomial(2, 2 / (2 + np.exp(0.5 * X)))
    return smf.poisson("y ~ x", pd.DataFrame({"y": y, "x": X})).fit(disp=False)


# The kind that is right, the section that fails, and the fit.
CASES = {
    "logs": ("transform", "heteroskedasticity", lambda: ols(np.exp(0.5 * X + 0.3 * E))),
    "differenced noise": ("overdifference", "stability", lambda: ARIMA(E, order=(0, 1, 0)).fit()),
    "cancelled": ("overdifference", "stability", lambda: ARIMA(ar(), order=(1, 1, 1)).fit()),
    "cointegration": ("overdifference", "stability", lost_levels),
    "curve": ("nonlinear", "functional_form", lambda: ols(X**2 - 4 * X + E)),
    "threshold": ("nonlinear", "functional_form", two_regimes),
    "delay": ("regressor_lag", "functional_form", lambda: ols(X + np.roll(X, 2) + E)),
    "fan": ("heteroskedasticity", "heteroskedasticity", lambda: ols(X + X**1.5 * E)),
    "calm": (
        "variance_break",
        "heteroskedasticity",
        lambda: dated(E * np.repeat([3, 1], 100), MONTHS),
    ),
    "rough winters": (
        "seasonal_variance",
        "heteroskedasticity",
        lambda: sm.OLS(pd.Series(E * (1 + 3 * (MONTHS.month < 4)), MONTHS), np.ones(200)).fit(),
    ),
    "two breaks": ("break", "stability", lambda: ols(E + 2 * (abs(np.arange(200) - 100) < 30))),
    "yearly wave": (
        "seasonal",
        "seasonal",
        lambda: dated(normal(300) + 2 * np.sin(WEEKS.day_of_year * 2 * np.pi / 365.25), WEEKS),
    ),
    "cycle": ("seasonal", "serial", lambda: ols(E + 1.5 * np.sin(np.arange(200) / 1.7))),
    "Mondays": ("seasonal", "seasonal", lambda: dated(normal(400) + (DAYS.day_of_week == 0), DAYS)),
    "working days": (
        "calendar",
        "seasonal",
        lambda: dated(E + 1.4 * WORKING - MONTHS.days_in_month, MONTHS),
    ),
    "Easter": (
        "calendar",
        "seasonal",
        lambda: AutoReg(pd.Series(E + 4 * EASTER, MONTHS), 1, seasonal=True).fit(),
    ),
    "a large step under an AR term": (
        "break",
        "stability",
        lambda: ARIMA(ar(coefs=[0.3]) + 5 * (np.arange(200) > 110), order=(1, 0, 0)).fit(),
    ),
    "a season without dates": (
        "seasonal",
        "serial",
        lambda: sm.tsa.ETSModel(E + np.resize([3, 0, -3, 1, 2], 200)).fit(disp=False),
    ),
    "a curve in large integers": (
        "nonlinear",
        "functional_form",
        lambda: ols(X**2 - 4 * X + E, (X * 2e8).astype("int32")),
    ),
    "counts": ("dispersion", "heteroskedasticity", counts),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_named_drawn_and_mended(name):
    kind, section, make = CASES[name]
    fit = make()
    report = diagnose(fit)
    assert (report.advice.kind, report[section].status) == (kind, "fail")
    figure = report.plot()
    assert report.verdict[:30] in figure.texts[0].get_text()
    after = diagnose(report.advice.apply(fit)).advice
    assert after is None or after.kind != kind


def test_units_and_the_order_of_columns_do_not_matter():
    frame = pd.DataFrame({"a": normal(200, seed=2), "x": X, "const": 1.0})
    y = X**2 - 4 * X + E
    plain = diagnose(sm.OLS(y, frame).fit())
    other = diagnose(sm.OLS(1e6 * y, (frame * [1e-4, 1e3, 1]).iloc[:, ::-1]).fit())
    assert other.advice.remedy == plain.advice.remedy == "add the square of x"
    assert other.advice.gain == pytest.approx(plain.advice.gain)
    for name in ("functional_form", "heteroskedasticity", "stability"):
        assert other[name].pvalue == pytest.approx(plain[name].pvalue, rel=1e-4)


def test_the_airline_passengers_need_logs():
    y = np.exp(airline(0, 1, 0).model.data.orig_endog)
    fit = ARIMA(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit()
    # Box and Jenkins' (1976) estimates are 0.4 and 0.6.
    assert diagnose(fit).advice.apply(fit).params[:2].tolist() == pytest.approx(
        [-0.4, -0.56], abs=0.02
    )


def test_the_great_moderation_is_dated():
    growth = 100 * np.log(MACRO["realgdp"][:"2006Q4"]).diff().dropna()
    advice = diagnose(AutoReg(growth, 1).fit()).advice
    # McConnell and Perez-Quiros (2000) date it to 1984Q1.
    assert advice.kind == "variance_break" and advice.row[:4] in ("1983", "1984")


def test_a_seasonal_unit_root_gets_a_seasonal_difference():
    y = lfilter([1, 0, 0, 0, -0.5], [1, 0, 0, 0, -1], normal(400))[200:]
    fit = ARIMA(pd.Series(y, MACRO.index[:200]), order=(0, 0, 0)).fit()
    assert diagnose(fit).advice.apply(fit).model.seasonal_order == (0, 1, 1, 4)


def test_a_zero_rules_out_logs():
    y = np.exp(0.5 * X + 0.3 * E)
    y[X.argmin()] = 0
    report = diagnose(ols(y))
    assert report.advice is not None and "logs" not in " ".join(
        [report.verdict, *report.to_frame()["verdict"]]
    )


def test_without_dates_there_are_no_calendar_terms():
    y = E + 1.4 * WORKING - MONTHS.days_in_month.to_numpy()
    assert "calendar" not in str(diagnose(AutoReg(y, 1).fit(), period=12))
    assert "calendar" not in str(diagnose(dated(y, MONTHS), period=1))


def test_a_short_sample_says_what_was_not_looked_for():
    report = diagnose(ols(E[:18], X[:18]))
    assert "short" in report.notes[-1] and "nonlinearity" in report.notes[-1]
    assert report["functional_form"].status == "not applicable"


def test_a_pass_says_what_was_checked():
    assert "nonlinearity" in diagnose(ols(X + E)).verdict
    verdict = diagnose(E).verdict
    assert verdict.startswith("No misspecification was found") and "nonlinearity" not in verdict


def test_several_doubts_are_weighed_together():
    def signals(*pvalues):
        names = ("serial", "arch", "mean", "stability", "asymmetry")
        return [CheckOutcome("any", name, p, "y") for name, p in zip(names, pvalues, strict=True)]

    assert not decide(signals(0.03, 0.5, 0.5, 0.5, 0.5), 0.05).rejections
    together = decide(signals(0.03, 0.02, 0.02, 0.5, 0.5), 0.05)
    assert len(together.rejections) == 3
    fisher = stats.combine_pvalues([0.03, 0.02, 0.02, 0.5, 0.5]).pvalue
    assert together.combined_pvalue == pytest.approx(fisher)


def test_returns_with_many_zeros():
    y = errors("own_garch", 800, 1, rng=0)[:, 0] * (np.random.default_rng(1).random(800) > 0.2)
    report = diagnose(arch_model(y, dist="t").fit(disp="off"))
    assert "exactly zero" in report.verdict and report.advice.code is None


@pytest.mark.parametrize("seed", range(3))
def test_runs_of_zeros_do_not_lead_a_repair_to_a_variance_of_nothing(seed):
    y = errors("own_garch", 600, 1, rng=seed)[:, 0]
    y[np.r_[100:130, 250:280, 400:430]] = 0
    mended = wn.repair(arch_model(y).fit(disp="off"), rng=0, n_resamples=199, progress=False)
    assert mended.fit.conditional_volatility.min() > y.std() / 100
    assert any("15% of the observations are exactly zero" in x.evidence for x in mended.left)


def test_multi_step_errors():
    overlapping = np.convolve(normal(403), np.ones(4), "valid")
    assert diagnose(overlapping).advice.kind == "lags"
    assert diagnose(overlapping, horizon=4).advice is None
    assert diagnose(overlapping + 2, horizon=4).advice.kind == "constant"
    assert diagnose(ar(400, coefs=[0.9]), horizon=4)["serial"].status == "fail"
    assert any("pass the argument horizon" in note for note in diagnose(overlapping).notes)


@pytest.mark.parametrize("seed", range(3))
def test_forecasts_that_miss_dynamics_are_not_told_to_add_a_trend_or_fit_a_var(seed):
    y = lfilter([1], [1, -0.6], np.random.default_rng(seed).standard_normal(200)).cumsum()
    cutoffs = np.repeat(np.arange(197), 3)
    targets = cutoffs + np.tile([1, 2, 3], 197)
    table = pd.DataFrame({"ds": targets, "cutoff": cutoffs, "y": y[targets], "Naive": y[cutoffs]})
    advice = diagnose(table).advice
    assert advice.kind == "lags" and "the forecasting model" in advice.remedy


def test_a_pass_on_very_few_rows_says_how_little_it_shows():
    assert "With 8 observations, the tests detect only a gross" in diagnose(normal(8)).verdict


def test_tails_against_published_critical_values():
    # Andrews (1993), table 1; Stephens (1970); Osterwald-Lenum (1992), table 1.1*; MacKinnon, Haug
    # and Michelis (1999).
    assert bessel_supremum(8.85, 1, 0.15) == pytest.approx(0.05, abs=0.005)
    assert _kuiper_pvalue(1.747) == pytest.approx(0.05, abs=0.001)
    assert johansen_pvalue(14.90, 2, False) == pytest.approx(0.05, abs=0.004)
    assert johansen_pvalue(25.82, 3, True) == pytest.approx(0.05, abs=0.004)


@pytest.mark.parametrize("pattern", [np.ones(60), np.eye(60)[0], 0.7 ** np.arange(60)])
def test_a_scan_is_a_regression_at_each_row(pattern):
    design = sm.add_constant(normal(60, 2))
    weights = 1 + normal(60, 1, seed=1) ** 2
    resid = partial_out(normal(60, 1, seed=2), column_basis(design))
    found = scan(resid, column_basis(design), pattern, weights).explained[:, 0]
    for row in (1, 30, 59):
        column = np.r_[np.zeros(row), pattern[: 60 - row]] * weights[:, 0]
        assert found[row] == pytest.approx(sm.OLS(resid, np.c_[design, column]).fit().ess)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_short_series_with_a_plain_need_of_logs(unit):
    y = unit * np.exp(airline(0, 1, 0).model.data.orig_endog[::3][:44] * 2) / 1e4
    fit = ARIMA(y.to_numpy(), order=(0, 1, 1), seasonal_order=(0, 1, 1, 4)).fit()
    assert diagnose(fit).advice.kind == "transform"
