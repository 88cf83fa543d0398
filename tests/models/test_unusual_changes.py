"""Changes to unusual models: each is declined, or gives the model that one would write by hand."""

from dataclasses import dataclass
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from refits import advice_to, repair_by, specification
from statsmodels.tsa.deterministic import DeterministicProcess
from statsmodels.tsa.vector_ar.vecm import VECM
from support import ar, normal, one_iteration

import wn_diagnostics as wn
from wn_diagnostics.extend import changes as c

pytestmark = pytest.mark.filterwarnings("ignore")

N = 60
DATA = pd.DataFrame(
    {"y": 20 + ar(N), "x": 5 + normal(N, seed=1) / 2, "z": 9 + ar(N, 2), "t": np.arange(1.0, N + 1)}
)
Y = DATA["y"]
X = DATA[["x"]]
PAIR = DATA[["y", "z"]]
OF_X = c.Variable("x", 1)
UNKNOWN = c.Variable("unknown")


def seasonal(order=(0, 0, 0), seasonal_order=(0, 1, 0, 4), params=(1.0,)):
    return sm.tsa.SARIMAX(Y, order=order, seasonal_order=seasonal_order).filter(params)


def garch(params, volatility, mean=univariate.ConstantMean, **options):
    return mean(Y - 20, volatility=volatility, **options).fix(params)


def subclass(cls):
    return type("Own", (cls,), {})


MODELS = {
    "seasonal difference": seasonal,
    "AR(4)": lambda: seasonal(([0, 0, 0, 1], 0, 0), (0, 0, 0, 0), (0.3, 1.0)),
    "AutoReg": lambda: sm.tsa.AutoReg(Y, 1).fit(),
    "trend only": lambda: sm.tsa.AutoReg(Y, 1, trend="t").fit(),
    "seasonal AutoReg": lambda: sm.tsa.AutoReg(Y, 1, seasonal=True, period=4).fit(),
    "AutoReg with x": lambda: sm.tsa.AutoReg(Y, 1, exog=X).fit(),
    "ARDL": lambda: sm.tsa.ARDL(Y, 2, X, 2).fit(),
    "VAR": lambda: sm.tsa.VAR(PAIR).fit(1),
    "VECM": lambda: VECM(PAIR, deterministic="colo", seasons=4).fit(),
    "VARMAX": lambda: sm.tsa.VARMAX(PAIR - PAIR.mean(), trend="n").filter(
        [0.5, 0, 0, 0.5, 1, 0, 1]
    ),
    "OLS": lambda: sm.OLS(Y, sm.add_constant(X)).fit(),
    "formula": lambda: smf.ols("y ~ x + I(x ** 2)", DATA).fit(),
    "Holt-Winters": lambda: sm.tsa.ExponentialSmoothing(Y).fit(0.5, optimized=False),
    "GARCH(3,1)": lambda: garch([0, 0.3, 0.1, 0.1, 0.1, 0.4], univariate.GARCH(3, 0, 1)),
    "HAR": lambda: garch([0, 0.3, 0.1, 1], None, univariate.HARX, lags=[1, 5]),
}


@cache
def fitted(name):
    return MODELS[name]()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("seasonal difference", c.SeasonalMeans(4)),
        ("seasonal difference", c.AddSeasonalLag(6)),
        ("seasonal difference", c.Difference(1, 6)),
        ("AR(4)", c.AddSeasonalLag(4)),
        ("trend only", c.Trend(1)),
        ("seasonal AutoReg", c.SeasonalMeans(4)),
        ("AutoReg", c.AddSeasonalLag(4, moving_average=True)),
        ("AutoReg with x", c.Difference(-1)),
        ("ARDL", c.RegressorLag(c.Variable("x", 0), 2)),
        ("ARDL", c.AddLag(2, regressors=True)),
        ("ARDL", c.Garch()),
        ("VAR", c.AddSeasonalLag(4, moving_average=True)),
        ("VECM", c.Trend(1)),
        ("VECM", c.SeasonalMeans(4)),
        ("VARMAX", c.AddLag(1)),
        ("OLS", c.WeightByRegressor(UNKNOWN, "power", 1.0)),
        ("formula", c.Square(OF_X)),
        ("formula", c.Square(UNKNOWN)),
        ("formula", c.Root(0.5)),
        ("Holt-Winters", c.SeasonalMeans(52)),
        ("GARCH(3,1)", c.AddVarianceLag()),
        ("HAR", c.AddLag(3, regressors=True)),
    ],
    ids=str,
)
def test_a_model_declines_a_change_that_it_has_or_cannot_take(name, change):
    assert specification(fitted(name)).changed(change) is None


@pytest.mark.parametrize("second", [c.Log(), c.Root(0.5)])
def test_differences_are_not_logged_or_rooted(second):
    assert specification(fitted("AutoReg")).changed(c.Difference()).changed(second) is None


def autoreg(trend):
    return sm.tsa.AutoReg(Y, 1, deterministic=DeterministicProcess(Y.index, **trend), trend="n")


def changes_of(*columns):
    return DATA[list(columns)].diff()[1:]


BY_HAND = {
    "constant beside a trend": (
        MODELS["trend only"],
        c.Trend(0),
        lambda: autoreg({"constant": True, "order": 1}),
    ),
    "quadratic trend": (
        lambda: sm.tsa.AutoReg(Y, 1, trend="ct").fit(),
        c.Trend(2),
        lambda: autoreg({"constant": True, "order": 2}),
    ),
    "estimates on this sample": (
        lambda: sm.tsa.AutoReg(Y[:30], 1).fit().apply(Y),
        c.Estimate(),
        lambda: sm.tsa.AutoReg(Y, 1),
    ),
    "differencing drops an ARDL's trend": (
        lambda: sm.tsa.ARDL(Y, 1, DATA[["x", "t"]], {"x": 1, "t": 0}).fit(),
        c.Difference(),
        lambda: sm.tsa.ARDL(changes_of("y")["y"], 1, changes_of("x"), 1),
    ),
    "logs without a constant": (
        lambda: smf.ols("y ~ x - 1", DATA).fit(),
        c.Log(),
        lambda: sm.OLS(np.log(Y), X),
    ),
    "logs of an interaction": (
        lambda: smf.ols("y ~ x:z", DATA).fit(),
        c.Log(others=(1,)),
        lambda: sm.OLS(np.log(Y), sm.add_constant(np.log(DATA["x"] * DATA["z"]))),
    ),
    "constant despite hasconst": (
        lambda: sm.OLS(Y, X, hasconst=False).fit(),
        c.Trend(0),
        lambda: sm.OLS(Y, sm.add_constant(X)),
    ),
    "column labelled by a float": (
        lambda: sm.OLS(Y, sm.add_constant(X.set_axis([0.5], axis=1))).fit(),
        c.Square(OF_X),
        lambda: smf.ols("y ~ x + I(x ** 2)", DATA),
    ),
    "formula on duplicate labels": (
        lambda: smf.ols("y ~ x", pd.concat([DATA, DATA["z"]], axis=1)).fit(),
        c.Trend(1),
        lambda: smf.ols("y ~ x + t", DATA),
    ),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_the_changed_model_is_the_one_written_by_hand(name):
    make, change, expected = BY_HAND[name]
    fit = make()
    advice = advice_to(fit, change)
    variables = {"fit": fit}
    exec(advice.code, variables)
    for new in (advice.apply(fit), variables["new_fit"]):
        assert_allclose(
            wn.get_residuals(new).values, wn.get_residuals(expected().fit()).values, atol=1e-8
        )


def test_a_formula_can_be_differenced_after_another_change():
    spec = specification(smf.ols("y ~ x", DATA).fit()).changed(c.Log()).changed(c.Difference())
    expected = smf.ols("np.log(y).diff() ~ x.diff()", DATA).fit()
    assert_allclose(spec.fit().resid, expected.resid, atol=1e-10)


def test_garch_errors_keep_the_seasonal_means():
    fit = sm.tsa.AutoReg(ar(300), 1, seasonal=True, period=4).fit()
    with one_iteration():
        new = advice_to(fit, c.Garch()).apply(fit)
    assert new.model.constant
    assert new.model.x.shape[1] == 3


def test_an_asymmetric_arch_gets_a_lagged_variance_first():
    fit = garch([0, 0.5, 0.2, 0.1], univariate.GARCH(1, 1, 0))
    arguments = specification(fit).changed(c.AddVarianceLag()).arguments()
    assert [arguments[order] for order in "poq"] == ["1", "1", "1"]


def test_powell_is_tried_when_more_iterations_were_not_enough():
    spec = specification(fitted("seasonal difference")).changed(c.Converge())
    assert "powell" not in spec.code()
    assert "powell" in spec.changed(c.Converge()).code()


def test_the_words_of_a_change_suit_the_model():
    assert specification(fitted("Holt-Winters")).words_for(c.Trend(0)) == "add a trend"
    assert c.Root(0.25).words == "raise the series to the power 0.25"


@pytest.mark.parametrize(
    "make",
    [
        lambda: subclass(sm.tsa.AutoReg)(Y, 1).fit(),
        lambda: subclass(sm.tsa.VAR)(PAIR).fit(1),
        lambda: subclass(sm.tsa.SARIMAX)(Y, trend="c").filter([10, 0.5, 1]),
        lambda: subclass(sm.tsa.VARMAX)(PAIR).filter([10, 4, 0.5, 0, 0, 0.5, 1, 0, 1]),
        lambda: subclass(sm.tsa.ETSModel)(Y).smooth([0.5, 20]),
    ],
    ids=["AutoReg", "VAR", "SARIMAX", "VARMAX", "ETS"],
)
def test_a_subclass_is_never_fitted_as_its_parent(make):
    spec = specification(make())
    assert spec.changed(c.Log()) is None
    for use in (spec.code, spec.fit, lambda: spec.forecast(None, 1, None)):
        with pytest.raises(wn.UnsupportedInputError, match="cannot"):
            use()


def test_a_structural_var_has_the_intervals_of_its_reduced_form():
    fit = sm.tsa.SVAR(PAIR.to_numpy(), "A", A=np.array([[1, 0], ["E", 1]])).fit(
        maxlags=1, solver="nm"
    )
    _, lower, upper = fitted("VAR").forecast_interval(PAIR.to_numpy()[-1:], 2)
    assert_allclose(repair_by(fit).forecast_interval(2), np.hstack([lower, upper]))


HOURS = pd.date_range("2020-01-01", periods=N + 3, freq="60min", tz="UTC")
MONTHS = pd.period_range("2000-01", periods=N + 2, freq="M")
AHEAD = pd.DataFrame({"x": [4.0, 6.0]})


@pytest.mark.parametrize(
    ("past", "given", "expected"),
    [
        (MONTHS[:N], MONTHS[N:].to_timestamp(), MONTHS[N:]),
        (HOURS[: N + 1].delete(5), HOURS[-2:].tz_convert("Asia/Tokyo"), HOURS[-2:]),
    ],
    ids=["dates for periods", "another time zone"],
)
def test_future_regressors_are_matched_by_the_time_that_they_denote(past, given, expected):
    fit = smf.ols("y ~ x", DATA.set_axis(past)).fit()
    forecast = repair_by(fit).forecast(2, AHEAD.set_axis(given)[::-1])
    assert forecast.index.equals(expected)
    assert_allclose(forecast, fit.predict(AHEAD))


def test_forecasts_are_numbered_if_the_labels_cannot_be_continued():
    fit = smf.ols("y ~ 1", DATA.rename(index="row {}".format)).fit()
    assert list(repair_by(fit).forecast(2).index) == [N, N + 1]


def test_a_forecast_outside_the_domain_of_a_term_is_refused():
    repair = repair_by(smf.ols("y ~ np.log(x)", DATA).fit())
    with pytest.raises(wn.DataError, match="log"):
        repair.forecast(2, -AHEAD)


def test_an_autoregression_with_a_trend_but_no_constant_gets_no_garch_errors():
    assert specification(sm.tsa.AutoReg(ar(300), 1, trend="t").fit()).changed(c.Garch()) is None


def test_a_fit_of_a_panel_declines_a_dated_change_if_it_ends_later_than_the_others():
    dated = PAIR.set_axis(MONTHS[:N])
    series = {"long": dated["y"], "short": dated["z"][:-5]}
    fits = {name: sm.tsa.AutoReg(y, 1).fit() for name, y in series.items()}
    members = wn.get_residuals(fits).model.members
    step = c.Dummies((c.Event("step", "2002-11", -20),))
    assert members["long"].specification.changed(step) is None
    assert members["short"].specification.changed(step) is not None


def test_garch_errors_are_declined_if_they_would_lose_the_measurement_error():
    fit = sm.tsa.SARIMAX(ar(300), measurement_error=True).filter([0.5, 0.1, 1])
    assert specification(fit).changed(c.Garch()) is None


def test_a_sample_set_by_first_obs_is_not_shifted_by_differencing():
    fit = arch_model(normal(N)).fix([0, 0.3, 0.1, 0.6], first_obs=5)
    assert specification(fit).changed(c.Difference()) is None


@dataclass(frozen=True)
class Cube(wn.extend.Change):
    variable: c.Variable


def test_a_formula_declines_a_change_that_it_does_not_know():
    assert specification(fitted("formula")).changed(Cube(OF_X)) is None


def test_a_uecm_declines_a_lag_that_it_has():
    spec = specification(sm.tsa.UECM(Y, 1, X, 2).fit())
    assert spec.changed(c.RegressorLag(c.Variable("x", 0), 2)) is None
    assert spec.changed(c.RegressorLag(c.Variable("x", 0), 3)) is not None


def test_a_varma_has_no_error_correction_form():
    model = sm.tsa.VARMAX(PAIR - PAIR.mean(), order=(1, 1), trend="n")
    fit = model.filter([0.5, 0, 0, 0.5, 0.1, 0, 0, 0.1, 1, 0, 1])
    assert specification(fit).changed(c.Cointegrate(1)) is None


@pytest.mark.skipif(not hasattr(univariate, "MAMean"), reason="This arch has no MAMean.")
def test_a_moving_average_mean_takes_only_a_higher_order():
    spec = specification(garch([0, 0.3, 1], None, univariate.MAMean, lags=1))
    assert spec.changed(c.AddLag(3, alone=True)) is None
    assert spec.changed(c.AddLag(3)).arguments()["lags"] == "3"


def test_calendar_terms_are_declined_if_the_dates_cannot_be_written_as_code():
    months = MONTHS[: N + 1]
    for kept, is_declined in [(months[:N], False), (months.delete(30), True)]:
        labels = pd.MultiIndex.from_arrays([kept.year, kept.month], names=["year", "month"])
        spec = specification(sm.OLS(Y.set_axis(labels), np.ones(N)).fit())
        assert (spec.changed(c.WorkingDays("M")) is None) == is_declined


def test_yearly_waves_are_declined_without_dates():
    assert specification(fitted("OLS")).changed(c.Waves(12, yearly=True)) is None


def test_a_new_column_gets_a_name_that_a_formula_can_use():
    fit = sm.OLS(Y, sm.add_constant(X.rename(columns={"x": "10y"}))).fit()
    new = advice_to(fit, c.Square(c.Variable("10y", 1))).apply(fit)
    assert_allclose(new.model.data.orig_exog["x_10y_squared"], DATA["x"] ** 2)


def test_a_formula_with_dropped_observations_and_duplicate_labels_can_be_changed():
    data = DATA.assign(y=Y.mask(Y.index == 0)).set_axis(np.arange(N) // 2)
    fit = smf.ols("y ~ x", data).fit()
    new = advice_to(fit, c.Square(OF_X)).apply(fit)
    assert_allclose(new.resid, smf.ols("y ~ x + I(x ** 2)", DATA[1:]).fit().resid, atol=1e-8)


def test_a_column_that_was_deleted_after_the_fit_is_kept():
    design = sm.add_constant(DATA[["x", "z"]])
    fit = sm.OLS(Y, design).fit()
    del design["z"]
    new = advice_to(fit, c.Trend(1)).apply(fit)
    assert_allclose(new.resid, smf.ols("y ~ x + z + t", DATA).fit().resid, atol=1e-8)


def test_a_fixed_scale_is_kept_after_the_model_was_fitted_again():
    model = sm.GLM(Y, sm.add_constant(X))
    fit = model.fit(scale=2.5)
    model.fit()
    assert advice_to(fit, c.Trend(1)).apply(fit).scale == 2.5


@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray])
def test_successes_and_failures_are_forecast_as_a_proportion(container):
    successes = np.random.default_rng(0).binomial(10, 0.3, N)
    counts = container(np.column_stack([successes, 10 - successes]))
    fit = sm.GLM(counts, X.assign(const=1.0), sm.families.Binomial()).fit()
    future = AHEAD.assign(const=1.0)
    assert_allclose(repair_by(fit).forecast(2, future), fit.predict(future))


def test_a_differenced_varmax_gives_no_intervals_for_the_levels():
    with one_iteration():
        repair = repair_by(fitted("VARMAX"), c.Difference())
    with pytest.raises(wn.UnsupportedInputError, match="levels of a series that was differenced"):
        repair.forecast_interval(2)


def test_intervals_that_the_package_cannot_compute_are_refused():
    repair = repair_by(sm.tsa.ETSModel(Y).smooth([0.5, 20]))
    results = "statsmodels.tsa.exponential_smoothing.ets.ETSResults"
    with (
        mock.patch(f"{results}.get_prediction", side_effect=ValueError("no variance")),
        pytest.raises(wn.UnsupportedInputError, match=r"cannot forecast .*no variance"),
    ):
        repair.forecast_interval(2)


def test_intervals_without_a_finite_variance_are_refused():
    fit = sm.OLS(Y, sm.add_constant(X)).fit()
    fit._results.normalized_cov_params = np.full((2, 2), np.nan)
    with pytest.raises(wn.DataError, match="no finite variance"):
        repair_by(fit).forecast_interval(2, AHEAD)


def test_a_forecast_from_regressors_that_cannot_be_rebuilt_is_refused():
    model = sm.tsa.AutoReg(Y, 1)
    model._x = np.sqrt(model._x)
    with pytest.raises(
        wn.UnsupportedInputError, match="would not keep this fit's data or regressors"
    ):
        repair_by(model.fit()).forecast(2)
