"""Data and plain formulas that several test modules use."""

import numpy as np
import pytest
from scipy import linalg

import wn_diagnostics as wn


def standardized(x):
    return (x - x.mean(0)) / x.std(0)


def products(x, nlags):
    """The paper's f_t, shape (n - nlags, nlags * p^2)."""
    z, m = standardized(x), len(x) - nlags
    return np.array(
        [
            np.concatenate([np.outer(z[t + k], z[t]).ravel() for k in range(1, nlags + 1)])
            for t in range(m)
        ]
    )


def inverse_root(matrix):
    return np.linalg.inv(linalg.sqrtm(matrix).real)


WIDE = np.random.default_rng(0).standard_normal((300, 60))


def run(method, data, **options):
    calibration = "permutation" if method == "norm_rank" else None
    return wn.test_whiteness(
        data, method, calibration=calibration, n_resamples=199, rng=0, **options
    )


NAMES = ["<b>oil_%", "$x^$", "=A1"]


E = np.random.default_rng(0).standard_normal(200)


W = np.random.default_rng(0).standard_normal((200, 2))


# For checks of a value on data where the published calibration rightly warns.
doubtful = pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
