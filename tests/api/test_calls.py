"""What an editor, a type checker and `help` see of the public calls, and mistyped keywords."""

import inspect
import pickle
import re
from typing import get_args

import pytest
import statsmodels.api as sm
from statsmodels.tsa.ar_model import AutoRegResults
from statsmodels.tsa.vector_ar.var_model import VARResults
from statsmodels.tsa.vector_ar.vecm import VECMResults

import wn_diagnostics as wn
from wn_diagnostics._api.method_names import MethodName
from wn_diagnostics._engine.plan.catalog import METHODS

BUILT_IN = sorted(name for name, test in METHODS.items() if test.__name__ in wn.__all__)


def test_the_typed_names_are_the_built_in_methods():
    assert sorted(get_args(MethodName)) == BUILT_IN, "Update _api/method_names.py."


@pytest.mark.parametrize(
    "function", [wn.test_whiteness, AutoRegResults.test_whiteness, VARResults.test_whiteness]
)
def test_the_docstring_lists_every_method_and_parameter(function):
    text = inspect.getdoc(function)
    by_purpose = text.partition("Parameters\n")[0]
    assert [name for name in BUILT_IN if f'"{name}"' not in by_purpose] == []
    documented = set(re.findall(r"^(?:\*\*)?(\w+)(?: : .*)?$", text, re.MULTILINE))
    parameters = set(inspect.signature(function).parameters)
    assert parameters - documented <= {"self"}
    assert ("data" in documented) == ("data" in parameters)


@pytest.mark.parametrize("results", [VARResults, VECMResults])
def test_the_signature_begins_with_that_of_statsmodels(results):
    ours = list(inspect.signature(results.test_whiteness).parameters.values())
    wn.uninstall()
    try:
        native = list(inspect.signature(results.test_whiteness).parameters.values())
    finally:
        wn.install()
    assert ours[: len(native)] == native
    assert {"method", "calibration", "rng"} <= {each.name for each in ours}


@pytest.mark.parametrize("results", [VARResults, VECMResults, AutoRegResults])
def test_the_unbound_method_pickles(results):
    assert pickle.loads(pickle.dumps(results.test_whiteness)) is results.test_whiteness


def test_a_call_without_method_reaches_statsmodels(var_fit):
    native = var_fit.test_whiteness(12, 0.1, True)
    assert not isinstance(native, wn.TestResult)
    assert native.signif == 0.1
    assert native.pvalue == var_fit.test_whiteness(nlags=12, adjusted=True).pvalue
    assert native.pvalue != var_fit.test_whiteness(nlags=12).pvalue


def test_repair_takes_the_keywords_of_diagnose():
    _, *options = inspect.signature(wn.diagnose).parameters.values()
    of_repair = inspect.signature(wn.repair).parameters
    for option in options:
        assert of_repair[option.name] == option.replace(kind=option.KEYWORD_ONLY)


CALLS = {
    "native": lambda x, **k: sm.tsa.VAR(x).fit(1).test_whiteness(**k),
    "method": lambda x, **k: sm.tsa.VAR(x).fit(1).test_whiteness(method="hosking", **k),
    "function": wn.test_whiteness,
    "class": wn.HoskingTest,
    "table": wn.table,
    "select_var_order": wn.select_var_order,
    "rejection_rate": lambda x, **k: wn.simulation.rejection_rate(lambda rng: x, **k),
    "diagnose": wn.diagnose,
    "repair": lambda x, **k: wn.repair(sm.tsa.VAR(x).fit(1), **k),
    "compare": lambda x, **k: wn.compare([x], **k),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("typed", "meant"), [("seed", "rng"), ("lags", "nlags"), ("alpha", "signif")]
)
def test_a_keyword_of_another_package_gets_a_suggestion(noise, call, typed, meant):
    with pytest.raises(TypeError, match=f"'{typed}'.*Did you mean '{meant}'"):
        CALLS[call](noise, **{typed: 1})


def test_only_a_keyword_that_the_call_has_is_suggested(noise):
    with pytest.raises(wn.UnknownOptionError, match="Did you mean 'fdr'"):
        wn.screen(noise, alpha=0.1)
    with pytest.raises(wn.UnknownOptionError, match=r"no option 'seed'\. It takes data, fdr"):
        wn.screen(noise, seed=0)
    with pytest.raises(wn.UnknownOptionError, match="Did you mean 'max_order'"):
        wn.select_var_order(noise, maxlags=4)
    with pytest.raises(wn.UnknownOptionError, match="Did you mean 'rng'"):
        wn.simulation.errors("normal", 10, 1, seed=0)


def test_run_suggests_its_own_keywords(noise):
    with pytest.raises(wn.UnknownOptionError, match="Did you mean 'rng'"):
        wn.HoskingTest(noise).run(seed=0)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, **k: wn.test_whiteness(x, "hosking", **k).to_frame(),
        lambda x, **k: wn.test_whiteness(x, horizon=2, **k).to_frame(),
        lambda x, **k: wn.table(x, ["hosking", "jarque_bera"], **k).to_frame(),
        lambda x, **k: wn.select_var_order(x, 1, **k).to_frame(),
        lambda x, **k: wn.diagnose(x[:80, 0], **k).to_frame(),
    ],
)
def test_bootstrap_is_another_name_for_resample(noise, call):
    first, second = (
        call(noise, calibration=name, n_resamples=39, rng=0) for name in ("bootstrap", "resample")
    )
    assert first.equals(second)
    assert "calibration" not in first or "asymptotic" not in set(first["calibration"])
