"""Options, awkward data and what the engine promises."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import BETWEEN_SERIES, FOR_VOLATILITY, E, W, ar, doubtful, normal, said

import wn_diagnostics as wn
from wn_diagnostics._engine.plan.catalog import METHODS
from wn_diagnostics._engine.plan.plan import Trait
from wn_diagnostics._engine.result import arrays_of
from wn_diagnostics._methods.base import job_of
from wn_diagnostics._methods.least_squares.fit import REQUIRES

FOR_LEAST_SQUARES = [method for method, test in METHODS.items() if test.requires == REQUIRES]


def test_results_name_their_null():
    assert "serial correlation" in wn.test_whiteness(E, "li_mcleod").null_hypothesis
    assert "ARCH" in wn.test_whiteness(E, "mcleod_li").null_hypothesis


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "hoskings"}, "Did you mean 'hosking'"),
        ({"method": "lm", "weighted": True}, "no option 'weighted'.*form, cov_type"),
        ({"nlags": 0}, "nlags must be"),
        ({"nlags": 2.5}, "nlags must be"),
        ({"nlags": 500}, "needs at least 504 observations"),
        ({"signif": 5}, "signif must be"),
        ({"model_df": -1}, "model_df must be"),
        ({"missing": "drop"}, "pairwise"),
        ({"rng": "seed"}, "rng must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"calibration": "asymptotic"}, "no calibration 'asymptotic'"),
        ({"method": "norm", "calibration": "wild"}, "permutation"),
        ({"method": "tiao_box", "nlags": 2}, "lag 1 only"),
        ({"method": "lm", "form": "f", "cov_type": "HC3"}, "no F form"),
        ({"method": "subspace", "lag_weights": [1, -1]}, "non-negative"),
        ({"method": "max_correlation", "pretransform": "tspca", "precision": np.eye(3)}, "2 by 2"),
        ({"exog": E[:50]}, "exog has 50 rows"),
        ({"conditional_cov": np.zeros((200, 2, 2))}, "positive definite"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        wn.test_whiteness(W, **options)


@pytest.mark.parametrize("method", [m for m in METHODS if m not in FOR_LEAST_SQUARES])
@pytest.mark.parametrize(
    "data",
    [
        E[:5],
        W[:7],
        np.resize([1.0, -1.0], 60),
        np.arange(60.0),
        np.eye(60)[7],
        np.abs(E),
        E.reshape(8, 25),
    ],
    ids=["5 rows", "7 rows", "alternating", "trend", "spike", "positive", "wide"],
)
@pytest.mark.parametrize("calibration", [None, "resample"])
@doubtful
def test_awkward_data_give_a_pvalue_or_our_error(method, data, calibration):
    try:
        result = wn.test_whiteness(data, method, calibration=calibration, n_resamples=19, rng=0)
    except wn.InsufficientDataError:
        assert len(data) < 10
    except wn.SingularCovarianceError as error:
        # Only a series of one sign, or a deterministic one, leaves a statistic undefined.
        assert "undefined for these data" in str(error)
        assert np.ndim(data) == 1 and (len(data) == 60 or method == "sign_bias")
    except wn.UnsupportedInputError as error:
        assert (
            "arch package" in str(error) if method in FOR_VOLATILITY else method in BETWEEN_SERIES
        )
    except wn.DataError as error:
        assert method == "robust_q" and "not positive definite" in str(error)
    else:
        assert np.isfinite(result.statistic) and result.by_lag["pvalue"].between(0, 1).all()
        assert (result.conclusion == "reject") == (result.statistic > result.crit_value + 1e-12)


@doubtful
@pytest.mark.parametrize("method", METHODS)
def test_running_changes_nothing_on_the_test(method, short_garch, other_garch, var_fit):
    data = var_fit if method in FOR_LEAST_SQUARES else [short_garch, other_garch]
    test = METHODS[method](data, **({"after": "1980Q1"} if method == "chow" else {}))
    before = dict(vars(test))
    first, second = (test.run(calibration="resample", n_resamples=5, rng=0) for _ in range(2))
    assert vars(test) == before
    assert str(first) == str(second)


def test_registered_tests_cannot_replace_ours():
    class Mine(wn.HoskingTest):
        pass

    with pytest.raises(wn.OptionError, match="'hosking' is taken"):
        wn.register_test(Mine)
    with pytest.raises(wn.UnsupportedInputError, match="plan"):
        wn.register_test(wn.WhitenessTest)


def test_default_draws_grow_to_suit_the_level():
    result = wn.test_whiteness(ar(100, coefs=[0.6]), nlags=2, signif=0.0005, rng=0, progress=False)
    assert (result.conclusion, result.n_resamples) == ("reject", 19999)


def test_a_level_that_the_draws_cannot_reach_is_never_a_pass():
    y, options = ar(coefs=[0.6]), {"signif": 0.0005, "n_resamples": 999, "rng": 0}
    with pytest.warns(wn.CalibrationWarning, match="too few to reject.*n_resamples=19999"):
        result = wn.test_whiteness(y, **options)
        # In y, an asymptotic check of the diagnosis finds the autocorrelation without a bootstrap.
        found, report = wn.diagnose(y, **options), wn.diagnose(normal(200), **options)
    assert result.conclusion == found["serial"].status == report["serial"].status == "inconclusive"
    assert found.advice.kind == "lags"
    assert "inconclusive" in report.verdict and "No misspecification" not in report.verdict


def test_lags_that_stop_short_of_a_known_period_are_noted():
    y = pd.Series(normal(120), pd.period_range("2000-01", periods=120, freq="M"))
    assert "do not include the seasonal lag, 12" in said(wn.test_whiteness(y, "ljung_box"))
    assert "short" not in said(wn.test_whiteness(y, "ljung_box", 12))


@doubtful
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("breusch_godfrey", "lm"),
        ("Portmanteau", "hosking"),
        ("Ljung-Box", "ljung_box"),
        ("KUPIEC", "value_at_risk"),
        ("Jarque Bera test", "jarque_bera"),
    ],
)
def test_the_names_that_people_type(name, method, short_garch):
    assert short_garch.test_whiteness(method=name).method == method


def test_every_method_is_listed_with_its_null():
    listed = wn.methods()
    assert set(listed.index) == set(METHODS)
    assert listed.loc["hosking", ["null", "needs"]].tolist() == [
        "no serial correlation",
        "more observations than series",
    ]
    aliases = [alias for text in listed["aliases"] for alias in text.split(", ") if alias]
    assert len(set(aliases) - set(METHODS)) == len(aliases)


@doubtful
@pytest.mark.parametrize("method", METHODS)
def test_a_test_has_the_traits_that_messages_name(method, var_fit, short_garch, other_garch):
    test = METHODS[method]
    data = [short_garch, other_garch] if method in FOR_VOLATILITY else var_fit
    made = test(data, **({"after": "1980Q1"} if method == "chow" else {}))
    plan = job_of(made).plan
    assert (Trait.GAPS in test._traits) == plan.needs.gaps
    assert not (Trait.ANY_SHAPE in test._traits and plan.needs.inverse)
    arrays = arrays_of(made.run(n_resamples=39, rng=0))
    plotted = set(Trait) - {Trait.GAPS, Trait.ANY_SHAPE, Trait.OVERLAP}
    assert {each for each in plotted if each.value in arrays} == plotted & set(test._traits)


def test_the_engine_names_no_method():
    root = Path(wn.__file__).parent
    for path in (root / "_engine").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in set(ast.walk(tree)) - docstrings:
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert not METHODS.keys() & re.split("['\"]", node.value), path.name


@pytest.mark.parametrize("method", ["hosking", "lm", "max_correlation", "adaptive"])
def test_auto_draws_only_where_the_published_pvalue_would_warn(method):
    options = {"method": method, "nlags": 3, "rng": 0, "n_resamples": 99}
    for kind, expected in [("normal", None), ("variance_break", "resample")]:
        data = wn.simulation.errors(kind, 300, 2, rng=0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            wn.test_whiteness(data, **options)
        result = wn.test_whiteness(data, calibration="auto", **options)
        other = wn.test_whiteness(data, calibration=expected if caught else None, **options)
        assert (result.pvalue, result.calibration) == (other.pvalue, other.calibration)


def test_auto_is_taken_wherever_a_calibration_is(var_fit):
    options = {"calibration": "auto", "rng": 0, "n_resamples": 39}
    report = wn.diagnose(var_fit, rng=0, n_resamples=39)
    assert str(wn.diagnose(var_fit, **options)) == str(report)
    assert len(wn.compare([var_fit], **options).to_frame()) == 1
    assert wn.select_var_order(var_fit.resid, **options).order == 0
    size = wn.simulation.rejection_rate(
        lambda rng: wn.simulation.errors("variance_break", 100, 2, rng=rng),
        "hosking",
        n_replications=5,
        n_jobs=1,
        **options,
    )
    assert size.warned == 0
