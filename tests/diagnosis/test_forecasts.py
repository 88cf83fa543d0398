"""A repair's one history: its code, its forecasts and their intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from refits import repair_by
from scipy import stats
from scipy.signal import lfilter
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics.extend import Specification
from wn_diagnostics.extend import changes as c

pytestmark = pytest.mark.filterwarnings("ignore")

MONTHS = pd.date_range("2000-01", periods=124, freq="MS")
DATA = pd.DataFrame({"a": normal(124, seed=1), "b": 5 + normal(124, seed=2)}, MONTHS)
DATA["y"] = 30 + 2 * DATA["a"] - DATA["b"] + ar(124)
PAST = DATA[:120]
AHEAD = DATA[120:][["a", "b"]]
DESIGN = sm.add_constant(PAST[["a", "b"]])
STEP = c.Event("step", "2007-06", -30)
WITH_REGRESSORS = {
    "columns": lambda data: sm.OLS(data["y"], sm.add_constant(data[["a", "b"]])).fit(),
    "formula": lambda data: smf.ols("y ~ a + b", data).fit(),
    "ARIMA": lambda data: sm.tsa.ARIMA(data["y"], data[["a", "b"]]).fit(),
    "ARDL": lambda data: sm.tsa.ARDL(data["y"], 1, data[["a"]], fixed=data[["b"]]).fit(),
}


@pytest.fixture(scope="module", params=WITH_REGRESSORS)
def kept(request):
    return repair_by(WITH_REGRESSORS[request.param](PAST))


def test_future_regressors_are_read_by_their_names_and_dates(kept):
    same = [
        AHEAD[::-1],
        AHEAD[["b", "a"]],
        DATA,
        AHEAD.to_period(),
        AHEAD.set_axis(AHEAD.index.strftime("%Y-%m-%d"))[::-1],
        AHEAD.reset_index(drop=True),
        AHEAD.to_dict("list"),
    ]
    expected = kept.forecast(4, AHEAD)
    assert expected.index.equals(AHEAD.index)
    for exog in same:
        pd.testing.assert_series_equal(kept.forecast(4, exog), expected)


@pytest.mark.parametrize(
    ("exog", "cause"),
    [
        (None, "'a', 'b'"),
        (AHEAD.rename(columns={"b": "B"}), "'b'"),
        (AHEAD.shift(1, freq="MS"), "2010-01-01"),
        (AHEAD[:3].reset_index(drop=True), "3 rows"),
        (AHEAD.assign(a=[1, np.nan, 1, 1]), "has missing"),
        (AHEAD.assign(a="text"), "exog"),
        (AHEAD[["a", "a", "b"]], "two columns"),
        (3.0, "table"),
    ],
)
def test_future_regressors_that_do_not_match_are_refused(kept, exog, cause):
    with pytest.raises(wn.DataError, match=cause):
        kept.forecast(4, exog)


def test_names_are_read_from_a_polars_frame():
    polars = pytest.importorskip("polars")
    mended = repair_by(sm.OLS(PAST["y"], DESIGN).fit())
    swapped = polars.DataFrame(AHEAD[["b", "a"]].to_dict("list"))
    assert_allclose(mended.forecast(4, swapped), mended.forecast(4, AHEAD))


def test_arrays_are_read_by_position():
    y, a, b = (PAST[name].to_numpy() for name in "yab")
    future = AHEAD.to_numpy()
    fit = sm.tsa.ARDL(y, 1, a[:, None], 0, fixed=b[:, None]).fit()
    own = fit.forecast(4, exog=future[:, :1], fixed=future[:, 1:])
    assert_allclose(repair_by(fit).forecast(4, future), own)
    fit = sm.OLS(y, DESIGN.to_numpy()).fit()
    for exog in (future, sm.add_constant(future)):
        assert_allclose(repair_by(fit).forecast(4, exog), fit.predict(sm.add_constant(future)))


def test_years_continue_after_a_gap_and_are_matched():
    table = DATA.set_axis(range(1900, 2024)).drop(2018)
    mended = repair_by(smf.ols("y ~ a", table.loc[:2019]).fit())
    assert mended.forecast(2, table).index.tolist() == [2020, 2021]
    with pytest.raises(wn.DataError, match="2020"):
        mended.forecast(2, table.loc[2021:2022])


def test_after_trading_days_the_users_dates_are_taken():
    days = pd.bdate_range("2021-01-04", periods=127).delete([10, 70, 123])
    table = DATA.set_axis(days)
    mended = repair_by(smf.ols("y ~ a", table[:120]).fit())
    assert mended.forecast(4, table[120:]).index.equals(days[120:])
    with pytest.raises(wn.DataError, match="exog is for"):
        mended.forecast(4, table[120:].shift(30, freq="D"))


@pytest.mark.parametrize("model", [sm.tsa.AutoReg, sm.tsa.ARIMA])
def test_the_forecast_has_the_fits_own_coefficients(model):
    options = {"lags": 1} if model is sm.tsa.AutoReg else {"order": (1, 0, 0)}
    short = model(PAST["y"][:40], **options).fit()
    fits = [short.apply(PAST["y"])]
    if model is sm.tsa.ARIMA:
        fits.append(short.extend(PAST["y"][40:]))
    for fit in fits:
        assert_allclose(repair_by(fit).forecast(3), fit.forecast(3))


@pytest.mark.parametrize(
    "left", ["np.log(y)", "I(100 * np.log(y).diff())", "np.sqrt(y / b)", "I(Q('y') - 3)"]
)
def test_a_left_side_with_a_function_forecasts_as_a_column_would(left):
    fit = smf.ols(f"{left} ~ a", PAST).fit()
    column = smf.ols("z ~ a", PAST.assign(z=fit.model.data.orig_endog.iloc[:, 0])).fit()
    steps = (c.AddLag(2), c.Difference())
    assert_allclose(*(repair_by(x, *steps).forecast(4, AHEAD) for x in (fit, column)))


def test_what_cannot_be_forecast_is_refused_with_our_own_error():
    in_mean = univariate.ARCHInMean(normal(200), volatility=univariate.GARCH()).fit(disp="off")
    for mended in [
        repair_by(in_mean),
        repair_by(smf.ols("np.sin(y) ~ a", PAST).fit(), c.AddLag(1)),
        repair_by(wn.get_residuals(sm.OLS(PAST["y"], DESIGN).fit())),
    ]:
        with pytest.raises(wn.UnsupportedInputError, match="forecast"):
            mended.forecast(4, AHEAD)
    levels = repair_by(smf.ols("y ~ C(g)", PAST.assign(g=np.arange(120) % 3)).fit())
    with pytest.raises(wn.DataError, match="cannot be applied to exog"):
        levels.forecast(1, {"g": [7]})


def test_a_formula_with_garch_errors_forecasts_from_its_variables():
    table = pd.DataFrame({"y": ar(300), "x": np.exp(normal(300, seed=1))})
    mended = repair_by(smf.ols("y ~ np.log(x)", table).fit(), c.AddLag(1), c.Garch())
    constant, slope, lag = mended.fit.params.iloc[:3]
    first = constant + slope + lag * table["y"].iloc[-1]
    forecast = pickle.loads(pickle.dumps(mended)).forecast(2, {"x": [np.e, 1]})
    assert_allclose(forecast, [first, constant + lag * first])


@pytest.mark.parametrize("spelling", ["columns", "formula"])
def test_each_step_changes_the_fit_before_it(spelling):
    y = pd.Series(lfilter([1, *[0] * 11, 0.8], [1, -0.5], normal(240, seed=2)), name="y")
    y.index = pd.date_range("2000", periods=240, freq="MS")
    first = {
        "columns": sm.OLS(y, pd.DataFrame({"const": 1.0}, y.index)),
        "formula": smf.ols("y ~ 1", y.to_frame()),
    }[spelling].fit()
    mended = repair_by(first, c.AddSeasonalLag(12), c.AddLag(1), c.AddSeasonalLag(12), c.AddLag(2))
    variables = {"fit": first}
    exec(mended.code, variables)
    pd.testing.assert_series_equal(variables["new_fit"].params, mended.fit.params)
    assert variables["fit"] is first and mended.code.count("import statsmodels") == 1
    path = list(y)
    for _ in range(14):
        path.append(mended.fit.params @ [1, path[-12], path[-1], path[-24], path[-2]])
    assert_allclose(mended.forecast(14), path[240:])


def test_an_outside_specification_still_undoes_its_own_changes():
    class Summed:
        def __init__(self, y):
            self.y = y

    class Described(Specification):
        def __init__(self, y, levels=()):
            super().__init__()
            self.y, self.levels = y, levels

        def changed(self, change):
            return Described(np.diff(self.y), (*self.levels, self.y[-1]))

        def code(self):
            return "new_fit = Summed(np.diff(fit.y))"

        def fit(self):
            return Summed(self.y)

        def forecast(self, results, steps, exog):
            return self.levels

    wn.register_model(
        Summed, lambda x: wn.Residuals(x.y, model=wn.ModelInfo(specification=Described(x.y)))
    )
    y = ar()
    mended = repair_by(Summed(y), c.Difference(), c.Difference())
    assert mended.forecast() == (y[-1], y[-1] - y[-2])
    with pytest.raises(wn.UnsupportedInputError, match="no forecast intervals"):
        mended.forecast_interval(1)


Y = PAST["y"]
FUTURE_DESIGN = sm.add_constant(AHEAD)
# Each fit, and its package's own 90% intervals.
INTERVALS = {
    "OLS": (
        lambda: sm.OLS(Y, DESIGN).fit(),
        lambda fit: fit.get_prediction(FUTURE_DESIGN).conf_int(True, 0.1),
    ),
    "formula with HAC": (
        lambda: smf.ols("y ~ a + b", PAST).fit(cov_type="HAC", cov_kwds={"maxlags": 2}),
        lambda fit: fit.get_prediction(AHEAD).conf_int(True, 0.1),
    ),
    "AutoReg": (
        lambda: sm.tsa.AutoReg(Y, [1, 3], "ct", seasonal=True).fit(),
        lambda fit: fit.get_prediction(120, 123).conf_int(alpha=0.1),
    ),
    "ARDL": (
        lambda: sm.tsa.ARDL(Y, 2, PAST[["a", "b"]], 1).fit(),
        lambda fit: fit.get_prediction(120, 123, exog_oos=AHEAD).conf_int(alpha=0.1),
    ),
    "UECM": (
        lambda: sm.tsa.UECM(Y, 2, PAST[["a", "b"]], 1).fit(),
        lambda _: INTERVALS["ARDL"][1](INTERVALS["ARDL"][0]()),
    ),
    "ARIMA": (
        lambda: sm.tsa.ARIMA(Y, PAST[["a", "b"]], (0, 1, 1), concentrate_scale=True).fit(),
        lambda fit: fit.get_forecast(4, exog=AHEAD).conf_int(alpha=0.1),
    ),
    "SARIMAX of differences": (
        lambda: sm.tsa.SARIMAX(Y, order=(1, 1, 0), simple_differencing=True).fit(disp=False),
        lambda fit: (
            sm.tsa.SARIMAX(Y, order=(1, 1, 0))
            .filter(fit.params)
            .get_forecast(4)
            .conf_int(alpha=0.1)
        ),
    ),
    "ETS": (
        lambda: sm.tsa.ETSModel(Y, trend="add").fit(disp=False),
        lambda fit: fit.get_prediction(120, 123).pred_int(0.1),
    ),
    "VAR": (
        lambda: sm.tsa.VAR(PAST).fit(2),
        lambda fit: np.hstack(fit.forecast_interval(PAST.to_numpy()[-2:], 4, 0.1)[1:]),
    ),
    "VECM": (lambda: sm.tsa.VECM(PAST).fit(), lambda fit: np.hstack(fit.predict(4, 0.1)[1:])),
}


@pytest.mark.parametrize("name", INTERVALS)
def test_intervals_are_those_of_the_package(name):
    make, own = INTERVALS[name]
    fit = make()
    bounds = repair_by(fit).forecast_interval(4, AHEAD, alpha=0.1)
    assert_allclose(bounds, own(fit), rtol=1e-6)
    assert bounds.index.equals(AHEAD.index)
    if name.startswith("V"):
        assert list(bounds["lower"]) == list(bounds["upper"]) == ["a", "b", "y"]
    else:
        assert list(bounds) == ["lower", "upper"]


def test_simulated_intervals_repeat():
    fit = sm.tsa.ETSModel(Y.to_numpy(), error="mul").fit(disp=False)
    first, second = (repair_by(fit).forecast_interval(1, alpha=0.1) for _ in range(2))
    assert first.equals(second)
    margin = stats.norm.isf(0.05) * np.std(fit.resid)
    assert_allclose(first.iloc[0] / fit.forecast()[0] - 1, [-margin, margin], rtol=0.05)


@pytest.mark.parametrize("spelling", ["columns", "formula"])
def test_a_regressions_interval_after_logs_differences_and_weights(spelling):
    steps = (c.Log(), c.Difference(), c.WeightAfter(STEP, 4.0))
    mended = repair_by(WITH_REGRESSORS[spelling](PAST), *steps)
    fit = mended.fit
    summed = sm.add_constant(DATA[["a", "b"]].diff())[120:].cumsum().to_numpy()
    centre = np.log(Y.iloc[-1]) + summed @ fit.params
    variances = 4 * fit.scale * np.arange(1, 5) + np.diag(summed @ fit.cov_params() @ summed.T)
    margins = stats.t.isf(0.025, fit.df_resid) * np.sqrt(variances)
    expected = np.exp(np.c_[centre - margins, centre + margins])
    assert_allclose(mended.forecast_interval(4, AHEAD), expected)


def test_an_autoregression_of_differences_has_the_intervals_of_an_arima():
    mended = repair_by(sm.tsa.AutoReg(Y, 1, "n").fit(), c.Root(0.5), c.Difference())
    params = [*mended.fit.params, mended.fit.sigma2]
    same = sm.tsa.ARIMA(np.sqrt(Y), order=(1, 1, 0)).filter(params)
    assert_allclose(mended.forecast_interval(4), same.get_forecast(4).conf_int() ** 2, rtol=1e-6)


def test_glsar_intervals_widen_with_its_errors():
    fit = sm.GLSAR(Y, np.ones(120), 1).iterative_fit(20)
    powers = fit.model.rho[0] ** np.arange(5)
    variances = fit.scale * np.cumsum(powers[:4] ** 2) + ((1 - powers[1:]) * fit.bse.iloc[0]) ** 2
    widths = repair_by(fit).forecast_interval(4).diff(axis=1)["upper"]
    assert_allclose(widths, 2 * stats.t.isf(0.025, fit.df_resid) * np.sqrt(variances))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: repair_by(sm.OLS(Y, DESIGN).fit(), c.AddLag(1), c.Log((3,))), "own past"),
        (lambda: repair_by(smf.ols("y ~ np.log(y.shift(1))", PAST).fit()), "own past"),
        (lambda: repair_by(sm.WLS(Y, DESIGN, PAST["b"]).fit()), "your own weights"),
        (lambda: repair_by(sm.GLM(Y, DESIGN).fit()), "GLM"),
        (lambda: repair_by(sm.tsa.ExponentialSmoothing(Y).fit()), "no forecast intervals"),
        (lambda: repair_by(arch_model(Y).fit(disp="off")), "no forecast intervals"),
    ],
)
def test_a_model_without_intervals_says_so(make, cause):
    with pytest.raises(wn.UnsupportedInputError, match=cause):
        make().forecast_interval(4, AHEAD)


@pytest.mark.parametrize("alpha", [0, 1, 90, "5%"])
def test_alpha_is_checked(alpha):
    with pytest.raises(wn.OptionError, match="alpha"):
        repair_by(sm.tsa.AutoReg(Y, 1).fit()).forecast_interval(1, alpha=alpha)


def test_the_summary_doubts_the_intervals_after_a_step_dummy():
    ones = np.ones(200)
    shifted, spiked = normal(200) + 2 * (np.arange(200) > 120), normal(200) + 9 * np.eye(200)[50]
    assert "too narrow" in " ".join(str(wn.repair(sm.OLS(shifted, ones).fit(), rng=0)).split())
    mended = wn.repair(sm.OLS(spiked, ones).fit(), rng=0)
    assert mended.steps and "narrow" not in str(mended)


@pytest.mark.parametrize("changes", [(), (c.Dummies((STEP,)),), (c.AddLag(1),)])
def test_a_term_that_future_rows_would_move_is_refused(changes):
    table = DATA.assign(t=np.arange(124))
    moving = repair_by(smf.ols("y ~ I(t - t.mean())", table[:120]).fit(), *changes)
    with pytest.raises(wn.UnsupportedInputError, match=r"t.mean.*center"):
        moving.forecast(4, table[120:])
    centred, plain = (
        repair_by(smf.ols(f"y ~ {term}", table[:120]).fit(), *changes).forecast(4, table[120:])
        for term in ("center(t)", "t")
    )
    assert_allclose(centred, plain)
