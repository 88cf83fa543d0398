"""Data and fits that the tests and the docstring examples share."""

import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR
from threadpoolctl import threadpool_limits

import wn_diagnostics as wn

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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return arch_model(returns).fit(disp="off")


@pytest.fixture
def noise():
    return np.random.default_rng(0).standard_normal((200, 3))


@pytest.fixture(autouse=True)
def _example_names(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace["wn"] = wn
        for name in ("macro", "var_fit", "garch_fit", "noise"):
            doctest_namespace[name] = request.getfixturevalue(name)
