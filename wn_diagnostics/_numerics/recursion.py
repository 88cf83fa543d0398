"""Simulate vector autoregressions for a stack of innovation series."""

from math import ceil

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .linalg import Array

# One matrix product generates about this many values of each simulated sample.
NUMBERS_PER_PRODUCT = 64
# Smaller impulse responses are set to zero, because arithmetic on denormal numbers is very slow.
NEGLIGIBLE_RESPONSE = 1e-20


def companion(coefs: Array) -> Array:
    """The companion matrix of y_t = [y_(t-1), ..., y_(t-q)] @ coefs."""
    size, p = coefs.shape
    return np.vstack([coefs.T, np.eye(size - p, size)])


def spectral_radius(coefs: Array) -> float:
    """The largest modulus of an eigenvalue of the companion matrix; 0 if there are no lags."""
    if not len(coefs):
        return 0.0
    roots = np.linalg.eigvals(companion(coefs))
    return float(np.abs(roots).max())


def damped(coefs: Array, factor: float) -> Array:
    """The coefficients whose roots are `factor` times those of `coefs`."""
    p = coefs.shape[1]
    lags = 1 + np.arange(len(coefs)) // p
    return coefs * factor ** lags[:, None]


class Recursion:
    """Computes y_t = [y_(t-1), ..., y_(t-q)] @ coefs + input_t, several periods at a time."""

    def __init__(self, coefs: Array) -> None:
        size, p = coefs.shape
        self._steps = max(1, NUMBERS_PER_PRODUCT // p)
        oldest_first = coefs.reshape(-1, p, p)[::-1].reshape(size, p)
        # Each row is the impulse response to one starting value or one input.
        paths = np.eye(size + self._steps * p)
        for start in range(0, self._steps * p, p):
            past = paths[:, start : size + start]
            paths[:, size + start : size + start + p] += past @ oldest_first
        paths[np.abs(paths) < NEGLIGIBLE_RESPONSE] = 0
        self._from_past = paths[:size, size:]
        self._from_input = paths[size:, size:]

    def __call__(self, start: Array, inputs: Array) -> Array:
        """Simulate the series from the q presample values `start` and the innovations `inputs`.

        `inputs` has the shape (replications, n, p). The result has the shape
        (replications, q + n, p), and begins with the presample values.
        """
        replications, n, p = inputs.shape
        size, width = self._from_past.shape
        blocks = ceil(n / self._steps)
        flat = np.zeros((replications, blocks * width), inputs.dtype)
        flat[:, : n * p] = inputs.reshape(replications, -1)
        if self._steps > 1:
            flat = flat.reshape(-1, width) @ self._from_input.astype(inputs.dtype)
        y = np.empty((replications, size + blocks * width), inputs.dtype)
        y[:, :size] = start.ravel()
        y[:, size:] = flat.reshape(replications, -1)
        from_past = self._from_past.astype(inputs.dtype)
        for at in range(0, blocks * width, width):
            y[:, size + at : size + at + width] += y[:, at : size + at] @ from_past
        return y[:, : size + n * p].reshape(replications, -1, p)


def varying_recursion(coefs: Array, inputs: Array) -> Array:
    """x_t = inputs_t + the sum over j of coefs[j - 1]_(t-j) x_(t-j), with zero starting values.

    `coefs` is (lags, draws, n) and `inputs` (columns, draws, n). Placed end to end, the samples
    form one banded triangular system, which LAPACK solves without a loop in Python.
    """
    lags = len(coefs)
    columns, replications, n = inputs.shape
    if not lags:
        return inputs
    band = np.zeros((replications, n, lags + 1))
    for j in range(1, lags + 1):
        band[:, : n - j, j] = -coefs[j - 1][..., : n - j]
    flat = inputs.reshape(columns, -1).T
    solution, _ = dtbtrs(band.reshape(-1, lags + 1).T, flat, uplo="L", diag="U")
    x = solution.T.reshape(inputs.shape)
    if replications > 1 and not np.isfinite(x[..., -1]).all():
        # An overflow in one sample would spread to the later ones, so they are solved separately.
        coefs = np.broadcast_to(coefs, (lags, replications, n))
        each = [varying_recursion(coefs[:, [b]], inputs[:, [b]]) for b in range(replications)]
        return np.concatenate(each, 1)
    return x
