"""The schemes, their precision and early stopping."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import doubtful

import wn_diagnostics as wn
from wn_diagnostics._engine.calibration.resampling import Resampling, SampleGenerator
from wn_diagnostics._engine.plan import Settings
from wn_diagnostics._methods.base import job_of
from wn_diagnostics.simulation import autoregression, errors


@pytest.mark.parametrize("method", ["adaptive", "hosking", "max_correlation"])
def test_single_precision_draws_agree_with_double(var_fit, method, monkeypatch):
    options = {"calibration": "resample", "n_resamples": 199, "rng": 0}
    single = wn.test_whiteness(var_fit, method, **options)
    monkeypatch.setattr(
        "wn_diagnostics._engine.calibration.resampling._well_scaled", lambda job: False
    )
    double = wn.test_whiteness(var_fit, method, **options)
    assert single.pvalue == double.pvalue
    assert_allclose(single.crit_value, double.crit_value, rtol=1e-4)


@doubtful
def test_pvalue_counts_the_observed_value(macro):
    result = wn.test_whiteness(macro, "hosking", calibration="permutation", n_resamples=199, rng=0)
    assert result.pvalue == (1 + np.sum(result.null_distribution >= result.statistic)) / 200
    assert result.pvalue_se == pytest.approx(np.sqrt(result.pvalue * (1 - result.pvalue) / 199))


@pytest.mark.parametrize("calibration", ["multiplier", "resample"])
def test_early_stop_keeps_the_decision(var_fit, macro, calibration):
    for data in (var_fit, macro):
        full, early = (
            wn.test_whiteness(
                data,
                "max_correlation",
                calibration=calibration,
                n_resamples=399,
                rng=0,
                early_stop=stop,
            )
            for stop in (False, True)
        )
        assert early.conclusion == full.conclusion
        assert (early.n_resamples < 399) == (full.conclusion != "reject")
        assert_allclose(
            early.null_distribution, full.null_distribution[: early.n_resamples], rtol=1e-4
        )


@pytest.mark.parametrize(("kind", "usual"), [("normal", "permutation"), ("variance_break", "wild")])
def test_a_changing_variance_switches_to_signs(kind, usual):
    used = [
        wn.test_whiteness(errors(kind, 200, 3, rng=i), n_resamples=19).calibration
        for i in range(40)
    ]
    assert used.count(usual) >= 28


def test_rare_events_are_permuted_even_if_they_cluster():
    events = autoregression([0.9], errors("normal", 300, 3, rng=0)) > 2.5
    with pytest.warns(wn.CalibrationWarning, match="sum the data over longer periods"):
        result = wn.test_whiteness(events.astype(float), n_resamples=19)
    assert result.calibration == "permutation"


def test_choosing_the_source_of_the_draws_computes_no_statistic(x):
    # The default test of many series takes a source for its pilots, and finds its own statistic.
    job = job_of(wn.AdaptiveTest(x))
    SampleGenerator(Resampling(), job, Settings(calibration="resample"))
    assert "statistics" not in vars(job)
