"""Following the advice to the end, and forecasting with what comes out."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arch import arch_model
from numpy.testing import assert_allclose
from refits import specification
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics._diagnosis.repair.steps import goes_back
from wn_diagnostics.extend import changes as c

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUARTERS = pd.period_range("1970Q1", periods=208, freq="Q")
ROWS = np.arange(208)
PATTERN = 0.01 * ROWS + 0.3 * (ROWS % 4 == 1)
SALES = pd.Series(np.exp(3 + PATTERN + 0.05 * ar(208)), QUARTERS, name="sales")


def repair(fit, **options):
    return wn.repair(fit, rng=0, progress=False, **options)


@pytest.fixture(scope="module")
def first():
    return sm.tsa.AutoReg(SALES[:200], 1, trend="ct").fit()


@pytest.fixture(scope="module")
def mended(first):
    return repair(first)


def test_several_faults_are_mended_one_by_one(first, mended):
    assert {step.kind for step in mended.steps} == {"seasonal", "transform"}
    assert (mended.stopped, mended.report.advice) == ("passed", None)
    fit = first
    for step in mended.steps:
        fit = step.apply(fit)
    assert_allclose(fit.params, mended.fit.params)


def test_the_code_makes_the_last_model_and_only_its_call_is_printed(first, mended):
    text = str(mended)
    assert "Step 2" in text and "no clear misspecification is left" in text and "p-values" in text
    assert text.count("model = ") == 1 and mended.code.count("model = ") == len(mended.steps)
    assert [line for line in mended.code.splitlines() if line.startswith("model = ")][-1] in text
    variables = {"fit": first}
    exec(mended.code, variables)
    assert_allclose(variables["new_fit"].params, mended.fit.params)
    assert "<pre>" in mended._repr_html_() and r"\texttt" in mended.summary().as_latex()


def test_the_forecast_is_on_the_first_scale_and_survives_a_pickle(mended):
    forecast = pickle.loads(pickle.dumps(mended)).forecast(8)
    assert forecast.index.equals(QUARTERS[200:]) and forecast.name == "sales"
    assert_allclose(forecast, np.exp(mended.fit.forecast(8)))
    assert_allclose(forecast, SALES[200:], rtol=0.25)


def test_a_correct_model_is_left_alone():
    fit = sm.tsa.AutoReg(ar(), 1).fit()
    kept = repair(fit)
    assert (kept.fit, kept.steps, kept.code, kept.stopped) == (fit, (), None, "passed")
    assert "p-values" not in str(kept)
    assert_allclose(kept.forecast(3), fit.forecast(3))


def test_why_it_stops(first):
    assert (repair(first, max_steps=1).stopped, len(repair(first, max_steps=0).steps)) == (
        "max_steps",
        0,
    )
    rough = sm.tsa.AutoReg(normal(200) * np.repeat([1, 4], [165, 35]), 1).fit()
    stuck = repair(rough)
    assert (stuck.stopped, stuck.report.advice.kind) == ("cannot change", "variance_break")
    assert repair(sm.tsa.AutoReg(ar(), 1).fit(), n_resamples=9).stopped == "inconclusive"


def test_no_step_is_repeated_or_undone():
    def advice(change):
        return wn.Advice("any", "y", change=change)

    steps = [advice(each) for each in (c.Difference(), c.Log(), c.AddSeasonalLag(4))]
    assert goes_back(advice(c.Difference(-1, replaces_term=True)), steps)
    assert goes_back(advice(c.Log()), steps)
    assert not goes_back(advice(c.Difference(1, 4)), steps)
    assert not goes_back(advice(c.AddSeasonalLag(4)), steps)


def test_a_list_of_fits():
    fits = {
        "a": sm.tsa.AutoReg(ar(300), 1).fit(),
        "b": sm.tsa.AutoReg(ar(300, 1, [0.3, 0.5]), 1).fit(),
    }
    both = repair(fits)
    assert both.fit["a"] is fits["a"] and both.fit["b"].ar_lags == [1, 2]
    assert fits["b"].ar_lags == [1]
    variables = {"fit": fits}
    exec(both.code, variables)
    assert_allclose(variables["new_fit"]["b"].params, both.fit["b"].params)
    with pytest.raises(wn.UnsupportedInputError, match="alone"):
        both.forecast(2)


def test_bad_input(first, mended):
    with pytest.raises(wn.UnsupportedInputError, match="fitted model"):
        wn.repair(ar())
    with pytest.raises(wn.UnknownOptionError, match="steps"):
        wn.repair(first, steps=3)
    with pytest.raises(wn.OptionError, match="max_steps"):
        wn.repair(first, max_steps=-1)
    with pytest.raises(wn.OptionError, match="steps"):
        mended.forecast(0)


def forecast_after(fit, changes, steps=4, exog=None):
    spec = specification(fit)
    for change in changes:
        spec = spec.changed(change)
    new = spec.fit()
    return new, np.asarray(spec.forecast(new, steps, exog))


FRAME = pd.DataFrame({"y": SALES, "x": 2 + normal(208, seed=3) ** 2})
PAST, AHEAD = FRAME[:204], FRAME[204:]
SPELLINGS = {
    "frames": lambda: sm.OLS(PAST["y"], sm.add_constant(PAST[["x"]])).fit(),
    "arrays": lambda: sm.OLS(PAST["y"].to_numpy(), sm.add_constant(PAST["x"].to_numpy())).fit(),
    "formula": lambda: smf.ols("y ~ x", PAST).fit(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_regression_forecasts_its_added_terms_as_a_plain_loop_does(spelling):
    changes = [
        c.Log(),
        c.AddLag(1),
        c.Dummies((c.Event("step", "late", -10),)),
        c.Square(c.Variable("x", 1)),
        c.WeightAfter(c.Event("step", "late", -50), 2.0),
    ]
    new, forecast = forecast_after(SPELLINGS[spelling](), changes, exog=AHEAD[["x"]])
    last = np.log(PAST["y"].iloc[-1])
    for x, found in zip(AHEAD["x"], forecast, strict=True):
        last = np.asarray(new.params) @ [1, x, last, 1, x**2]
        assert found == pytest.approx(np.exp(last))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_differences_are_summed_and_regressors_are_asked_for(spelling):
    fit = SPELLINGS[spelling]()
    new, forecast = forecast_after(fit, [c.Difference()], exog=AHEAD[["x"]])
    constant, slope = new.params
    steps = constant + slope * FRAME["x"].diff()[204:]
    assert_allclose(forecast, PAST["y"].iloc[-1] + steps.cumsum())
    with pytest.raises(wn.DataError, match="exog"):
        forecast_after(fit, [c.Difference()])


def test_seasons_and_the_calendar_continue():
    y = SALES[-63:-1]
    changes = [c.SeasonalMeans(4), c.WorkingDays("Q"), c.Waves(7.5)]
    new, forecast = forecast_after(sm.tsa.ARIMA(y[:-4], order=(1, 1, 0)).fit(), changes)
    longer, _ = forecast_after(sm.tsa.ARIMA(y, order=(1, 1, 0)).fit(), changes)
    assert_allclose(forecast, new.forecast(4, exog=longer.model.exog[-4:]))


PAIR = np.log(FRAME[:204])
OTHERS = {
    "VAR": (lambda: sm.tsa.VAR(PAIR).fit(1), lambda fit: fit.forecast(PAIR.to_numpy()[-1:], 4)),
    "VECM": (lambda: sm.tsa.VECM(PAIR).fit(), lambda fit: fit.predict(4)),
    "ETS": (lambda: sm.tsa.ETSModel(PAIR["y"]).fit(disp=False), lambda fit: fit.forecast(4)),
    "arch": (
        lambda: arch_model(PAIR["x"], mean="AR", lags=1).fit(disp="off"),
        lambda fit: fit.forecast(horizon=4, method="simulation").mean.iloc[-1],
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_each_package_forecasts_as_it_would_itself(name):
    make, own = OTHERS[name]
    fit = make()
    assert_allclose(forecast_after(fit, [])[1], own(fit), rtol=1e-5)
    if name != "ETS":
        assert np.isfinite(forecast_after(fit, [c.Waves(6.0), c.Waves(9.0)])[1]).all()


@pytest.mark.parametrize("model", [sm.tsa.ARDL, sm.tsa.UECM])
def test_distributed_lags_forecast_with_the_users_regressors(model):
    fit = model(PAST["y"], 1, PAST[["x"]], 1).fit()
    same = sm.tsa.ARDL(PAST["y"], 1, PAST[["x"]], 1).fit()
    assert_allclose(forecast_after(fit, [], exog=AHEAD)[1], same.forecast(4, exog=AHEAD[["x"]]))
    assert np.isfinite(forecast_after(fit, [c.Waves(6.0)], exog=AHEAD)[1]).all()


def test_a_vecm_of_the_sums_forecasts_the_differences():
    changes = PAIR.diff()[1:]
    new, forecast = forecast_after(sm.tsa.VAR(changes).fit(1), [c.Cointegrate(1)])
    assert_allclose(changes.sum().to_numpy() + forecast.cumsum(0), new.predict(4))


def test_a_root_is_taken_where_logs_go_too_far_and_is_undone_in_the_forecast():
    y = (np.linspace(2, 30, 200) + 0.5 * ar()) ** 2
    mended = repair(sm.tsa.ARIMA(y, order=(1, 1, 1), trend="t").fit(), max_steps=1)
    assert mended.steps[0].change == c.Root(0.5)
    assert_allclose(mended.forecast(3), mended.fit.forecast(3) ** 2)


DAYS = pd.bdate_range("2021-01-01", periods=206).delete([7, 33, 50, 99, 120, 161])
MONTH_ENDS = pd.period_range("2000-01", periods=201, freq="M").to_timestamp(how="end").normalize()


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (1850 + np.arange(200), 2050),
        (DAYS, pd.Timestamp("2021-10-18")),
        (DAYS.strftime("%Y-%m-%d"), pd.Timestamp("2021-10-18")),
        (MONTH_ENDS.delete(9), pd.Timestamp("2016-10-31")),
    ],
)
@pytest.mark.parametrize("model", ["AutoReg", "ARIMA", "ETSModel"])
def test_any_labels_are_continued(model, index, following):
    def fitted(y):
        made = getattr(sm.tsa, model)(y, **({"lags": 1} if model == "AutoReg" else {}))
        return made.fit(**({"disp": False} if model == "ETSModel" else {}))

    fit = fitted(pd.Series(ar(), index))
    forecast = specification(fit).forecast(fit, 2, None)
    assert forecast.index[0] == following
    assert_allclose(forecast, fitted(pd.Series(ar())).forecast(2))


def test_weekdays_continue_from_dates_in_text():
    y = pd.Series(normal(200) + 3 * (DAYS.day_of_week == 0), DAYS.strftime("%Y-%m-%d"))
    forecast = repair(sm.OLS(y, np.ones(200)).fit()).forecast(5)
    assert forecast.idxmax().weekday() == 0 and forecast.max() > 2


def test_a_model_of_the_differences_forecasts_the_levels():
    y = 100 + (0.5 + normal(200)).cumsum()
    fit = sm.tsa.SARIMAX(y, order=(0, 1, 0), trend="c", simple_differencing=True).fit(disp=False)
    assert_allclose(forecast_after(fit, [])[1], y[-1] + fit.params[0] * np.arange(1, 5), rtol=1e-6)


def test_glsar_carries_its_errors_forward_in_both_spellings():
    frames = sm.GLSAR(PAST["y"], sm.add_constant(PAST[["x"]]), 1).iterative_fit(50)
    formula = smf.glsar("y ~ x", PAST, rho=1).iterative_fit(50)
    last = PAST["y"].iloc[-1] - frames.params @ [1, PAST["x"].iloc[-1]]
    by_hand = sm.add_constant(AHEAD["x"]) @ frames.params + last * frames.model.rho ** np.arange(
        1, 5
    )
    for fit in (frames, formula):
        assert_allclose(forecast_after(fit, [], exog=AHEAD[["x"]])[1], by_hand, rtol=1e-6)
