"""Time-series principal components (Chang, Guo and Yao, 2018)."""

import numpy as np

from .lagged import cross
from .linalg import Array, inverse_root, transform, transpose

# From this many series on, small autocovariances are set to zero.
THRESHOLD_FROM = 6
# An eigenvalue below this share of the largest is numerically zero.
ZERO_EIGENVALUE = 1e-12
# Thresholding leaves several zero eigenvalues, whose eigenvectors rounding would choose. Distinct
# diagonal terms of up to this share of a typical squared correlation, 1 / n, choose them instead.
TIE_BREAK = 1e-7


def precision_root(precision: Array) -> Array:
    """The symmetric square root, with nonpositive eigenvalues raised to the least positive one."""
    values, vectors = np.linalg.eigh(precision)
    positive = values[values > ZERO_EIGENVALUE * values[-1]]
    if not len(positive):
        raise np.linalg.LinAlgError("The precision matrix has no positive eigenvalue")
    return (vectors * np.sqrt(np.maximum(values, positive.min()))) @ vectors.T


def tspca(x: Array, root: Array | None, nlags: int, delta: float) -> Array:
    """The matrix that turns standardized x into its components, most autocorrelated first.

    `root` is the square root of the precision of x; by default the sample's.
    """
    n, p = x.shape[-2:]
    if root is None:
        root = inverse_root(transpose(x) @ x / n)
    whitened = transform(x, root)
    squares = whitened * whitened
    dependence = np.zeros((*x.shape[:-2], p, p))
    for lag in range(1, nlags + 1):
        autocov = cross(whitened, whitened, lag) / n
        if p >= THRESHOLD_FROM:
            variance = np.maximum(cross(squares, squares, lag) / n - autocov * autocov, 0)
            threshold = delta * np.sqrt(variance * np.log(p) / n)
            autocov = np.where(np.abs(autocov) < threshold, 0, autocov)
        dependence += (1 - lag / (nlags + 1)) * (autocov @ transpose(autocov))
    if p >= THRESHOLD_FROM and delta:
        dependence += np.diag(np.linspace(TIE_BREAK / n, 0, p))
    # The paper adds the identity to this matrix, which does not change the eigenvectors.
    vectors = np.linalg.eigh(dependence)[1][..., ::-1]
    # The sign of an eigenvector is arbitrary, so its largest element is made positive.
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(-2)[..., None, :], -2)
    return root @ (vectors * np.sign(largest))
