"""Monte Carlo rejection rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors, rejection_rate


def garch_var(rng):
    return VAR(autoregression([0.5], errors("common_garch", 120, 8, rng=rng))).fit(1)


def with_gaps(rng):
    return np.where(rng.random((150, 2)) < 0.1, np.nan, rng.standard_normal((150, 2)))


@pytest.mark.parametrize(
    ("generate", "options"),
    [
        (garch_var, {"n_resamples": 9, "nlags": 3}),
        (lambda rng: errors("cauchy", 30, 40, rng=rng), {"n_resamples": 9, "nlags": 3}),
        (with_gaps, {"method": "hosking", "missing": "pairwise"}),
    ],
)
def test_level(generate, options):
    # At 20% a few hundred samples tell a wrong level; the bound is 3.5 standard errors.
    rate = rejection_rate(
        generate, n_replications=300, signif=0.2, rng=0, progress=False, **options
    ).rate
    assert abs(rate - 0.2) < 3.5 * np.sqrt(0.2 * 0.8 / 300)


def test_workers_have_the_seed_the_registered_models_and_the_budget():
    class Fit:
        def __init__(self, rng):
            self.errors = rng.standard_normal((50, 2))

    wn.register_model(
        Fit, lambda fit: wn.Residuals(fit.errors, model_df=wn.get_memory_budget() % 7)
    )
    previous = wn.set_memory_budget(7e8 + 5)
    try:
        one, two = (
            rejection_rate(Fit, "hosking", n_replications=12, rng=0, n_jobs=jobs) for jobs in (1, 2)
        )
    finally:
        wn.set_memory_budget(previous)
    assert_allclose(one.pvalues, two.pvalues)
    assert_array_equal([one.rate, one.warned], [two.rate, two.warned])
    assert one.rate == np.mean(one.pvalues <= 0.05)
