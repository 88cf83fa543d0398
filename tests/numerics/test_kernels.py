"""Kernels and the bandwidth rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from support import products

import wn_diagnostics as wn
from wn_diagnostics._numerics.kernels import KERNELS, Multipliers


def kernel(name, u):
    if name == "bartlett":
        return max(1 - u, 0)
    if name == "parzen":
        return 1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * max(1 - u, 0) ** 3
    z = 6 * np.pi * u / 5
    return 25 / (12 * np.pi**2 * u**2) * (np.sin(z) / z - np.cos(z)) if u else 1.0


@pytest.mark.parametrize("name", KERNELS)
def test_multipliers_have_the_kernels_covariance(name):
    eta = Multipliers(20, KERNELS[name], 3.5, seed=0).draw(0, 40_000).astype(float)
    expected = linalg.toeplitz([kernel(name, k / 3.5) for k in range(20)])
    assert_allclose(eta.T @ eta / len(eta), expected, atol=4.5 * np.sqrt(2 / len(eta)))


@pytest.mark.parametrize(
    ("name", "constant"), [("quadratic_spectral", 1.3221), ("parzen", 2.6614), ("bartlett", 1.1447)]
)
def test_andrews_bandwidth(x, name, constant):
    f = products(x, 3)
    f -= f.mean(0)
    rho = (f[1:] * f[:-1]).sum(0) / (f**2).sum(0)
    s4 = (f.var(0) * (1 - rho**2)) ** 2
    below = (1 - rho) ** 6 * (1 + rho) ** 2 if name == "bartlett" else (1 - rho) ** 8
    alpha = np.sum(4 * rho**2 * s4 / below) / np.sum(s4 / (1 - rho) ** 4)
    expected = constant * (alpha * len(f)) ** (1 / 3 if name == "bartlett" else 1 / 5)
    result = wn.test_whiteness(x, "max_correlation", 3, kernel=name, n_resamples=19)
    assert_allclose(result.details["bandwidth"], expected, rtol=1e-9)
