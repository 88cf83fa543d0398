"""One model under two spellings gives the same residuals, df, period and draws."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tsa import api as tsa
from support import ar, doubtful, normal, said

import wn_diagnostics as wn
from wn_diagnostics._core import seasons

pytestmark = doubtful
N = 160
MONTHS = pd.date_range("2000", periods=N, freq="MS")
RNG = np.random.default_rng(7)
DATA = pd.DataFrame({"x": ar(N, 1), "walk": normal(N, seed=2).cumsum()}, MONTHS)
DATA["y"] = 10 + ar(N, 3) + 0.5 * DATA["x"]
DATA["level"] = 50 + DATA["walk"] + ar(N, 4)
DATA["count"] = RNG.negative_binomial(8, 8 / (8 + np.exp(2 + 0.4 * DATA["x"])))
DATA["event"] = (RNG.logistic(size=N) < DATA["x"]).astype(int)
DATA["answer"] = np.where(DATA["event"], "a: yes", "b: no")
DATA["days"] = MONTHS.days_in_month
DATA["regimes"] = DATA["y"] + 4 * (np.arange(N) // 40 % 2)
Y, X = DATA["y"], DATA[["x"]]
SALES = np.exp(0.01 * np.arange(N) + 0.2 * np.sin(np.arange(N) * np.pi / 6) + 0.04 * Y)
FAMILIES = sm.families


def ols(formula, data=DATA):
    return smf.ols(formula, data).fit()


def shifts(name, lags):
    return " + ".join(f"{name}.shift({lag})" for lag in lags)


def arrays():
    lags, y = sm.tsa.lagmat(Y.to_numpy(), 3, trim="both", original="sep")
    return sm.OLS(y[:, 0], sm.add_constant(lags[:, ::-1])).fit()


def smoothing(y, **options):
    model = tsa.ExponentialSmoothing(
        y, seasonal="add", initialization_method="heuristic", **options
    )
    return model.fit(smoothing_level=0.4, smoothing_seasonal=0.1)


def glm(formula, family, **options):
    return smf.glm(formula, DATA, family=family, **options).fit(tol=1e-12)


def negative_binomial():
    return smf.negativebinomial("count ~ x", DATA).fit(disp=0, gtol=1e-9)


def markov(y):
    model = tsa.MarkovAutoregression(y, 2, 1, switching_ar=False)
    return model.smooth([0.95, 0.05, 10, 14, 1, 0.5])


def read_back(reader):
    return reader(io.StringIO(DATA[["x", "y"]].reset_index(names="date").to_csv()))


PAIRS = {
    "OLS and ARDL": lambda: (
        ols(f"y ~ {shifts('y', range(1, 5))} + {shifts('x', range(1, 5))}"),
        tsa.ARDL(Y, 4, X, 4, causal=True).fit(),
    ),
    "arrays and AutoReg": lambda: (arrays(), tsa.AutoReg(Y.to_numpy(), 3).fit()),
    "a long lag": lambda: (ols(f"y ~ {shifts('y', [1, 52])}"), tsa.AutoReg(Y, [1, 52]).fit()),
    "a rescaled lag": lambda: (ols("y ~ I(3 - 100 * y.shift(1))"), tsa.AutoReg(Y, 1).fit()),
    "a lagged change": lambda: (ols("y ~ y.shift(1) + y.diff().shift(1)"), tsa.AutoReg(Y, 2).fit()),
    "Dickey-Fuller and AutoReg": lambda: (
        ols(f"level.diff() ~ level.shift(1) + {shifts('level.diff()', [1, 2])}"),
        tsa.AutoReg(DATA["level"], 3).fit(),
    ),
    "error correction and UECM": lambda: (
        ols("level.diff() ~ level.shift(1) + walk.shift(1) + level.diff().shift(1) + walk.diff()"),
        tsa.UECM(DATA["level"], 2, DATA[["walk"]], 1).fit(),
    ),
    "a lag in AutoReg's exog": lambda: (
        tsa.AutoReg(Y, 1, exog=Y.shift(2).fillna(0), hold_back=2).fit(),
        tsa.AutoReg(Y, 2).fit(),
    ),
    "equal weights": lambda: (smf.wls("y ~ y.shift(1)", DATA).fit(), tsa.AutoReg(Y, 1).fit()),
    "Box-Cox and logs": lambda: (smoothing(SALES, use_boxcox=0.0), smoothing(np.log(SALES))),
    "Box-Cox and roots": lambda: (smoothing(SALES, use_boxcox=0.5), smoothing(2 * SALES**0.5 - 2)),
    "Poisson": lambda: (
        smf.poisson("count ~ x", DATA, exposure=DATA["days"]).fit(disp=0),
        glm("count ~ x", FAMILIES.Poisson(), exposure=DATA["days"]),
    ),
    "Poisson with a lag": lambda: (
        smf.poisson("count ~ x + np.log1p(count.shift(1))", DATA).fit(disp=0),
        glm("count ~ x + np.log1p(count.shift(1))", FAMILIES.Poisson()),
    ),
    "negative binomial": lambda: (
        negative_binomial(),
        glm("count ~ x", FAMILIES.NegativeBinomial(alpha=negative_binomial().params["alpha"])),
    ),
    "logit": lambda: (
        smf.logit("event ~ x + event.shift(1)", DATA).fit(disp=0),
        glm("event ~ x + event.shift(1)", FAMILIES.Binomial()),
    ),
    "probit": lambda: (
        smf.probit("event ~ x", DATA).fit(disp=0),
        glm("event ~ x", FAMILIES.Binomial(FAMILIES.links.Probit())),
    ),
    "a text response": lambda: (
        glm("answer ~ x", FAMILIES.Binomial()),
        glm("event ~ x", FAMILIES.Binomial()),
    ),
    "Series and array": lambda: (
        markov(DATA["regimes"].reset_index(drop=True)[5:]),
        markov(DATA["regimes"].to_numpy()[5:]),
    ),
    "pandas and Polars": lambda: (read_back(pl.read_csv), read_back(pd.read_csv)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_two_spellings_of_one_model_agree(name):
    one, other = map(wn.get_residuals, PAIRS[name]())
    assert_allclose(one.values, other.values, atol=1e-5)
    assert (one.model_df, seasons(one)) == (other.model_df, seasons(other))
    for field in ("order", "lag_counts", "distribution"):
        assert getattr(one.model, field) == getattr(other.model, field)
    if other.model.coefs is not None:
        assert_allclose(one.model.coefs, other.model.coefs, atol=1e-6)
    draws = [
        wn.test_whiteness(x, "ljung_box", calibration="wild", n_resamples=19, rng=0)
        for x in (one, other)
    ]
    assert_allclose(*(result.null_distribution for result in draws), rtol=1e-3)


def test_an_ols_gets_the_very_draws_of_its_ardl():
    fits = [ols("y ~ y.shift(1) + y.shift(2) + x"), tsa.ARDL(Y, 2, X, 0).fit()]
    results = [wn.test_whiteness(fit, n_resamples=39, rng=0) for fit in fits]
    assert_allclose(*(result.null_distribution for result in results), rtol=1e-3)


def with_gaps():
    data = DATA.copy()
    data.loc[MONTHS[[40, 130]], "y"] = np.nan
    return ols("y ~ y.shift(1) + y.shift(3)", data)


def two_step():
    data = DATA.assign(gap=ols("level ~ walk").resid)
    return ols("level.diff() ~ gap.shift(1) + walk.diff() + level.diff().shift(1)", data)


def lagged_design():
    return Y[2:], sm.add_constant(pd.DataFrame({"a": Y.shift(2), "x": DATA["x"]})[2:])


@pytest.mark.parametrize(
    ("make", "lag_counts"),
    [
        (with_gaps, {1: 1, 3: 1}),
        (two_step, {1: 1, 2: 1}),
        (lambda: ols("y ~ y.shift(1) + y.rolling(22).mean().shift(1)"), {1: 1, 22: 1}),
        (lambda: ols("y ~ I(y.shift(2).astype('float32').round(4))"), {2: 1}),
        (lambda: ols("y ~ y.shift(1) + I(2 * y.shift(1))"), {1: 1}),
        (
            lambda: sm.WLS(*lagged_design(), weights=np.r_[0, np.linspace(1, 2, N - 3)]).fit(),
            {2: 1},
        ),
        (lambda: sm.GLS(*lagged_design(), sigma=np.eye(N - 2) + 0.1).fit(), {2: 1}),
        (lambda: sm.GLSAR(*lagged_design(), 1).iterative_fit(5), {1: 1, 2: 1}),
        (lambda: ols("y ~ np.log(y).shift(1) + I(1 / y.shift(2))"), {1: 1, 2: 1}),
        (lambda: ols("y ~ y.shift(1) * event + y.shift(2) * event"), {1: 1, 2: 1}),
        (lambda: ols("y ~ y.shift(1):C(np.arange(N) % 4)"), {1: 1}),
        (lambda: ols("y ~ y.shift(1):C(y.shift(1) > 10)"), {1: 1}),
        (lambda: ols("y ~ y.shift(1) + y.shift(2).rolling(4).mean()"), {1: 1, 5: 1}),
        (lambda: ols("y ~ I(3 * y.shift(1) + 2 * y.shift(2) + y.shift(3))"), {2: 1}),
        (lambda: ols("y ~ y.ewm(alpha=0.6).mean().shift(1)"), {1: 1}),
        (lambda: smf.poisson("count ~ np.log(count.shift(1) + 0.5)", DATA).fit(disp=0), {1: 1}),
        (lambda: sm.RLM(*lagged_design()).fit(), {2: 1}),
        (lambda: sm.QuantReg(*lagged_design()).fit(), {2: 1}),
        (lambda: ols("y ~ x + x.shift(1) + walk + C(days) + np.arange(N)"), {}),
        (lambda: ols("level.diff() ~ walk.shift(1) + walk.diff()"), {}),
        (lambda: ols("event ~ I(1.0 * (x > 0))"), {}),
    ],
)
def test_lags_are_found_and_nothing_else(make, lag_counts):
    residuals = wn.get_residuals(make())
    assert (residuals.model.lag_counts, residuals.model_df) == (lag_counts, len(lag_counts))
    assert ("assumes that no regressor is a lag" in said(residuals)) == (not lag_counts)
    residuals = wn.get_residuals(residuals, model_df=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wn.SplicedDataWarning)
        result = wn.test_whiteness(
            residuals, "ljung_box", calibration="wild", n_resamples=99, rng=0
        )
    assert result.null_distribution.mean() == pytest.approx(result.nlags - len(lag_counts), abs=2.5)


def test_short_dummies_are_not_taken_for_lags_by_chance():
    rng = np.random.default_rng(0)
    for n in rng.integers(14, 30, 100):
        design = np.c_[np.ones(n), np.arange(n) % 2, rng.integers(0, 2, (n, 2))]
        assert wn.get_residuals(sm.OLS(rng.integers(0, 2, n), design).fit()).model_df == 0


def test_trends_and_waves_are_not_taken_for_functions_of_a_smooth_series():
    rows = np.arange(N)
    wave = np.sin(rows * np.pi / 6)
    design = np.c_[np.ones(N), rows, np.log1p(rows), wave, rows * wave]
    for y in (DATA["level"].cumsum(), rows + 9 * wave + 1e-3 * Y, np.exp(0.02 * rows + 1e-4 * Y)):
        assert wn.get_residuals(sm.OLS(y, design).fit()).model_df == 0


def test_a_nearly_linear_function_of_a_lag_gets_the_draws_of_the_lag():
    forms = ["y.shift({})", "np.log(50 + y.shift({}))"]
    fits = [ols("y ~ " + " + ".join(map(form.format, range(1, 5)))) for form in forms]
    plain, curved = (wn.test_whiteness(x, "ljung_box", 6, calibration="wild", rng=0) for x in fits)
    assert curved.model_df == plain.model_df == 4
    assert curved.null_distribution.mean() == pytest.approx(plain.null_distribution.mean(), rel=0.1)


def test_weighted_draws_rebuild_the_lags():
    weights = np.linspace(1, 4, N)
    fit = smf.wls(f"y ~ {shifts('y', range(1, 5))}", DATA, weights=weights).fit()
    result = wn.test_whiteness(fit, "ljung_box", 6, calibration="wild", rng=0)
    # Four estimated lags leave about 2 of 6 degrees of freedom; fixed regressors would leave 6.
    assert 1.5 < result.null_distribution.mean() < 3.5


def test_lags_among_exogenous_regressors_are_counted_and_warned_of():
    y, design = lagged_design()
    with pytest.warns(wn.CalibrationWarning, match="as AR terms of the model"):
        result = wn.test_whiteness(tsa.SARIMAX(y, design, order=(0, 0, 0)).fit(disp=0), "hosking")
    assert result.model_df == 1


@pytest.mark.parametrize("formula", ["y ~ x", "level.diff() ~ level.shift(1)"])
def test_the_response_is_the_weighted_left_hand_side(formula):
    fit = smf.wls(formula, DATA, weights=np.linspace(1, 2, N)).fit()
    residuals = wn.get_residuals(fit)
    assert_allclose(
        (residuals.model.response - residuals.values)[:, 0], fit.model.wexog @ fit.params
    )
    assert wn.get_residuals(sm.RLM(Y, X).fit()).model.response is None
