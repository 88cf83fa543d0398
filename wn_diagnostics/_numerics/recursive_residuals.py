"""Recursive residuals (Brown, Durbin and Evans, 1975).

A recursive residual is the one-step prediction error of the regression estimated on the earlier
observations, scaled to have the variance of the errors.
"""

import numpy as np

from .linalg import Array, transpose

# An observation raises the rank if the part of its regressors outside the span of the earlier ones
# exceeds this share of a typical observation's norm.
NEW_DIRECTION = 1e-8
# The number of observations processed at once. Larger blocks mean fewer iterations, but each takes
# time proportional to the cube of its size.
BLOCK = 48
STACKED_BLOCK = 16


def rank_rises(basis: Array) -> Array:
    """The k observations at which the rank of the regressors rises, for an orthonormal basis.

    They are the first k, unless a regressor such as a step dummy starts late.
    """
    n, k = basis.shape
    outside = basis.copy()
    rises = np.zeros(k, int)
    start = 0
    for j in range(k):
        lengths = np.linalg.norm(outside[start:], axis=1)
        rises[j] = start + np.argmax(lengths > NEW_DIRECTION * np.sqrt(k / n))
        direction = outside[rises[j]] / np.linalg.norm(outside[rises[j]])
        start = rises[j] + 1
        # The second pass of Gram-Schmidt removes the rounding error of the first.
        for _ in range(2):
            outside[start:] -= np.outer(outside[start:] @ direction, direction)
    return rises


def _scaled_errors(triangle: Array, target: Array, x: Array, y: Array) -> Array:
    """The recursive residuals of a block of observations, from the QR form of the preceding fit.

    `triangle` and `target` are R and Q'y from the QR decomposition of the earlier observations.
    With W = (x R^-1)', the block's prediction errors have a covariance matrix proportional to
    I + W'W. Whitening them by its triangular root is equivalent to updating the fit one observation
    at a time.
    """
    if x.shape[-1] == 0:
        return y
    w = np.linalg.solve(transpose(triangle), transpose(x))
    size = x.shape[-2]
    identity = np.broadcast_to(np.eye(size), (*w.shape[:-2], size, size))
    root = np.asarray(np.linalg.qr(np.concatenate([w, identity], -2), mode="r"))
    signs = np.sign(np.einsum("...ii->...i", root))[..., None]
    return signs * np.linalg.solve(transpose(root), y - transpose(w) @ target)


def recursive_residuals(values: Array, basis: Array, rises: Array) -> Array:
    """The (..., n, p) recursive residuals of `values`, with zeros at the positions in `rises`.

    `basis` is (n, k), or (..., n, k) if each sample has its own. The cumulative sum of their
    squares is the residual sum of squares of the regression on the observations so far.
    """
    n, k = basis.shape[-2:]
    if basis.ndim < values.ndim:
        # Samples with the same regressors are handled as further columns of one regression.
        moved = np.moveaxis(values, -2, 0)
        flat = recursive_residuals(moved.reshape(n, -1), basis, rises)
        return np.moveaxis(flat.reshape(moved.shape), 0, -2)
    if k == 0:
        return values
    # In these coordinates, regressor j is zero before row rises[j].
    design = basis @ np.linalg.qr(transpose(basis[..., rises, :]))[0]
    stack = values.shape[:-2]
    triangle = np.zeros((*stack, 0, 0))
    target = np.zeros((*stack, 0, values.shape[-1]))
    out = np.zeros(values.shape)
    largest = STACKED_BLOCK if stack else BLOCK
    start = rank = 0
    size = 1
    while start < n:
        next_rise = rises[rank] if rank < k else n
        if start == next_rise:
            rank += 1
            stop = start + 1
            triangle = np.concatenate([triangle, np.zeros((*stack, rank - 1, 1))], -1)
            # A new coefficient is poorly determined at first, so small blocks preserve precision.
            size = 2
        else:
            stop = min(start + size, next_rise)
            out[..., start:stop, :] = _scaled_errors(
                triangle, target, design[..., start:stop, :rank], values[..., start:stop, :]
            )
            size = min(2 * size, largest)
        if rank:
            q, triangle = np.linalg.qr(
                np.concatenate([triangle, design[..., start:stop, :rank]], -2)
            )
            target = transpose(q) @ np.concatenate([target, values[..., start:stop, :]], -2)
        start = stop
    return out
