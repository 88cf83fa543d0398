"""Every family takes every change that it supports the same way by its code and by its refit."""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from refits import check_change, specification
from statsmodels.tsa.deterministic import DeterministicProcess
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics._models.shared.rebuild import lost_part
from wn_diagnostics.extend import changes as c

# Before pandas 2.2 a nullable column becomes objects in numpy, and patsy cannot fit it at all.
NULLABLE = "Float64" if np.asarray(pd.array([1.0], "Float64")).dtype == float else "float64"

pytestmark = pytest.mark.filterwarnings("ignore")

N = 264
# Quarters keep the seasonal models small.
DATES = pd.period_range("1950Q1", periods=N, freq="Q")
AWKWARD = 'oil "price" \\ {x}'
DATA = pd.DataFrame(
    {"y": 20 + ar(N), "x": 5 + normal(N, seed=1) / 2, "z": 20 + ar(N, 2), "w": 1 + normal(N) ** 2},
    DATES,
)
DATA["count"] = np.random.default_rng(0).negative_binomial(3, 0.4, N)
Y = DATA["y"]
SHORT = Y[-80:]
X = DATA[["x"]].rename(columns={"x": AWKWARD})
DESIGN = sm.add_constant(X)
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}
TERMS = DeterministicProcess(DATES, constant=True, order=1)
GAPPED = DATA.assign(x=DATA["x"].mask(np.arange(N) < 2))


def halved(values):
    return values / 2


STEP = c.Event("step", "2005Q4", -40)
OF_TIME = [
    c.Dummies((STEP, c.Event("pulse", "2010Q1", -24), c.Event("decay", "2012Q1", -16))),
    c.Waves(10.5, 2),
    c.WorkingDays("Q"),
    c.Easter("Q", 8),
]
SEASONS = c.SeasonalMeans(4)


def of_x(column):
    x = c.Variable("x", column)
    return [c.Square(x), c.Threshold(x, 5.0, True), c.SlopeBreak(x, STEP), c.RegressorLag(x, 3)]


def weightings(column):
    forms = ("power", "linear", "distance")
    by_x = [c.WeightByRegressor(c.Variable("x", column), form, 0.5, 5.0) for form in forms]
    return [*by_x, c.WeightAfter(STEP, 2.0), c.WeightBySeason((1.0, 2.0, 0.5, 1.5))]


LAGS = [c.AddLag(2), c.AddLag(7, alone=True), c.AddSeasonalLag(4)]
REGRESSION = [*OF_TIME, SEASONS, c.Trend(1), c.Trend(2), *of_x(1)]
LEAST_SQUARES = [
    *REGRESSION,
    *LAGS,
    *weightings(1),
    c.AddLag(1, regressors=True),
    c.Log(),
    c.Log(others=(1,)),
    c.Difference(),
]
OWN_LAG = c.Variable("lag 1 of y", None, 1)
ARIMA = [
    c.AddLag(2),
    c.AddMovingAverage(1),
    c.AddSeasonalLag(4),
    c.AddSeasonalLag(4, True),
    c.Difference(1, replaces_term=True),
    c.Difference(1, 4),
    c.Trend(1),
    c.Log(),
    c.Root(0.5),
    c.Converge(),
    c.DropEarlier(STEP),
    *OF_TIME[:1],
]
SYSTEM = [
    c.DropEarlier(c.Event("step", "1990Q4", -100)),
    c.AddLag(3),
    c.AddSeasonalLag(4),
    c.Trend(1),
    SEASONS,
    c.Log(),
    *OF_TIME,
]

# How to fit each model, and the changes that it takes.
FAMILIES = {
    "OLS": (lambda: sm.OLS(Y, DESIGN).fit(**HAC), [*LEAST_SQUARES, c.Garch()]),
    "OLS of arrays": (
        lambda: sm.OLS(Y.to_numpy(), DESIGN.to_numpy()).fit(cov_type="HC3", use_t=True),
        [each for each in LEAST_SQUARES if each not in OF_TIME[2:]],
    ),
    "OLS without a constant": (lambda: sm.OLS(Y, X.iloc[:, 0]).fit(), [c.Trend(0)]),
    "WLS": (lambda: sm.WLS(Y, DESIGN, DATA["w"]).fit(), LEAST_SQUARES),
    "formula": (lambda: smf.ols("y ~ x", DATA).fit(**HAC), [*LEAST_SQUARES, c.Garch()]),
    "formula with a function and dropped rows": (
        lambda: smf.wls("np.sqrt(y) ~ x + halved(z)", GAPPED, weights=DATA["w"]).fit(),
        LEAST_SQUARES,
    ),
    "formula with a function on the left": (lambda: smf.ols("halved(y) ~ x", DATA).fit(), LAGS),
    "formula without a constant": (lambda: smf.ols("y ~ x - 1", DATA).fit(), [c.Trend(0)]),
    "GLSAR": (
        lambda: sm.GLSAR(Y, DESIGN, 1).iterative_fit(20),
        [*REGRESSION, c.AddLag(2), c.Log(), c.Difference()],
    ),
    "GLSAR from a formula": (
        lambda: smf.glsar("y ~ x", DATA, rho=1).iterative_fit(20),
        [SEASONS, c.AddLag(2), c.Log(), c.Difference()],
    ),
    "formula with quoted, nullable and small columns": (
        lambda: smf.ols(
            "np.log(y) ~ Q('my x') + count",
            DATA.rename(columns={"x": "my x"}).astype({"y": NULLABLE, "count": "int8"}),
        ).fit(),
        [*LAGS[:1], *weightings(1)[:1], c.Garch(), c.Square(c.Variable("count", 2), 10.0)],
    ),
    "binomial counts": (
        lambda: sm.GLM(DATA[["count"]].assign(failed=5), DESIGN, sm.families.Binomial()).fit(),
        [SEASONS],
    ),
    "GLSAR with a given rho": (lambda: sm.GLSAR(Y, DESIGN, 1).fit(), [c.Estimate(), c.AddLag(1)]),
    "GLM": (
        lambda: sm.GLM(DATA["count"], DESIGN, sm.families.Poisson(), exposure=DATA["w"]).fit(),
        [*REGRESSION, c.Overdispersion(0.3), c.Converge()],
    ),
    "Poisson": (
        lambda: smf.poisson("count ~ x", DATA).fit(disp=False),
        [SEASONS, *of_x(1), c.Overdispersion(0.3), c.Converge()],
    ),
    "AutoReg": (
        lambda: sm.tsa.AutoReg(Y, 1, exog=X, hold_back=4).fit(**HAC),
        [
            *OF_TIME,
            *LAGS,
            *of_x(0),
            SEASONS,
            c.Trend(1),
            c.Log(),
            c.Difference(),
            c.Garch(),
            c.DropEarlier(c.Event("step", "1990Q4", -100)),
            c.Square(OWN_LAG),
            c.Threshold(OWN_LAG, 20.0),
        ],
    ),
    "AutoReg of an array": (
        lambda: sm.tsa.AutoReg(Y.to_numpy(), 1).fit(cov_type="HC1"),
        [*OF_TIME[:2], c.Difference(-1), c.Garch()],
    ),
    "AutoReg with its own terms": (
        lambda: sm.tsa.AutoReg(Y, 1, trend="n", deterministic=TERMS).fit(),
        [SEASONS, c.Trend(2), c.AddLag(2)],
    ),
    "ARDL": (
        lambda: sm.tsa.ARDL(Y, 1, X, 1, fixed=DATA[["z"]]).fit(cov_type="HC0"),
        [*OF_TIME, *LAGS, *of_x(0), SEASONS, c.Trend(1), c.Log(), c.Difference()],
    ),
    "UECM": (
        lambda: sm.tsa.UECM(Y, 1, X, 1).fit(),
        [*OF_TIME[:1], *LAGS, *of_x(0), SEASONS, c.Trend(1), c.Log()],
    ),
    "ARIMA": (
        lambda: sm.tsa.ARIMA(SHORT, X[-80:], order=(1, 0, 0)).fit(cov_type="robust"),
        [*ARIMA, *OF_TIME[1:], *of_x(0), SEASONS, c.AddLag(6, alone=True)],
    ),
    "ARIMA of an array": (
        lambda: sm.tsa.ARIMA(SHORT.to_numpy(), order=(0, 1, 1)).fit(),
        [c.Trend(0), c.Difference(-1), c.Difference(-1, replaces_term=True), *OF_TIME[:1]],
    ),
    "a plain autoregression": (lambda: sm.tsa.ARIMA(Y, order=(1, 0, 0)).fit(), [c.Garch()]),
    "SARIMAX": (
        lambda: sm.tsa.SARIMAX(SHORT, order=(1, 0, 0), trend="c", enforce_invertibility=False).fit(
            disp=False, method="bfgs"
        ),
        ARIMA,
    ),
    "VAR": (
        lambda: sm.tsa.VAR(DATA[["y", "z"]], X).fit(1),
        [*SYSTEM, *of_x(0), c.Difference(), c.Cointegrate(1)],
    ),
    "VECM": (
        lambda: sm.tsa.VECM(DATA[["y", "z"]], exog_coint=X, deterministic="ci").fit(),
        [*SYSTEM, c.Trend(0)],
    ),
    "VARMAX": (
        lambda: sm.tsa.VARMAX(
            DATA[["y", "z"]][-45:] - 20, trend="n", error_cov_type="diagonal"
        ).fit(disp=False, maxiter=60),
        [c.AddLag(2), c.AddMovingAverage(1), c.Trend(0), c.Difference(), c.Converge()],
    ),
    "ETS": (
        lambda: sm.tsa.ETSModel(SHORT).fit(disp=False),
        [c.Trend(0), SEASONS, c.Log(), c.Converge()],
    ),
    "Holt-Winters": (
        lambda: sm.tsa.ExponentialSmoothing(SHORT).fit(smoothing_level=0.3),
        [c.Trend(0), SEASONS, c.Log(), c.Converge()],
    ),
    "arch": (
        lambda: arch_model(Y, X, "LS", dist="t").fit(disp="off", cov_type="classic"),
        [
            *LAGS,
            *OF_TIME[:1],
            *of_x(0)[2:],
            c.Difference(),
            c.AddVarianceLag(),
            c.AddAsymmetry(),
            c.Distribution("skewt"),
            c.Converge(),
        ],
    ),
    "arch without a mean, on some rows": (
        lambda: arch_model(Y - 20, mean="Zero", vol="ARCH").fit(
            disp="off", first_obs=5, last_obs=250
        ),
        [c.Trend(0), c.AddLag(1), c.AddVarianceLag(), c.AddAsymmetry(), *OF_TIME[:1]],
    ),
    "arch with a lag, on some rows": (
        lambda: arch_model(Y.to_numpy(), mean="AR", lags=2).fit(disp="off", first_obs=9),
        [c.AddLag(3)],
    ),
    "HAR with HARCH errors": (
        lambda: univariate.HARX(Y, lags=[1, 4], volatility=univariate.HARCH([1, 3])).fit(
            disp="off"
        ),
        [c.Distribution("t"), *OF_TIME[:1]],
    ),
}
CASES = [
    pytest.param(name, change, id=f"{name}-{number}-{type(change).__name__}")
    for name, (_, changes) in FAMILIES.items()
    for number, change in enumerate(changes)
]


@cache
def fitted(name):
    return FAMILIES[name][0]()


@pytest.mark.parametrize("name", FAMILIES)
def test_without_a_change_the_same_fit_comes_back(name):
    fit = fitted(name)
    spec = specification(fit)
    if "function" not in name:
        spec = pickle.loads(pickle.dumps(spec))
    assert lost_part(spec) is None
    again = spec.fit()
    assert type(again.model) is type(fit.model) or name.startswith("arch")
    before, after = wn.get_residuals(fit), wn.get_residuals(again)
    assert_allclose(after.values, before.values, atol=1e-3)
    assert after.index.equals(before.index)
    for errors in ("bse", "std_err"):
        if hasattr(fit, errors) and name != "ETS":
            assert_allclose(getattr(again, errors), getattr(fit, errors), rtol=1e-3)


@pytest.mark.parametrize(("name", "change"), CASES)
def test_code_and_refit_agree_and_nothing_else_changes(name, change):
    data = DATA.copy()
    check_change(fitted(name), change, {"halved": halved})
    assert DATA.equals(data) and list(DESIGN) == ["const", AWKWARD]


def changed(name, change):
    return specification(fitted(name)).changed(change)


def test_each_change_is_the_model_that_one_would_type():
    later = 1.0 * (np.arange(N) >= N - 40)
    lagged = DATA.shift(1)
    typed = {
        c.Dummies((STEP,)): sm.OLS(Y, DESIGN.assign(step=later)),
        c.Log(others=(1,)): sm.OLS(np.log(Y), sm.add_constant(np.log(X))),
        c.Difference(): sm.OLS(Y.diff()[1:], sm.add_constant(X.diff()[1:])),
        c.WeightAfter(STEP, 2.0): sm.WLS(Y, DESIGN, 1 / (1 + later)),
        c.WeightBySeason((1.0, 1.0, 1.0, 3.0)): sm.WLS(
            Y, DESIGN, 1 / (1 + 2 * (DATES.quarter == 4))
        ),
        c.AddLag(1, regressors=True): sm.OLS(
            Y, DESIGN.assign(a=lagged["y"], b=lagged["x"]), missing="drop"
        ),
    }
    for change, model in typed.items():
        for name in ("OLS", "formula"):
            fit = changed(name, change).fit()
            assert_allclose(fit.bse, model.fit(**HAC).bse, err_msg=f"{name}, {change}")


def test_calendar_terms_against_known_dates():
    months = pd.date_range("2024-01", periods=24, freq="MS")
    fit = sm.OLS(pd.Series(normal(24), months), np.ones(24)).fit()
    working = specification(fit).changed(c.WorkingDays("M")).fit().model.exog[:, 1]
    # February 2024 had 21 working days and 8 others, and March 21 and 10.
    assert working[1:3].tolist() == [1, -4]
    easter = specification(fit).changed(c.Easter("M", 8)).fit().model.exog[:, 1]
    # Easter Sunday was 31 March 2024 and 20 April 2025.
    assert np.flatnonzero(easter).tolist() == [2, 15]


@pytest.mark.parametrize(
    "labels",
    [
        DATES.astype(str),
        1950 + np.arange(N) / 4,
        [DATES.year.rename("year"), DATES.quarter.rename("quarter")],
        "of the regressors",
    ],
)
def test_calendar_terms_follow_any_labels_that_give_dates(labels):
    y, x = Y.to_numpy(), DESIGN
    if not isinstance(labels, str):
        y, x = Y.set_axis(labels), DESIGN.set_axis(labels)
    made = [
        specification(fit).changed(c.AddLag(1)).changed(c.Easter("Q", 8)).fit().model.exog
        for fit in (sm.OLS(y, x).fit(), sm.OLS(Y, DESIGN).fit())
    ]
    assert_allclose(*made)
    assert changed("OLS of arrays", c.Easter("Q")) is None


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("AutoReg", c.AddLag(1)),
        ("AutoReg", c.Trend(0)),
        ("AutoReg", c.AddMovingAverage(1)),
        ("ARDL", c.RegressorLag(c.Variable("x", 0), 1)),
        ("ARIMA", c.Garch()),
        ("ARIMA", c.Difference(-1)),
        ("ARIMA of an array", c.Garch()),
        ("VECM", c.Garch()),
        ("ETS", c.AddLag(1)),
        ("arch", c.Distribution("t")),
    ],
)
def test_a_change_that_the_model_has_or_cannot_take(name, change):
    assert changed(name, change) is None


def test_orders_that_statsmodels_would_refuse_are_not_offered():
    fit = sm.tsa.ARIMA(SHORT, order=(2, 0, 0), seasonal_order=(1, 0, 0, 4)).fit()
    assert specification(fit).changed(c.AddLag(4)) is None
    assert "order=([1, 2, 3, 5], 0, 0)" in specification(fit).changed(c.AddLag(5)).code()
    assert specification(fit).changed(c.AddLag(3)) is not None


def test_arch_keeps_its_regressors_under_a_lag():
    spec = changed("arch", c.AddLag(1))
    assert 'mean="ARX"' in spec.code()
    assert AWKWARD in spec.fit().params


def test_fixed_parameters_stay_fixed():
    fit = sm.tsa.ARIMA(SHORT, order=(1, 0, 0)).fit_constrained({"ar.L1": 0.25})
    assert specification(fit).changed(c.AddMovingAverage(1)).fit().params["ar.L1"] == 0.25
    assert changed("Holt-Winters", c.Trend(0)).fit().params["smoothing_level"] == 0.3


def test_names_stay_text_in_the_code():
    name = '"]; raise SystemExit #\n'
    fit = sm.OLS(Y.rename(name), DESIGN.set_axis(["const", name + "x"], axis=1)).fit()
    step = c.Event("step", name, -40)
    for change in [*of_x(1)[:1], c.AddLag(1, regressors=True), c.Dummies((step,))]:
        check_change(fit, change)
        assert not re.search("^raise", specification(fit).changed(change).code(), re.M)


@pytest.mark.parametrize("model", [sm.OLS, sm.tsa.SARIMAX, sm.tsa.VAR])
def test_what_the_user_does_to_a_table_after_the_fit_does_not_enter(model):
    y = DATA[["y", "z"]][:60].copy() if model is sm.tsa.VAR else Y[:60].copy()
    x = X[:60].copy()
    fit = model(y, x).fit(**({"disp": False} if model is sm.tsa.SARIMAX else {}))
    count = np.size(fit.params)
    x["later"] = 1.0
    x[AWKWARD] = 0.0
    if model is sm.tsa.VAR:
        y["later"] = 1.0
    again = specification(fit).fit()
    assert np.size(again.params) == count
    assert_allclose(again.params, fit.params, rtol=1e-6)


def test_another_estimator_is_kept():
    fit = sm.tsa.ARIMA(SHORT, order=(1, 0, 0)).fit(method="burg")
    assert 'method="burg"' in specification(fit).changed(c.AddLag(2)).code()
