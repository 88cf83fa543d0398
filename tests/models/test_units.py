"""A changed state-space model, and so a repair, is the same in any units."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, SARIMAX, VARMAX, ETSModel
from statsmodels.tsa.statespace.mlemodel import MLEModel

import wn_diagnostics as wn
from wn_diagnostics._models.shared.rebuild import lost_part
from wn_diagnostics.extend import changes

pytestmark = pytest.mark.filterwarnings("ignore")

ROWS = 60
RNG = np.random.default_rng(35)
DATES = pd.period_range("2000Q1", periods=ROWS, freq="Q")
X = pd.DataFrame({"price": RNG.normal(size=ROWS), "later": 1.0 * (np.arange(ROWS) > 30)}, DATES)
NOISE = wn.simulation.autoregression([0.5], RNG.normal(size=ROWS))
Y = 50 + NOISE.cumsum() + X @ [1.0, 4.0]
PAIR = np.column_stack([NOISE + X["price"], np.roll(NOISE, 1) + RNG.normal(size=ROWS)])
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 4)}


def fixed_step(y, x, unit):
    return ARIMA(y, x, order=(0, 1, 0)).fit_constrained({"later": 4 * unit})


def pmdarima(y, x, unit):
    return pytest.importorskip("pmdarima").ARIMA((0, 1, 0)).fit(y, x)


def sarimax(fitting=(), **options):
    model = {"order": (0, 1, 0), "trend": "c"} | options
    return lambda y, x, unit: SARIMAX(y, x, **model).fit(disp=False, **dict(fitting))


FITS = {
    "ARIMA": lambda y, x, unit: ARIMA(y, x, order=(0, 1, 0), trend="t").fit(),
    "arrays": lambda y, x, unit: ARIMA(y.to_numpy(), x.to_numpy(), order=(0, 1, 0)).fit(),
    "fixed": fixed_step,
    "SARIMAX": sarimax({"cov_type": "robust"}),
    "concentrated": sarimax(concentrate_scale=True),
    "in the state": lambda y, x, unit: sarimax(mle_regression=False)(y, X["price"], unit),
    "differenced": sarimax(simple_differencing=True),
    "pmdarima": pmdarima,
}


def described(fit):
    return wn.get_residuals(fit).model.specification


def inner(fit):
    return getattr(fit, "arima_res_", fit)


@pytest.mark.parametrize(
    ("name", "unit", "x_unit"),
    [*((name, 1e5, 1e3) for name in FITS), ("ARIMA", 1e-3, 1), ("SARIMAX", 1, 1e6)],
)
def test_a_changed_model_is_the_same_in_any_units(name, unit, x_unit):
    expected = described(FITS[name](Y, X, 1)).changed(changes.AddLag(1)).fit()
    fit = FITS[name](Y * unit, X * [x_unit, 1], unit)
    changed = described(fit).changed(changes.AddLag(1))
    new = changed.fit()
    residuals = wn.get_residuals(new)
    # A coefficient in the state makes the likelihood noisy, and two searches end up to 0.005 apart.
    precision = 2e-2 if name == "in the state" else 2e-3
    assert_allclose(residuals.values / unit, wn.get_residuals(expected).values, atol=precision)
    assert residuals.model.converged
    assert not residuals.model.warnings
    assert lost_part(residuals.model.specification) is None
    assert type(new) is type(fit)
    assert inner(new).cov_type == inner(fit).cov_type
    assert inner(new).fixed_params == inner(fit).fixed_params
    assert np.array_equal(inner(new).model.endog, inner(fit).model.endog)
    variables = {"fit": fit}
    exec(changed.code(), variables)
    assert np.array_equal(inner(variables["new_fit"]).params, inner(new).params)


@pytest.mark.parametrize("errors", ["unstructured", "diagonal"])
def test_each_series_of_a_varmax_has_its_own_unit(errors):
    def residuals(units):
        model = VARMAX(PAIR * units, X["price"].to_numpy(), order=(1, 0), error_cov_type=errors)
        fit = model.filter(model.start_params)
        new = described(fit).changed(changes.Estimate()).fit()
        return wn.get_residuals(new).values / units

    assert_allclose(residuals(np.array([1e4, 1e-2])), residuals(np.ones(2)), atol=2e-3)


@pytest.mark.parametrize("options", [{}, {"error": "mul", "seasonal": "mul"}])
def test_a_changed_ets_model_is_the_same_in_any_units(options):
    def fitted(unit):
        fit = ETSModel(unit * Y, **options).fit(disp=False)
        return described(fit).changed(changes.Trend(1)).fit().fittedvalues / unit

    assert_allclose(fitted(1e5), fitted(1), atol=0.02)


def test_a_fit_in_ordinary_units_keeps_its_plain_code():
    code = described(ARIMA(Y, X, order=(0, 1, 0)).fit()).changed(changes.AddLag(1)).code()
    assert code.count("ARIMA(") == 1


def test_the_start_of_one_step_is_not_carried_into_logs():
    first = described(ARIMA(1e5 * Y, order=(0, 1, 0)).fit()).changed(changes.AddLag(1)).fit()
    logged = described(first).changed(changes.Log()).fit()
    expected = ARIMA(100 * np.log(Y), order=(1, 1, 0)).fit()
    assert logged.model.ssm.initialization.approximate_diffuse_variance < 1e6
    assert logged.params["ar.L1"] == pytest.approx(expected.params["ar.L1"], abs=1e-3)


def test_a_start_of_the_users_own_is_kept():
    fit = SARIMAX(1e3 * Y, order=(0, 1, 0), initial_variance=1e10).fit(disp=False)
    assert described(fit).changed(changes.AddLag(1)).fit().model.initial_variance == 1e10


def stopped_at(model, params):
    """A fit whose optimizer reports success at `params`.

    Where a real search ends in small units depends on rounding.
    """
    outcome = model.untransform_params(np.asarray(params)), {"converged": True}
    with mock.patch("statsmodels.base.optimizer._fit_lbfgs", return_value=outcome):
        return model.fit()


def test_a_fit_that_small_units_kept_from_the_maximum_is_estimated_again():
    expected = ARIMA(Y, X, **AIRLINE).fit()
    fit = stopped_at(ARIMA(1e-3 * Y, X, **AIRLINE), [1e-3, 4e-3, 0.0, -0.3, 2e-6])
    with pytest.warns(wn.FitWarning, match="short of the maximum"):
        result = wn.test_whiteness(fit, method="ljung_box")
    assert result.pvalue == pytest.approx(
        wn.test_whiteness(expected, method="ljung_box").pvalue, abs=1e-3
    )


def test_a_sound_fit_in_small_units_is_tested_as_it_is():
    estimates = ARIMA(NOISE, order=(1, 0, 0)).fit().params
    fit = stopped_at(ARIMA(1e-2 * NOISE, order=(1, 0, 0)), estimates * [1e-2, 1, 1e-4])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        wn.test_whiteness(fit, method="ljung_box")
    assert_allclose(wn.get_residuals(fit).values[1:, 0], fit.resid[1:], atol=1e-9)


def test_a_repair_takes_the_same_steps_in_any_units():
    rng = np.random.default_rng(1)
    logs = rng.normal(0.04, 0.03, ROWS).cumsum() + np.tile([0.2, -0.1, 0.1, -0.2], ROWS // 4)
    logs[40] += 0.4
    sales = pd.Series(np.exp(logs), DATES)
    repairs = {
        unit: wn.repair(ARIMA(unit * sales, **AIRLINE).fit(), rng=0, n_resamples=199)
        for unit in (1, 1e-3, 1e6)
    }
    expected = repairs.pop(1)
    assert expected.steps
    for unit, mended in repairs.items():
        assert [step.change for step in mended.steps] == [step.change for step in expected.steps]
        # Two searches give forecasts about 0.04% apart. The errors have a standard deviation of 3%.
        assert_allclose(mended.forecast(4) / unit, expected.forecast(4), rtol=2e-3)


def stopped_short(**attributes):
    model = ARIMA(1e-3 * NOISE, order=(1, 0, 0), trend="n")
    for name, value in attributes.items():
        setattr(model, name, value)
    return stopped_at(model, [0.0, 1e-6])


def failing_optimizer():
    return mock.patch.object(MLEModel, "fit", side_effect=np.linalg.LinAlgError("Singular matrix"))


def test_a_fit_is_estimated_again_only_once():
    fit = stopped_short()
    first = wn.get_residuals(fit)
    with failing_optimizer():
        second = wn.get_residuals(fit)
    assert "short of the maximum" in str(second.model.warnings[0])
    assert np.array_equal(second.values, first.values)


def test_a_fit_that_cannot_be_estimated_again_is_tested_as_it_is():
    fits = stopped_short(), stopped_short(loglikelihood_burn=5)
    with failing_optimizer():
        failed = wn.get_residuals(fits[0])
    for fit, residuals in zip(fits, (failed, wn.get_residuals(fits[1])), strict=True):
        assert_allclose(residuals.values[-50:, 0], fit.resid[-50:], atol=1e-9)


def test_a_distorted_fit_that_cannot_be_estimated_again_is_refused():
    fit = stopped_at(ARIMA(1e5 * Y, order=(0, 1, 1)), [0.5, 1e10])
    with failing_optimizer(), pytest.raises(wn.DataError, match="Rescale the data"):
        wn.get_residuals(fit)


def test_the_users_optimizer_gives_the_same_changed_model_in_any_units():
    def coefficient(unit):
        fit = SARIMAX(unit * NOISE, order=(0, 0, 0)).fit(method="powell", disp=False)
        new = described(fit).changed(changes.AddLag(1)).fit()
        assert new.mle_settings["optimizer"] == "powell"
        return new.params[0]

    assert coefficient(1e5) == pytest.approx(coefficient(1), abs=5e-3)


def test_a_model_without_free_parameters_is_not_rescaled():
    fit = SARIMAX(1e5 * Y, order=(0, 1, 0), concentrate_scale=True).filter([])
    assert described(fit).code().count("SARIMAX(") == 1


def test_the_variances_of_measurement_errors_have_squared_units():
    units = np.array([1e4, 1e-2])
    params = np.array([0.5, 0.1, 0.2, 0.3, 1, 0.2, 1, 0.4, 0.6])
    plain, scaled = (VARMAX(y, trend="n", measurement_error=True) for y in (PAIR, PAIR * units))
    spec = described(scaled.filter(scaled.start_params))
    standard = spec.in_standard_units()
    plain = VARMAX(PAIR * units / standard.units.y, trend="n", measurement_error=True)
    jacobian = ROWS * np.log(standard.units.y).sum()
    assert scaled.loglike(params * standard.factors) + jacobian == pytest.approx(
        plain.loglike(params)
    )


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (lambda: SARIMAX(1e5 * NOISE).filter([0.5, 1e10]), changes.AddLag(2)),
        (lambda: VARMAX(PAIR, trend="n").filter([0.5, 0, 0, 0.5, 1, 0, 1]), changes.AddLag(2)),
        (lambda: ETSModel(1e5 * Y).smooth([0.5, 5e6]), changes.Trend(1)),
    ],
    ids=["SARIMAX", "VARMAX", "ETS"],
)
def test_a_model_that_its_package_cannot_build_has_code_but_no_fit(make, change):
    fit = make()
    spec = described(fit)
    with mock.patch.object(type(fit.model), "__init__", side_effect=ValueError("bad option")):
        assert lost_part(spec) == "options"
        changed = spec.changed(change)
        assert "new_fit = model.fit(" in changed.code()
        with pytest.raises(wn.DataError, match="bad option"):
            changed.fit()
