"""Real output of statsforecast. Install the `others` extra to run these."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import wn_diagnostics as wn

pytestmark = pytest.mark.filterwarnings(
    "ignore:::(statsforecast|utilsforecast|scipy|numba|fugue|triad)"
)


@pytest.fixture
def forecaster():
    statsforecast = pytest.importorskip("statsforecast")
    from statsforecast.models import HistoricAverage, Naive

    return lambda freq="MS": statsforecast.StatsForecast([Naive(), HistoricAverage()], freq)


@pytest.fixture
def walks():
    """Random walks, for which Naive is the right model and HistoricAverage is not."""
    rng = np.random.default_rng(0)
    parts = []
    for number, n in enumerate([150, 170, 190]):
        dates = pd.date_range("2000-01-01", periods=n, freq="MS")
        y = rng.standard_normal(n).cumsum()
        parts.append(pd.DataFrame({"unique_id": f"s{number}", "ds": dates, "y": y}))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("step", [1, 2])
def test_cross_validation(forecaster, walks, step):
    table = forecaster().cross_validation(h=3, df=walks, n_windows=60, step_size=step, level=[80])
    frame = wn.screen(table).to_frame()
    assert frame["horizon"].tolist() == [1, 2, 3] * 6
    assert frame["nobs"].tolist() == [60] * 18
    # Beside true flags, a false discovery rate allows some false ones. Alone it seldom does.
    assert not wn.screen(table, models="Naive").to_frame()["flagged"].any()
    assert frame.query("model == 'HistoricAverage' and horizon == 1")["flagged"].all()
    residuals = wn.get_residuals(table[table["unique_id"] == "s0"])
    assert (len(residuals.names), residuals.model.horizon) == (6, -(-3 // step))


def test_fitted_values_and_the_fitted_object_agree(forecaster, walks):
    lean = forecaster()
    lean.forecast(h=1, df=walks, fitted=True, level=[90])
    table = lean.forecast_fitted_values()
    frame = wn.screen(table).to_frame()
    assert frame["flagged"].tolist() == [False, True] * 3
    assert frame["nobs"].tolist() == [149, 150, 169, 170, 189, 190]
    assert_frame_equal(wn.screen(lean).to_frame(), frame)
    assert_frame_equal(wn.screen(forecaster().fit(walks)).to_frame(), frame, atol=1e-6)
    residuals = wn.get_residuals(table[table["unique_id"] == "s0"])
    assert_allclose(residuals.values[:, 0], np.diff(walks["y"][:150]), atol=1e-5)


def test_polars(forecaster, walks):
    columns = {"unique_id": walks["unique_id"].tolist(), "ds": walks["ds"].to_numpy()}
    table = pl.DataFrame(columns | {"y": walks["y"].to_numpy()})
    for run in (lambda f, x: f.fit(x), lambda f, x: f.cross_validation(h=2, df=x, n_windows=20)):
        expected = wn.screen(run(forecaster(), walks)).to_frame()
        assert_frame_equal(wn.screen(run(forecaster("1mo"), table)).to_frame(), expected)


def test_fitted_values_of_cross_validation(forecaster, walks):
    model = forecaster()
    model.cross_validation(h=2, df=walks, n_windows=3, fitted=True)
    frame = wn.screen(model.cross_validation_fitted_values(), models="Naive").to_frame()
    assert frame["nobs"].tolist() == [147, 167, 187]


def test_an_object_without_fitted_values(forecaster, walks):
    from statsforecast.models import WindowAverage

    model = forecaster()
    with pytest.raises(wn.DataError, match="not fitted"):
        wn.screen(model)
    model.models[1] = WindowAverage(3)
    assert wn.screen(model.fit(walks)).to_frame()["fault"].tolist() == ["", "unreadable"] * 3


def test_fits_are_not_compared_with_later_data(forecaster, walks):
    other = walks.assign(y=walks["y"].to_numpy()[::-1])
    refitted = forecaster().fit(walks)
    refitted.forecast(h=1, df=other, fitted=True)
    expected = wn.screen(refitted.forecast_fitted_values()).to_frame()
    assert_frame_equal(wn.screen(refitted).to_frame(), expected)

    lean = forecaster()
    lean.forecast(h=1, df=walks, fitted=True)
    for model in (lean, forecaster().fit(walks)):
        model.cross_validation(h=1, df=walks)
        assert wn.screen(model).to_frame()["tested"].all()
        for data in (other, walks[:-5], walks[:150]):
            model.cross_validation(h=1, df=data)
            with pytest.raises(wn.DataError, match="other data"):
                wn.screen(model)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_every_family_of_models_recognizes_its_data(forecaster, walks, dtype):
    from statsforecast import models

    season = 1 + 0.2 * np.sin(np.arange(60) * np.pi / 2)
    data = walks[:60].assign(y=((100 + walks["y"][:60]) * season).astype(dtype))
    model = forecaster()
    model.models = [
        models.ARIMA((1, 1, 0)),
        models.AutoETS(4, "MNM"),
        models.AutoCES(4, "S"),
        models.Theta(4),
        models.MSTL(4),
        models.CrostonClassic(),
    ]
    assert wn.screen(model.fit(data)).to_frame()["tested"].all()


def test_fitted_values_have_no_longer_horizon(forecaster, walks):
    with pytest.raises(wn.OptionError, match=r"cross_validation\(h=4"):
        wn.screen(forecaster().fit(walks), horizon=4)


def test_a_model_that_keeps_no_data_is_compared_with_the_training_data(forecaster, walks):
    from statsforecast.models import ConstantModel

    model = forecaster()
    model.models = [ConstantModel(2.0)]
    screen = wn.screen(model.fit(walks[:150]))
    assert_allclose(screen.residuals("s0").values[:, 0], walks["y"][:150] - 2, atol=1e-5)
