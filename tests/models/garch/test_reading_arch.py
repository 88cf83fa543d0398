"""An arch fit is read by its own names and observations, whatever `fit.model` holds."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model, univariate
from scipy.signal import lfilter
from support import normal

import wn_diagnostics as wn
from wn_diagnostics.extend import changes

pytestmark = pytest.mark.filterwarnings("ignore::arch.utility.exceptions.ConvergenceWarning")

ERRORS = wn.simulation.errors("common_garch", 400, 1, rng=0)[:, 0]
AR = lfilter([1], [1, -0.5], ERRORS)
DAYS = pd.bdate_range("2020", periods=400)


def available(name):
    if not hasattr(univariate, name):
        pytest.skip(f"This version of arch has no {name}.")
    return getattr(univariate, name)


def spec_of(fit):
    return wn.get_residuals(fit).model.specification


def run_code(spec, fit):
    variables = {"fit": fit}
    exec(spec.code(), variables)
    return variables["new_fit"]


@pytest.mark.parametrize("container", [np.asarray, list, pd.Series])
@pytest.mark.parametrize("names", [["a", "b"], [7, 3]])
def test_regressors_keep_their_names(container, names):
    x = pd.DataFrame(normal(400, 2, seed=3), columns=names)
    fit = arch_model(container(AR + 5 * x[names[0]].to_numpy()), x, mean="LS").fit(disp="off")
    future = pd.DataFrame([[1.0, -1.0]], columns=names)
    for columns in (names, names[::-1]):
        forecast = np.ravel(spec_of(fit).forecast(fit, 1, future[columns]))
        assert forecast == pytest.approx(np.asarray(fit.params)[:3] @ [1, 1, -1])
    longer = run_code(spec_of(fit).changed(changes.AddLag(1)), fit)
    assert list(longer.params.index[2:4]) == list(map(str, names))


@pytest.mark.parametrize("container", [list, tuple, np.atleast_2d, lambda y: y[:, None]])
def test_any_container_is_changed_and_forecast_as_an_array_is(container):
    fit = arch_model(container(AR)).fit(disp="off")
    spec = spec_of(fit)
    assert spec.lost_part is None
    assert spec.forecast(fit, 2, None) == pytest.approx(fit.params["mu"])
    expected = arch_model(AR, mean="AR", lags=1).fit(disp="off").params
    assert run_code(spec.changed(changes.AddLag(1)), fit).params.equals(expected)


@pytest.mark.skipif(not hasattr(univariate.HARX, "append"), reason="This arch has no append.")
@pytest.mark.parametrize("dated", [False, True])
def test_observations_appended_to_the_model_are_left_out(dated):
    y = pd.Series(0.01 * AR, DAYS) if dated else 0.01 * AR
    x = pd.DataFrame(normal(400, 1, seed=1), DAYS, ["x"]) if dated else normal(400, 1, seed=1)
    fit, grown = (
        arch_model(y[:300], x[:300], "ARX", lags=1, rescale=True).fit(first_obs=5, disp="off")
        for _ in range(2)
    )
    grown.model.append(y[300:], x[300:])
    expected, found = map(wn.get_residuals, (fit, grown))
    assert np.array_equal(found.values, expected.values)
    assert found.index.equals(expected.index)
    assert np.array_equal(*(spec_of(each).forecast(each, 1, [[1.0]]) for each in (fit, grown)))
    assert found.model.specification.lost_part is None
    assert len(run_code(found.model.specification, grown).resid) == 300
    assert len(grown.model.y) == 400


def test_a_model_that_was_changed_after_the_fit_is_refused():
    fit = arch_model(ERRORS).fit(disp="off")
    fit.model.volatility = univariate.EGARCH(1, 1, 1)
    with pytest.raises(wn.DataError, match="was changed after the fit"):
        wn.get_residuals(fit)


def test_moving_average_mean():
    y = lfilter([1, 0.4, 0.5], [1], ERRORS)
    fit = available("MAMean")(y, volatility=univariate.GARCH()).fit(disp="off")
    residuals = wn.get_residuals(fit)
    assert residuals.model_df == 1
    assert residuals.values[:, 0] == pytest.approx(fit.std_resid)
    assert residuals.model.specification.changed(changes.Trend(1)) is None
    repaired = wn.repair(fit, max_steps=1, rng=0, n_resamples=99)
    assert repaired.fit.model.lags >= 2
    expected = repaired.fit.forecast(horizon=2).mean.to_numpy()[-1]
    assert repaired.forecast(2) == pytest.approx(expected)


def test_fiaparch_is_offered_only_the_orders_that_arch_allows():
    for o, takes_asymmetry in [(0, True), (1, False)]:
        volatility = available("FIAPARCH")(o=o, truncation=20)
        spec = spec_of(univariate.ConstantMean(ERRORS, volatility=volatility).fit(disp="off"))
        assert spec.changed(changes.AddVarianceLag()) is None
        assert (spec.changed(changes.AddAsymmetry()) is not None) == takes_asymmetry


@pytest.mark.parametrize("asym", [False, True])
def test_midas_takes_a_lag_and_forecasts(asym):
    fit = univariate.ConstantMean(AR, volatility=univariate.MIDASHyperbolic(10, asym)).fit(
        disp="off"
    )
    spec = spec_of(fit)
    assert spec.lost_part is None
    assert (spec.changed(changes.AddAsymmetry()) is None) == asym
    longer = spec.changed(changes.AddLag(1)).fit()
    assert longer.model.volatility.num_params == fit.model.volatility.num_params
    constant, slope = np.asarray(longer.params)[:2]
    assert spec_of(longer).forecast(longer, 1, None) == pytest.approx(constant + slope * AR[-1])


@pytest.mark.parametrize(
    ("options", "change", "added"),
    [
        ({"lags": [1, 5, 22]}, changes.AddLag(2), [2]),
        ({"lags": [1, 5], "use_rotated": True}, changes.AddLag(3), [2, 3]),
        ({"lags": [1, 5], "hold_back": 5}, changes.AddLag(9, alone=True), [9]),
        ({"lags": [[1, 2], [1, 5]]}, changes.AddLag(5), [2, 3, 4, 5]),
        ({"lags": None}, changes.AddLag(1), [1]),
    ],
)
def test_har_takes_a_further_lag(options, change, added):
    fit = univariate.HARX(AR, **options).fit(disp="off")
    longer = spec_of(fit).changed(change).fit()
    # The new regressors span the old ones and each added lag.
    wanted = np.column_stack([fit.model.regressors, *(np.roll(AR, lag) for lag in added)])[22:]
    design = longer.model.regressors[22:]
    assert np.linalg.matrix_rank(np.c_[design, wanted]) == design.shape[1]
    assert wn.get_residuals(longer).model_df == design.shape[1] - 1
    assert spec_of(longer).changed(change) is None


def test_har_is_repaired():
    y = lfilter([1], [1, -0.2, -0.5], ERRORS)
    fit = univariate.HARX(y, lags=[1, 5, 22], volatility=univariate.GARCH()).fit(disp="off")
    assert 2 in wn.repair(fit, max_steps=1, rng=0, n_resamples=99).fit.model.lags
