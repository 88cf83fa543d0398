"""The tests of multi-step forecast errors."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf
from support import doubtful

import wn_diagnostics as wn
from wn_diagnostics._methods.adaptive.multistep import multistep_plan
from wn_diagnostics._methods.base import job_of


class Multistep(wn.WhitenessTest):
    method = "multistep"

    def __init__(self, data, horizon, nlags=None, **common):
        self.horizon = horizon
        self.default_lags = nlags is None
        super().__init__(data, nlags, **common)

    def plan(self, record, nlags):
        return multistep_plan(record, nlags, self.horizon, self.default_lags)


def optimal(horizon, n=200, p=1, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((n + horizon, p))
    return lfilter(np.ones(horizon), [1], shocks, axis=0)[horizon:]


def test_cumby_huizinga_against_the_plain_formula():
    u = optimal(3, 600)[:, 0]
    u = u - u.mean()
    a = np.array([[u[t] * u[t - k] if t >= k else 0 for k in (3, 4)] for t in range(600)])
    near = np.abs(np.subtract.outer(np.arange(600), np.arange(600))) < 3
    expected = a.sum(0) @ np.linalg.solve(a.T @ near @ a, a.sum(0))
    result = wn.test_whiteness(u, "cumby_huizinga", 2, horizon=3)
    assert_allclose([result.statistic, result.pvalue], [expected, stats.chi2.sf(expected, 2)])
    assert (result.df, result.by_lag.index.tolist()) == (2, [3, 4])


@doubtful
def test_cumby_huizinga_falls_back_on_bartletts_formula():
    # The products at lag 2 alternate in sign, which makes the truncated sum negative.
    u = np.tile([1.0, 1, 1, -1], 15) + 0.1 * np.random.default_rng(0).standard_normal(60)
    r = acf(u, nlags=2)
    result = wn.test_whiteness(u, "cumby_huizinga", 1, horizon=2)
    assert_allclose(result.statistic, 60 * r[2] ** 2 / (1 + 2 * r[1] ** 2))


def test_cumby_huizinga_warns_in_a_short_sample_and_can_draw():
    with pytest.warns(wn.CalibrationWarning, match="observations are too few"):
        wn.test_whiteness(optimal(12), "cumby_huizinga", horizon=12)
    drawn = wn.CumbyHuizingaTest(optimal(12), horizon=12).run(calibration="resample", rng=0)
    assert "fitted MA(11)" in drawn.notes[0]


@pytest.mark.parametrize(("horizon", "p"), [(4, 1), (12, 1), (3, 3)])
def test_optimal_errors_pass(horizon, p):
    results = [
        Multistep(optimal(horizon, p=p, seed=seed), horizon).run(0.2, n_resamples=19, rng=seed)
        for seed in range(60)
    ]
    assert 4 <= sum(result.conclusion == "reject" for result in results) <= 22


def test_a_lagged_pair_is_found():
    errors = optimal(3, 400, 4)
    errors[5:, 2] += errors[:-5, 0]
    result = Multistep(errors, 3).run(rng=0)
    assert result.conclusion == "reject"
    assert (result.details["shape"], result.details["lag"]) == ("sparse", 5)
    assert result.pairs.loc[0, ["series", "lagged_series", "lag"]].tolist() == ["y3", "y1", 5]
    assert result.pairs["lag"].min() == 3
    assert result.plot("correlogram").axes


def test_a_short_horizon_is_tested_from_its_own_lag():
    errors = np.hstack([optimal(2), optimal(6, seed=1)])
    model = wn.ModelInfo(fitted=False, series_horizons={"y1": 1, "y2": 6})
    result = Multistep(wn.Residuals(errors, model=model), 6).run(rng=0)
    assert (result.conclusion, result.details["lag"]) == ("reject", 1)
    assert result.pairs.query("series == 'y2'")["lag"].min() == 6


def test_many_series_are_tested_against_their_own_past():
    result = Multistep(optimal(3, 60, 70), 2).run(n_resamples=39, rng=0)
    assert result.conclusion == "reject"
    assert (result.pairs["series"] == result.pairs["lagged_series"]).all()


def test_units_order_batches_and_workers_do_not_matter():
    errors = optimal(4, p=3)
    expected = Multistep(errors, 4).run(n_resamples=99, rng=0)
    previous = wn.set_memory_budget(1e6)
    try:
        other = Multistep(errors[:, ::-1] * [1e-9, 1, 1e9], 4).run(n_resamples=99, rng=0, n_jobs=2)
    finally:
        wn.set_memory_budget(previous)
    assert_allclose(other.null_distribution, expected.null_distribution, atol=1e-8)
    assert_allclose(other.statistic, expected.statistic)


def test_a_stack_equals_a_loop():
    stack = np.stack([optimal(3, 80, 2, seed) for seed in range(3)])
    jobs = [job_of(Multistep(sample, 3)) for sample in stack]
    together = jobs[0].plan.statistic(replace(jobs[0].sample, values=stack))
    assert_allclose(together, [job.statistics for job in jobs])


def test_gaps_and_short_samples():
    errors = optimal(8)
    errors[[20, 90]] = np.nan
    assert Multistep(errors, 2, missing="pairwise").run(rng=0).conclusion == "reject"
    with pytest.warns(wn.CalibrationWarning, match="observations are too few"):
        Multistep(optimal(12, 50), 12).run(rng=0)
    with pytest.raises(wn.InsufficientDataError):
        Multistep(optimal(12, 30), 12)


@pytest.mark.parametrize("method", ["adaptive", "cumby_huizinga"])
def test_a_sample_too_short_for_the_overlap_is_not_blamed_on_the_lags(method):
    with pytest.raises(
        wn.InsufficientDataError, match=r"at least 18 observations.*shorter horizon"
    ):
        wn.test_whiteness(optimal(6, n=17), method, horizon=6)
