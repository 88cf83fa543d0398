"""The numerical routines on empty, singular, very wide and overflowing inputs."""

import numpy as np
import pytest
from support import normal

from wn_diagnostics._numerics.lagged import squared_norms_by_lag
from wn_diagnostics._numerics.linalg import canonical_basis
from wn_diagnostics._numerics.recursion import varying_recursion
from wn_diagnostics._numerics.recursive_residuals import rank_rises, recursive_residuals
from wn_diagnostics._numerics.reference import weighted_chi_square_sf
from wn_diagnostics._numerics.ties import exact_fit_errors
from wn_diagnostics._numerics.tspca import precision_root


def test_squared_norms_of_more_series_than_observations():
    z = normal(2, 8, 30)
    expected = [[np.sum((each[k:].T @ each[:-k]) ** 2) for k in (1, 3)] for each in z]
    np.testing.assert_allclose(squared_norms_by_lag(z, [1, 3]), expected)


def test_an_overflow_in_one_sample_does_not_reach_the_next():
    coefs = np.stack([np.full(6, 1e200), np.full(6, 0.5)])[None]
    x = varying_recursion(coefs, np.ones((1, 2, 6)))
    assert not np.isfinite(x[0, 0, -1])
    np.testing.assert_allclose(x[0, 1], np.cumsum(0.5 ** np.arange(6)))


@pytest.mark.parametrize("n_regressors", [0, 1])
def test_recursive_residuals_are_the_values_until_a_regressor_enters(n_regressors):
    values = normal(12, 1)
    basis = np.repeat([0.0, 0.5], [8, 4])[:, None][:, :n_regressors]
    found = recursive_residuals(values, basis, rank_rises(basis))
    np.testing.assert_allclose(found[:8], values[:8])
    ssr = np.sum((values - basis @ basis.T @ values) ** 2)
    assert np.sum(found**2) == pytest.approx(ssr)


def test_an_empty_basis_stays_empty():
    assert canonical_basis(np.zeros((5, 0))).shape == (5, 0)


def test_a_weighted_sum_without_degrees_of_freedom_has_no_tail():
    assert np.isnan(weighted_chi_square_sf(1.0, np.array([1.0, 0.0]), np.array([0, 4])))


def test_a_negative_definite_precision_matrix_has_no_root():
    with pytest.raises(np.linalg.LinAlgError, match="no positive eigenvalue"):
        precision_root(-np.eye(2))


def test_ties_are_not_sought_with_more_regressors_than_half_the_observations():
    assert exact_fit_errors(normal(10), normal(10, 6, seed=1)) is None
