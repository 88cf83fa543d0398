"""Which of a diagnosis's tests are resampled, and how many draws they get."""

import numpy as np
import pytest
import statsmodels.api as sm
from support import doubtful, normal

import wn_diagnostics as wn
from wn_diagnostics._diagnosis.context import Context
from wn_diagnostics._diagnosis.faults import nonlinear
from wn_diagnostics._engine.calibration import monte_carlo

pytestmark = doubtful


def regression(x):
    return sm.OLS(x.sum(1) + normal(len(x), seed=1), sm.add_constant(x)).fit()


@pytest.mark.parametrize(
    ("x", "resampled"),
    [(normal(30_000, 2), False), (normal(3000, 2), True), (np.exp(normal(30_000, 2)), True)],
    ids=["long", "short", "long with a few far rows"],
)
def test_reset_takes_its_limit_only_where_that_is_accurate(x, resampled):
    *_, check = nonlinear.checks(Context(wn.get_residuals(regression(x)), None, "raise", 0.05))
    assert check.resample == resampled
    assert ("HC3" in check.test.run().title) != resampled


@pytest.mark.parametrize(
    ("costly", "n_resamples", "count"), [(True, None, 199), (False, None, 999), (True, 499, 499)]
)
def test_costly_draws_end_early_beside_the_default_test(monkeypatch, costly, n_resamples, count):
    if costly:
        monkeypatch.setattr(monte_carlo, "SLOW_REPLICATION", 0)
    x = normal(200, 2)
    # RESET's p-value is near 0.01, where no other rule stops the bootstrap.
    y = x.sum(1) - 0.2 * x[:, 0] * x[:, 1] + normal(200, seed=1)
    report = wn.diagnose(sm.OLS(y, sm.add_constant(x)).fit(), rng=0, n_resamples=n_resamples)
    result = report["functional_form"].result
    assert result.method == "reset"
    assert result.pvalue > 1 / (1 + count)
    assert result.n_resamples == count
