"""Centring, whitening and projection over stacks of samples, shape (..., n, p)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs, lapack

# A lower bound for divisors and logarithms, small enough to leave all other values unchanged.
TINY = 1e-300
# From this width on, LAPACK's triangular inverse on each matrix beats numpy's on the stack.
WIDE_MATRIX = 24
# From this rank tolerance on, `column_basis` may work from the cross-product matrix. That squares
# the singular values, so the squared tolerance must exceed double-precision rounding error.
COARSE_TOLERANCE = 1e-6
# A range or an eigenvalue below this share of the largest value is rounding error.
ROUNDING = 1e-14

Array = NDArray[Any]


class Rebuilt(NamedTuple):
    """The regenerated data of least squares bootstrap samples, computed only on request."""

    change: Callable[[], Array]
    """The (..., order + n, p) regenerated minus the observed series, with presample values."""
    regressors: Callable[[], Array] | None
    """The (..., n, d) regressors, or None if every replication has the observed ones."""


@dataclass(frozen=True)
class Sample:
    """The input of a test statistic: the observed residuals, or a stack of bootstrap samples.

    There are n observations of p series. A stack has a leading axis of replications, written "..."
    in the shapes below. The fields after `observed` are filled only if the plan's `Needs` ask for
    them.
    """

    values: Array
    """The (..., n, p) residuals. A missing value is replaced by an arbitrary finite number."""
    observed: Array | None = None
    """The (n, p) mask of non-missing values, or None if none is missing."""
    basis: Array | None = None
    """(..., n, d) orthonormal basis of the regressors that all equations share."""
    derivatives: Array | None = None
    """The (..., n, p, d) derivatives of the residuals, if the equations share no regressors."""
    variance_gradient: Array | None = None
    """(..., p, n, d) derivatives of each series' log variance, padded with zero columns."""
    scores: Array | None = None
    """The (..., p, n, d) gradient of each observation's log likelihood, padded likewise."""
    normal_scores: Array | None = None
    """The (..., n, p) normal quantiles of the residuals' probability integral transforms."""
    rebuilt: Rebuilt | None = None
    """For bootstrap samples of a least squares fit, the data on which it was re-estimated."""
    variances: Array | None = None
    """(..., n, p) conditional variances of a re-estimated volatility model, in any units."""


def transpose(x: Array) -> Array:
    return x.swapaxes(-1, -2)


def sum_squares(x: Array) -> Array:
    return np.einsum("...ij,...ij->...", x, x)


def column_squares(x: Array) -> Array:
    return np.einsum("...ij,...ij->...j", x, x)[..., None, :]


def row_squares(x: Array) -> Array:
    return np.einsum("...ij,...ij->...i", x, x)[..., None]


def centre(x: Array, observed: Array | None = None) -> Array:
    """A demeaned copy of x, with zeros for the missing values."""
    # Time is made the contiguous axis, so that numpy's inner loops are long even for few series.
    x = transpose(np.array(transpose(x), order="C"))
    if observed is None:
        x -= x.sum(-2, keepdims=True) / x.shape[-2]
        return x
    x *= observed
    x -= x.sum(-2, keepdims=True) / observed.sum(0)
    x *= observed
    return x


def standardize(x: Array, observed: Array | None = None) -> Array:
    """Demeaned columns with a mean square of one over their non-missing values."""
    x = centre(x, observed)
    x /= np.sqrt(column_squares(x) / (x.shape[-2] if observed is None else observed.sum(0)))
    return x


def whitener(gram: Array) -> Array:
    """The triangular W with W' gram W = I, from the Cholesky factor of the scaled matrix."""
    scale = np.sqrt(np.einsum("...ii->...i", gram))[..., None]
    factor = np.linalg.cholesky(gram / scale / transpose(scale))
    if gram.ndim == 3 and gram.shape[-1] >= WIDE_MATRIX:
        invert = get_lapack_funcs("trtri", (factor,))
        return np.stack([invert(each.T)[0] for each in factor]) / scale
    # numpy has no stacked triangular solve; solving for the small factor once is far
    # quicker than a general solve against every row of the data.
    identity = np.broadcast_to(np.eye(gram.shape[-1], dtype=gram.dtype), gram.shape)
    return transpose(np.linalg.solve(factor, identity)) / scale


def coordinates(gram: Array, p: int) -> Array:
    """The coefficients of y on the orthonormalized columns of x, shape (..., p, k).

    `gram` is the cross-product matrix of [x, y], where x has k columns and y has p.

    The coefficients are the last rows of the Cholesky factor of `gram`, so no triangular system
    needs to be solved.
    """
    last = np.arange(gram.shape[-1] - p, gram.shape[-1])
    squares = gram[..., last, last]
    # Inflating y's diagonal changes no coordinate, and keeps the matrix positive definite even if x
    # explains all of y.
    gram[..., last, last] = 2 * squares + TINY
    try:
        return np.linalg.cholesky(gram)[..., -p:, :-p]
    finally:
        gram[..., last, last] = squares


def transform(x: Array, matrix: Array) -> Array:
    """x @ matrix, stored with time as the contiguous axis."""
    # For an outer product, np.multiply is several times faster than np.matmul.
    product = np.multiply if x.shape[-1] == 1 else np.matmul
    return transpose(product(transpose(matrix), transpose(x)))


def orthonormalize(x: Array) -> Array:
    """The Q of x = QR, for x of full rank. Its first k columns span the first k columns of x."""
    if x.shape[-1] == 0:
        return x
    gram = transpose(x) @ x
    matrix = whitener(gram)
    q = transform(x, matrix)
    # The rounding error of this method (Cholesky QR) grows with the square of the condition number.
    # If that error could be large, orthonormalizing a second time removes it.
    growth = np.abs(matrix * np.sqrt(np.einsum("...ii->...i", gram))[..., None]).max()
    if growth**2 * np.finfo(x.dtype).eps > (1e-4 if x.dtype == np.float32 else 1e-12):
        q = transform(q, whitener(transpose(q) @ q))
    return q


def column_basis(x: Array, tolerance: float = 1e-11) -> Array:
    """An orthonormal basis for the columns of x, which may be collinear.

    In a stack, each collinear direction gives a column of zeros. For a single matrix it is dropped.
    """
    if x.shape[-1] == 0:
        return x
    norms = np.sqrt(column_squares(x))
    if x.ndim > 2 and tolerance >= COARSE_TOLERANCE and x.dtype == np.float64:
        # The cross products are far quicker to decompose.
        scale = 1 / np.where(norms > 0, norms, 1)
        values, vectors = np.linalg.eigh(np.nan_to_num(transpose(x) @ x * scale * transpose(scale)))
        kept = values > tolerance**2 * values[..., -1:]
        roots = np.sqrt(np.where(kept, values, np.inf))[..., None, :]
        return transform(x, transpose(scale) * vectors / roots)
    left, singular, _ = np.linalg.svd(x / np.where(norms > 0, norms, 1), full_matrices=False)
    keep = singular > tolerance * singular[..., :1]
    return left[:, keep] if x.ndim == 2 else left * keep[..., None, :]


def triangular_root(x: Array) -> Array:
    """The R of x = QR whose diagonal is positive, so that rounding cannot flip a row's sign."""
    root = np.asarray(np.linalg.qr(x, mode="r"))
    return root * np.where(np.diagonal(root, 0, -2, -1) < 0, -1, 1)[..., None]


def canonical_basis(basis: Array) -> Array:
    """The orthonormal basis that depends only on the space that an orthonormal `basis` spans.

    A decomposition leaves the signs of its vectors to rounding, and with equal singular values
    also their rotation. Random numbers must not be multiplied by such vectors, or a seed would
    not fix the result. This basis is the Gram-Schmidt basis of the projections of fixed vectors.
    """
    if basis.shape[-1] == 0:
        return basis
    # The projections of pseudo-random vectors are almost surely linearly independent. The seed is
    # unusual, so that the vectors cannot coincide with data that a user has simulated.
    fixed = np.random.default_rng(list(b"canonical basis")).standard_normal(basis.shape)
    rotation, triangle = np.linalg.qr(basis.T @ fixed)
    return transform(basis, rotation * np.sign(np.diag(triangle)))


def strong_directions(x: Array, tolerance: float) -> Array:
    """An orthonormal basis for columns of similar scale; collinear directions give zero columns.

    Unlike `column_basis` it does not rescale the columns, so one that holds only rounding error
    adds nothing. `tolerance` is relative to the largest singular value, and at least 1e-7.
    """
    wide = x.shape[-1] > x.shape[-2]
    values, vectors = np.linalg.eigh(x @ transpose(x) if wide else transpose(x) @ x)
    kept = values > tolerance**2 * values[..., -1:]
    if wide:
        return vectors * kept[..., None, :]
    roots = np.sqrt(np.where(kept, values, np.inf))
    return transform(x, vectors / roots[..., None, :])


def strong_coordinates(x: Array, y: Array, tolerance: float) -> Array:
    """The coefficients of y on an orthonormal basis of the columns of x, for a stack x.

    Collinear directions are dropped, as in `strong_directions`.

    With many columns the basis is never formed: a pivoted Cholesky factor gives the coefficients
    several times faster than eigenvectors do.
    """
    if not WIDE_MATRIX <= x.shape[-1] <= x.shape[-2]:
        return transpose(strong_directions(x, tolerance)) @ y
    products = transpose(x) @ y
    out = np.zeros_like(products)
    for columns, product, coordinates in zip(x, products, out, strict=True):
        gram = columns.T @ columns
        least = tolerance**2 * np.trace(gram)
        factor, pivots, rank, _ = lapack.dpstrf(gram.T, least, lower=True, overwrite_a=True)
        if not rank:
            raise np.linalg.LinAlgError("The columns are zero or not finite")
        kept = product[pivots[:rank] - 1]
        coordinates[:rank] = lapack.dtrtrs(factor[:rank, :rank], kept, lower=True)[0]
    return out


def partial_out(x: Array, basis: Array) -> Array:
    fitted = transform(basis, transpose(basis) @ x)
    return np.subtract(x, fitted, out=fitted)


def inverse_root(matrix: Array) -> Array:
    """The symmetric inverse square root of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    if (values <= ROUNDING * values[..., -1:]).any():
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return (vectors / np.sqrt(values)[..., None, :]) @ transpose(vectors)


def lag_matrix(x: Array, nlags: int) -> Array:
    """Lags 1 to nlags side by side, with zeros before the start."""
    n, p = x.shape[-2:]
    lags = transpose(np.zeros((*x.shape[:-2], p * nlags, n), x.dtype))
    for k in range(1, nlags + 1):
        lags[..., k:, (k - 1) * p : k * p] = x[..., :-k, :]
    return lags


def side_by_side(*blocks: Array) -> Array:
    """Join columns, repeating unstacked blocks for every sample in the stack."""
    stack = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    repeated = [transpose(np.broadcast_to(block, stack + block.shape[-2:])) for block in blocks]
    return transpose(np.concatenate(repeated, -2))


def varying(x: Array, tolerance: float = 1e-9) -> Array:
    """x, with NaN in any column that is constant up to rounding error."""
    return np.where(
        np.ptp(x, axis=-2, keepdims=True) > tolerance * np.abs(x).max(-2, keepdims=True), x, np.nan
    )
