"""A statistic that cannot be computed in some bootstrap replications."""

from unittest import mock

import numpy as np
import pytest
from support import normal

import wn_diagnostics as wn
from wn_diagnostics._engine.plan import Settings
from wn_diagnostics._engine.run import evaluate_all
from wn_diagnostics._methods.base import job_of
from wn_diagnostics.extend import Null, Plan

X = normal(40, 1)
RESIDUALS = wn.get_residuals(X)


def fragile_test(fails, failure):
    """Return a lag-1 test whose statistic calls `failure` for the samples that `fails` marks."""

    class Fragile(wn.WhitenessTest):
        method = "fragile"

        def plan(self, residuals, nlags):
            def statistic(sample):
                x = sample.values
                value = np.sum(x[..., 1:, :] * x[..., :-1, :], -2, keepdims=True) ** 2 / 40
                return np.where(fails(x)[..., None, None], failure(fails(x)), value)

            return Plan("Fragile test", Null.NO_CORRELATION, statistic, (), df=lambda k: k[:, None])

    return Fragile(RESIDUALS, 1)


def run_with_failures(fails, failure):
    return fragile_test(fails, failure).run(calibration="permutation", n_resamples=99, rng=0)


def not_a_number(failed):
    return np.nan


def singular(failed):
    if failed.any():
        raise np.linalg.LinAlgError("Singular matrix")
    return np.nan


def test_a_singular_matrix_costs_only_its_own_replication():
    def fails(x):
        return (x.ndim > 2) & (x[..., 0, 0] > np.quantile(X, 0.9))

    expected = run_with_failures(fails, not_a_number)
    result = run_with_failures(fails, singular)
    assert 70 < result.n_resamples == expected.n_resamples < 99
    assert result.pvalue == expected.pvalue


def test_no_pvalue_is_given_if_most_replications_fail():
    with pytest.raises(wn.DataError, match=r"failed in (\d+) of \1 bootstrap replications"):
        run_with_failures(lambda x: np.full(x.shape[:-2], x.ndim > 2), singular)


def test_a_test_without_a_reference_is_described_by_its_title():
    result = run_with_failures(lambda x: np.zeros(x.shape[:-2], bool), singular)
    assert result.n_resamples == 99
    assert result.describe().startswith("The Fragile test was applied to ")


def test_a_singular_matrix_in_one_test_does_not_affect_another_on_the_same_samples():
    def fails(x):
        return (x.ndim > 2) & (x[..., 0, 0] > np.quantile(X, 0.9))

    tests = fragile_test(fails, singular), fragile_test(lambda x: fails(x) & False, singular)
    settings = Settings(calibration="permutation", n_resamples=99, rng=0)
    (fragile, _), (sound, _) = evaluate_all([(job_of(test), settings) for test in tests])
    assert fragile.n_resamples == run_with_failures(fails, singular).n_resamples < 99
    assert sound.n_resamples == 99


def test_an_undefined_pvalue_is_not_reported():
    test = fragile_test(lambda x: np.zeros(x.shape[:-2], bool), singular)
    with (
        mock.patch("scipy.special.chdtrc", lambda df, x: x * np.nan),
        pytest.raises(wn.DataError, match="undefined"),
    ):
        test.run(calibration="asymptotic")
