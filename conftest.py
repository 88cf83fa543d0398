"""Data and fits that the tests share, and the usual imports for the docstring examples."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.data import sp500
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR
from support import NAMES, doubtful
from threadpoolctl import threadpool_limits

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    # The suite already runs a process per core.
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def macro():
    levels = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q")
    return 100 * np.log(levels).diff().dropna()


@pytest.fixture(scope="session")
def var_fit(macro):
    return VAR(macro).fit(2)


@pytest.fixture(scope="session")
def returns():
    return 100 * sp500.load()["Adj Close"].pct_change().dropna().rename("S&P 500")


@pytest.fixture(scope="session")
def garch_fit(returns):
    return arch_model(returns).fit(disp="off")


@pytest.fixture(scope="session")
def short_garch(returns):
    return arch_model(returns[:600]).fit(disp="off")


@pytest.fixture(scope="session")
def other_garch(returns):
    later = pd.Series(returns[600:1200].to_numpy(), returns.index[:600], name="later")
    return arch_model(later, dist="t").fit(disp="off")


@pytest.fixture
def noise():
    return np.random.default_rng(0).standard_normal((200, 3))


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(np=np, pd=pd, sm=sm, wn=wn)


@pytest.fixture
def x():
    rng = np.random.default_rng(1)
    return autoregression([0.2], rng.standard_t(6, (120, 7)) @ rng.standard_normal((7, 7))) + 1


@pytest.fixture(scope="module")
def hostile(macro):
    return macro.set_axis(NAMES, axis=1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(doubtful)
