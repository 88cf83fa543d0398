"""Less common options of statsforecast's ARIMA."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from refits import repair_by
from support import ar

import wn_diagnostics as wn

statsforecast = pytest.importorskip("statsforecast")
sf = pytest.importorskip("statsforecast.models")
pytestmark = pytest.mark.filterwarnings("ignore")

Y = 20 + ar(60)
LONG = pd.DataFrame(
    {"unique_id": ["a"] * 60 + ["b"] * 60, "ds": np.tile(range(0, 120, 2), 2), "y": ar(120)}
)


@pytest.mark.parametrize("level", [95, 90, 80])
def test_forecast_intervals_are_those_of_the_package(level):
    fit = sf.ARIMA((1, 0, 0)).fit(Y)
    own = fit.predict(3, level=[level])
    found = repair_by(fit).forecast_interval(3, alpha=1 - level / 100)
    assert_allclose(found, np.column_stack([own[f"lo-{level}"], own[f"hi-{level}"]]))


def test_integer_dates_are_reconstructed():
    fits = statsforecast.StatsForecast([sf.ARIMA()], freq=2).fit(LONG)
    assert list(wn.get_residuals(fits).index) == list(range(0, 120, 2))


def test_a_collection_of_several_models_is_refused():
    fits = statsforecast.StatsForecast([sf.ARIMA(), sf.Naive()], freq=2).fit(LONG)
    with pytest.raises(wn.UnsupportedInputError, match="only if it has one model"):
        wn.get_residuals(fits)
