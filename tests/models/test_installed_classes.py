"""Every model class of the installed statsmodels and arch, fitted with its default options.

Each is tested, or refused with one of our own errors. A class that a later version adds fails
where the environment variable CI is set, and is skipped elsewhere.
"""

import inspect
import os
import pkgutil
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import statsmodels.tsa
from arch import univariate
from arch.univariate.base import ARCHModel
from arch.univariate.volatility import VolatilityProcess
from statsmodels.tsa import api as tsa
from statsmodels.tsa.forecasting.theta import ThetaModel
from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing
from support import ar, normal

import wn_diagnostics as wn

QUARTERS = pd.period_range("2000Q1", periods=60, freq="Q")
DATA = pd.DataFrame({"a": ar(60) + normal(60, seed=2), "b": ar(60) + normal(60, seed=3)}, QUARTERS)
Y = DATA["a"] + 10
X = DATA[["b"]]
RETURNS = wn.simulation.errors("common_garch", 150, 1, rng=0)[:, 0]

# Only the arguments without a default are given, and an ARDL's regressor.
FITS = {
    "AutoRegResults": lambda: tsa.AutoReg(Y, 1).fit(),
    "ARDLResults": lambda: tsa.ARDL(Y, 1, X).fit(),
    "UECMResults": lambda: tsa.UECM(Y, 1, X, 1).fit(),
    "ARIMAResults": lambda: tsa.ARIMA(Y).fit(),
    "SARIMAXResults": lambda: tsa.SARIMAX(Y).fit(),
    "VARMAXResults": lambda: tsa.VARMAX(DATA).fit(),
    "UnobservedComponentsResults": lambda: tsa.UnobservedComponents(Y).fit(),
    "DynamicFactorResults": lambda: tsa.DynamicFactor(DATA, 1, 1).fit(),
    "DynamicFactorMQResults": lambda: tsa.DynamicFactorMQ(DATA).fit(),
    "ExponentialSmoothingResults": lambda: ExponentialSmoothing(Y).fit(),
    "ETSResults": lambda: tsa.ETSModel(Y).fit(),
    "HoltWintersResults": lambda: tsa.ExponentialSmoothing(Y).fit(),
    "ThetaModelResults": lambda: ThetaModel(Y).fit(),
    "MarkovRegressionResults": lambda: tsa.MarkovRegression(Y, 2).fit(),
    "MarkovAutoregressionResults": lambda: tsa.MarkovAutoregression(Y, 2, 1).fit(),
    "DecomposeResult": lambda: tsa.STL(Y.to_timestamp()).fit(),
    "VARResults": lambda: tsa.VAR(DATA).fit(),
    "SVARResults": lambda: tsa.SVAR(DATA.to_numpy(), "A", A=np.array([[1, 0], ["E", "E"]])).fit(
        maxlags=1
    ),
    "VECMResults": lambda: tsa.VECM(DATA.cumsum()).fit(),
    "STLForecastResults": lambda: tsa.STLForecast(Y.to_timestamp(), tsa.ARIMA).fit(),
    "LocalProjectionsResults": lambda: tsa.LocalProjections(DATA).fit(),
}
REFUSED = {"STLForecastResults": "model_result", "LocalProjectionsResults": "horizon"}
# Base classes, which a fit above inherits from.
BASES = """TimeSeriesModelResults MLEResults StateSpaceMLEResults MarkovSwitchingResults""".split()  # noqa: SIM905
# Results of tests, searches, filters and forecasts; of removed models; and of the X-13 program.
NOT_FITS = """ADFullerResult DieboldMarianoResult KPSSResult RURResult HypothesisTestResults
    CausalityTestResults NormalityTestResults WhitenessTestResults CointRankResults
    JohansenTestResult AROrderSelectionResults ARDLOrderSelectionResults LagOrderResults
    HamiltonFilterResults KimSmootherResults FilterResults SmootherResults SimulationSmoothResults
    PredictionResults NewsResults ARResults ARMAResults X13ArimaAnalysisResult""".split()  # noqa: SIM905
ARCH_CLASSES = """ZeroMean ConstantMean LS ARX HARX ARCHInMean MAMean
    ConstantVariance FixedVariance ARCH GARCH EGARCH APARCH NGARCH FIGARCH FIAPARCH HARCH
    MIDASHyperbolic EWMAVariance RiskMetrics2006
    Normal StudentsT SkewStudent GeneralizedError""".split()  # noqa: SIM905


def results_classes():
    """By name. Named tuples hold the figures of a test or a filter, and never a fit."""
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for module in pkgutil.walk_packages(statsmodels.tsa.__path__, "statsmodels.tsa."):
            # Beside its tests, the package holds the scripts that made its tables.
            if ".tests" in module.name or "critical_values" in module.name:
                continue
            for name, cls in inspect.getmembers(import_module(module.name), inspect.isclass):
                is_own = cls.__module__ == module.name and not issubclass(cls, tuple)
                if is_own and name.endswith(("Result", "Results")):
                    found.setdefault(name, []).append(cls)
    return found


def arch_classes():
    parts = (ARCHModel, VolatilityProcess, univariate.Distribution)
    return {
        name: cls
        for module in (univariate.mean, univariate.volatility, univariate.distribution)
        for name, cls in inspect.getmembers(module, inspect.isclass)
        if issubclass(cls, parts) and cls not in parts and not name.startswith("_")
    }


RESULTS = results_classes()


def require_known(name, known):
    if name not in known:
        report = pytest.fail if os.environ.get("CI") else pytest.skip
        report(f"{name} is new in the installed package. Check its adapter, and list it here.")


def quietly(function):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function()


def check_is_tested(fit):
    result = quietly(lambda: wn.test_whiteness(fit, n_resamples=39, rng=0))
    assert 0 < result.pvalue <= 1
    report = quietly(lambda: wn.diagnose(fit, n_resamples=39, rng=0))
    assert report.verdict


def check_is_refused(data, cause):
    for function in (wn.test_whiteness, wn.diagnose):
        with pytest.raises(wn.UnsupportedInputError, match=cause):
            function(data)


@pytest.mark.parametrize("name", RESULTS)
def test_statsmodels_results(name):
    require_known(name, [*FITS, *BASES, *NOT_FITS])
    classes = tuple(RESULTS[name])
    if name in BASES:
        assert any(issubclass(RESULTS[fit][0], classes) for fit in FITS.keys() & RESULTS.keys())
    elif name in NOT_FITS:
        for cls in classes:
            check_is_refused(object.__new__(cls), name)
    else:
        fit = quietly(FITS[name])
        assert isinstance(getattr(fit, "_results", fit), classes)
        if name in REFUSED:
            check_is_refused(fit, REFUSED[name])
        else:
            check_is_tested(fit)


@pytest.mark.parametrize(("name", "cls"), arch_classes().items())
def test_arch_classes(name, cls):
    require_known(name, ARCH_CLASSES)
    if name == "ARCHInMean":
        model = cls(RETURNS, volatility=univariate.GARCH())
    elif issubclass(cls, ARCHModel):
        model = cls(RETURNS)
    elif issubclass(cls, VolatilityProcess):
        required = [np.ones(len(RETURNS))] if name == "FixedVariance" else []
        model = univariate.ConstantMean(RETURNS, volatility=cls(*required))
    else:
        model = univariate.ConstantMean(RETURNS, distribution=cls())
    check_is_tested(quietly(model.fit))


def test_the_search_finds_the_classes():
    assert FITS.keys() - RESULTS.keys() <= {"LocalProjectionsResults"}
    assert {"ConstantMean", "GARCH", "Normal"} <= arch_classes().keys()


@pytest.mark.parametrize(("value", "outcome"), [("1", pytest.fail), ("", pytest.skip)])
def test_a_new_class_fails_only_in_ci(monkeypatch, value, outcome):
    monkeypatch.setenv("CI", value)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="is new") as caught:
        require_known("NewResults", FITS)
    assert caught.type is outcome.Exception
