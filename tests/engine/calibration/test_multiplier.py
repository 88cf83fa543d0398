"""The multiplier bootstrap against the paper's plain form."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import WIDE, products, run, standardized

import wn_diagnostics as wn
from wn_diagnostics._engine.calibration import multiplier
from wn_diagnostics._engine.calibration.multiplier import MultiplierBootstrap
from wn_diagnostics._numerics.fourier import Spectra, block_size
from wn_diagnostics._numerics.kernels import KERNELS, Multipliers
from wn_diagnostics._utility.parallel import Runner


@pytest.mark.parametrize("studentize", [False, True])
def test_tiles_equal_the_papers_bootstrap(x, studentize):
    multipliers = Multipliers(117, KERNELS["quadratic_spectral"], 2.0, seed=5)
    f = products(x, 3)
    f = (f - f.mean(0)) / (f.std(0) if studentize else 1)
    expected = np.abs(multipliers.draw(0, 150).astype(float) @ f).max(1) / np.sqrt(117)
    previous = wn.set_memory_budget(1.5e5)  # several tiles and blocks of draws
    try:
        bootstrap = MultiplierBootstrap(
            standardized(x), standardized(x), None, multipliers, studentize
        )
        draws = bootstrap.draw(Runner(1, False, ""), 150, 0, 150)
    finally:
        wn.set_memory_budget(previous)
    assert_allclose(draws.max(1), expected, rtol=2e-5)


@pytest.mark.parametrize(("n", "p", "nlags"), [(300, 45, 10), (401, 170, 5), (700, 33, 21)])
def test_sums_by_convolution_equal_the_plain_ones(n, p, nlags):
    rng, m = np.random.default_rng(0), n - nlags
    x, eta = rng.standard_t(3, (n, p)), rng.standard_normal((4, m), dtype=np.float32)
    plain = [
        [np.abs((x[k : k + m].T * draw) @ x[:m]).max() for k in range(1, nlags + 1)] for draw in eta
    ]
    assert_allclose(Spectra(x, x, nlags, block_size(m, p, nlags)).largest(eta), plain, rtol=1e-5)


def test_convolution_does_not_change_the_draws(monkeypatch):
    with mock.patch.object(multiplier, "Spectra", wraps=Spectra) as convolution:
        fast = run("max_correlation", WIDE)
    assert convolution.called
    monkeypatch.setattr(multiplier, "block_size", lambda *sizes: None)
    plain = run("max_correlation", WIDE)
    assert_allclose(fast.null_distribution, plain.null_distribution, rtol=0, atol=1e-4)
    # Single precision may move one of the 199 replications across a statistic.
    assert_allclose(fast.by_lag["pvalue"], plain.by_lag["pvalue"], rtol=0, atol=1.01 / 200)
