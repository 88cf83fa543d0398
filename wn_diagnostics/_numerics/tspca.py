"""Time-series principal components (Chang, Guo and Yao, 2018)."""

import numpy as np

from .lagged import cross
from .linalg import Array, inverse_root, transform, transpose

THRESHOLD_FROM = 6


def precision_root(precision: Array) -> Array:
    """The symmetric root, with eigenvalues that are not positive raised to the least that is."""
    values, vectors = np.linalg.eigh(precision)
    positive = values[values > 1e-12 * values[-1]]
    if not len(positive):
        raise np.linalg.LinAlgError("The precision matrix has no positive eigenvalue")
    return (vectors * np.sqrt(np.maximum(values, positive.min()))) @ vectors.T


def tspca(x: Array, root: Array | None, nlags: int, delta: float) -> Array:
    """The matrix that turns standardized x into its components, strongest first.

    `root` is the square root of the precision of x; by default the sample's.
    """
    n, p = x.shape[-2:]
    root = inverse_root(transpose(x) @ x / n) if root is None else root
    z = transform(x, root)
    squares = z * z
    w = np.zeros((*x.shape[:-2], p, p))
    for k in range(1, nlags + 1):
        s = cross(z, z, k) / n
        if p >= THRESHOLD_FROM:
            variance = np.maximum(cross(squares, squares, k) / n - s * s, 0)
            s = s * (np.abs(s) >= delta * np.sqrt(variance * np.log(p) / n))
        w += (1 - k / (nlags + 1)) * (s @ transpose(s))
    # The definition adds the identity to w, which moves no eigenvector.
    return root @ np.linalg.eigh(w)[1][..., ::-1]
