"""pymgarch's copula model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import normal

import wn_diagnostics as wn

pymgarch = pytest.importorskip("pymgarch")
pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_errors_are_standardized_by_the_fitted_covariances():
    returns = normal(150, 2) @ np.array([[1, 0.5], [0, 2]])
    fit = pymgarch.CopulaGARCH(dynamics="static").fit(returns, compute_se=False)
    errors = fit.mset.resid
    solved = np.linalg.solve(fit.conditional_covariances, errors[..., None])[..., 0]
    assert_allclose((wn.get_residuals(fit).values ** 2).sum(1), (errors * solved).sum(1))
