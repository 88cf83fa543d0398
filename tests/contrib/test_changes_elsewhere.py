"""pmdarima's and statsforecast's models take the advice too."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from refits import check_change, specification
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics._models.shared.rebuild import lost_part
from wn_diagnostics.extend import changes as c

pm = pytest.importorskip("pmdarima")
sf = pytest.importorskip("statsforecast.models")
pytestmark = pytest.mark.filterwarnings("ignore")

Y = 20 + ar(90)
X = 3 + normal(90, 1, seed=1) / 2
STEP = c.Event("step", "59", -30)
MODELS = {
    "pmdarima": lambda: pm.ARIMA((1, 0, 0)).fit(pd.Series(Y), X),
    "auto_arima": lambda: pm.AutoARIMA(start_p=1, max_p=1, start_q=0, max_q=0, d=0).fit(Y, X),
    "statsforecast": lambda: sf.ARIMA((1, 0, 0)).fit(Y, X),
}
CHANGES = [
    c.AddLag(2),
    c.AddMovingAverage(1),
    c.AddSeasonalLag(4, True),
    c.Difference(1, replaces_term=True),
    c.Difference(1, 4),
    c.Trend(1),
    c.Log(),
    c.Dummies((STEP,)),
    c.Square(c.Variable("x1", 0)),
    c.DropEarlier(STEP),
    c.Converge(),
]


@cache
def fitted(name):
    return MODELS[name]()


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change.words)
@pytest.mark.parametrize("name", MODELS)
def test_code_and_refit_agree(name, change):
    check_change(fitted(name), change)


@pytest.mark.parametrize("name", MODELS)
def test_the_same_fit_and_forecast_come_back(name):
    fit = fitted(name)
    spec = specification(fit)
    assert lost_part(spec) is None
    again = spec.fit()
    assert_allclose(wn.get_residuals(again).values, wn.get_residuals(fit).values, atol=1e-3)
    own = fit.predict(3, X=X[:3])
    own = own["mean"] if isinstance(own, dict) else own
    assert_allclose(spec.forecast(again, 3, X[:3]), np.asarray(own), rtol=1e-4)
    assert spec.changed(c.AddLag(7, alone=True)) is None


def test_a_drift_beside_regressors_is_kept_apart():
    fit = sf.ARIMA((0, 1, 0), include_drift=True).fit(Y.cumsum(), X)
    assert_allclose(
        list(specification(fit).fit().model_["coef"].values()), list(fit.model_["coef"].values())
    )
