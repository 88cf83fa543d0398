"""What must hold for every method."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR
from support import FOR_VOLATILITY, doubtful, normal

import wn_diagnostics as wn
from wn_diagnostics._engine.plan.catalog import METHODS
from wn_diagnostics._methods.base import job_of
from wn_diagnostics._methods.least_squares.fit import REQUIRES
from wn_diagnostics.simulation import autoregression

pytestmark = doubtful

# Those for least squares fits have these properties tested in test_least_squares.py.
GENERAL = [
    method
    for method, test in METHODS.items()
    if method not in FOR_VOLATILITY and test.requires != REQUIRES
]
# These two are defined in the data's units.
UNIT_FREE = [method for method in GENERAL if method not in ("rank_max", "frobenius")]
WITH_LAGS = [
    m
    for m in GENERAL
    if job_of(METHODS[m](normal(200, 3))).nlags and m not in ("tiao_box", "sign_bias")
]


def run(data, method, **options):
    if method in ("norm", "norm_rank", "l2", "martingale"):
        options["standardize"] = True
    if method == "robust_q":
        options["threshold"] = np.inf
    return wn.test_whiteness(data, method, **{"n_resamples": 39, "rng": 0, **options})


@pytest.mark.parametrize("method", UNIT_FREE)
def test_units(macro, method):
    expected, scaled = (run(VAR(y).fit(1).resid, method) for y in (macro, macro * [1e-3, 1, 1e2]))
    extreme = run(VAR(macro).fit(1).resid * [1e-9, 1e11, 1], method)
    for result in (scaled, extreme):
        assert_allclose(
            [result.statistic, result.pvalue], [expected.statistic, expected.pvalue], 1e-5, 1e-12
        )


# Jarque and Bera's is defined by the Cholesky factor.
@pytest.mark.parametrize("method", [m for m in GENERAL if m != "jarque_bera"])
def test_column_order(noise, method):
    expected, result = run(noise, method), run(noise[:, [2, 0, 1]], method)
    assert_allclose(
        [result.statistic, result.pvalue], [expected.statistic, expected.pvalue], rtol=1e-5
    )


@pytest.mark.parametrize("method", GENERAL)
def test_a_stack_equals_a_loop(method):
    stack = np.random.default_rng(0).standard_normal((3, 80, 2))
    jobs = [job_of(METHODS[method](sample)) for sample in stack]
    together = jobs[0].plan.statistic(replace(jobs[0].sample, values=stack))
    assert_allclose(together, [job.statistics for job in jobs], rtol=1e-9)


@pytest.mark.parametrize(
    "method", [m for m in WITH_LAGS if m not in ("max_correlation", "martingale")]
)
def test_by_lag_holds_the_shorter_tests(noise, method):
    row, shorter = run(noise, method, nlags=5).by_lag.loc[3], run(noise, method, nlags=3)
    assert_allclose(
        [row["statistic"], row["pvalue"]], [shorter.statistic, shorter.pvalue], rtol=1e-6
    )


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("calibration", [None, "resample"])
def test_conclusion_pvalue_and_critical_value_agree(var_fit, method, calibration):
    for signif in (0.05, 0.6):
        result = run(var_fit, method, signif=signif, calibration=calibration)
        assert (
            (result.conclusion == "reject")
            == (result.pvalue <= signif)
            == (result.statistic > result.crit_value)
        )


@pytest.mark.parametrize("method", GENERAL)
def test_data_and_global_random_state_are_untouched(noise, method):
    before, state = noise.copy(), pickle.dumps(np.random.get_state())  # noqa: NPY002
    run(noise, method, calibration="resample", rng=None)
    assert_array_equal(noise, before)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


@pytest.mark.parametrize(
    "method", ["adaptive", "max_correlation", "norm_rank", "frobenius", "rank_max"]
)
def test_a_fault_is_found_with_more_series_than_rows(method):
    rng = np.random.default_rng(0)
    factor = autoregression([0.9], rng.standard_normal((60, 1)))
    assert run(3 * factor + rng.standard_normal((60, 80)), method, nlags=2).conclusion == "reject"


def test_three_ways_in(var_fit):
    options = {"method": "max_correlation", "nlags": 3, "signif": 0.1}
    results = [
        var_fit.test_whiteness(rng=1, **options),
        wn.test_whiteness(var_fit, rng=1, **options),
        wn.MaxCorrelationTest(var_fit, nlags=3).run(0.1, rng=1),
    ]
    assert len({str(result) for result in results}) == 1
    # A generator gives the replications of its seed, but has no seed to print.
    from_generator = wn.test_whiteness(var_fit, rng=np.random.default_rng(1), **options)
    assert_array_equal(from_generator.null_distribution, results[0].null_distribution)


def test_select_var_order():
    y = autoregression([0.3, 0.4], np.random.default_rng(0).standard_normal((400, 2)))
    selection = wn.select_var_order(y, signif=0.01, n_resamples=199, rng=0)
    assert selection.order == 2
    assert selection.to_frame()["conclusion"].tolist() == ["reject", "reject", "fail to reject"]
    assert wn.select_var_order(y, 1, n_resamples=99, rng=0).order is None
