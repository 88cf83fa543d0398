"""Detect and restore ties that rounding or estimation error has broken, before ranking.

If many errors are equal, as are the zero changes of a rate that seldom moves, their residuals
differ only by the estimation error times the regressors. Ranks magnify those differences, and
because the regressors depend on the past, the ranks are serially dependent.
"""

import numpy as np

from .linalg import Array, column_basis

# Ties are restored only if at least this share of the errors are equal. The ordering within a group
# that is a share s of the sample accounts for s^3 of the variance of the ranks. For a smaller group
# that is under 2%.
TIED_SHARE = 0.25
# Errors count as tied if they differ by less than this share of the mean absolute deviation. The
# margin allows for a model that is not linear in its parameters. About 1% of a normal sample falls
# within it.
TIE_TOLERANCE = 0.02
# Ties are sought only if the first quartile of the absolute deviations from the mode, divided by
# their mean, is below this value. That ratio is 0.4 for normal errors. If many errors are tied, it
# reflects only estimation error and is near zero.
PEAKED = 0.25
# A double converted from single precision has this many trailing zero bits.
SPARE_BITS = 29


def _argsort(x: Array) -> Array:
    """np.argsort along the last axis, faster for single precision.

    Sorting is several times faster than argsort, so each value is converted to a double, its index
    is stored in the unused trailing bits, and the doubles are sorted.
    """
    if x.dtype != np.float32:
        return np.argsort(x)
    packed = x.astype(np.float64)
    bits = packed.view(np.int64)
    bits |= np.arange(x.shape[-1])
    packed.sort()
    return bits & (2**SPARE_BITS - 1)


def _repeats(in_order: Array) -> Array:
    """Whether each value in the sorted rows is tied with the next one.

    Differences of decimal data, such as 4.3 - 4.2 and 4.2 - 4.1, differ in their last digits, so
    doubles are tied if they agree to 11 digits of their own size or of the quartiles. Rounding
    them to a grid instead would split the ties that lie on a boundary.
    """
    lower, upper = in_order[:, :-1], in_order[:, 1:]
    if in_order.dtype == np.float32:
        return lower == upper
    n = in_order.shape[1]
    typical = np.abs(in_order[:, [n // 4, -1 - n // 4]]).max(1, keepdims=True)
    return upper <= lower + 1e-11 * np.maximum(np.abs(lower), typical)


def average_ranks(x: Array) -> Array:
    """Ranks along the last axis, from 0. Tied values share the mean of theirs."""
    n = x.shape[-1]
    flat = x.reshape(-1, n)
    order = _argsort(flat) + n * np.arange(len(flat))[:, None]
    in_order = flat.ravel()[order]
    positions = np.tile(np.arange(n, dtype=x.dtype), (len(flat), 1))
    repeats = _repeats(in_order)
    tied = repeats.any(1)
    if tied.any():
        starts = np.column_stack([np.ones(tied.sum(), bool), ~repeats[tied]]).ravel()
        group = np.cumsum(starts) - 1
        means = np.bincount(group, positions[tied].ravel()) / np.bincount(group)
        positions[tied] = means[group].reshape(-1, n)
    ranks = np.empty(x.size, x.dtype)
    ranks[order] = positions
    return ranks.reshape(x.shape)


def ranks(x: Array, axis: int) -> Array:
    """Average ranks along an axis, from 1. They are all NaN where any of the values is."""
    x = np.moveaxis(np.asarray(x, dtype=float), axis, -1)
    found = np.where(np.isnan(x).any(-1, keepdims=True), np.nan, average_ranks(x) + 1)
    return np.moveaxis(found, -1, axis)


def _typical_magnitude(deviations: Array) -> Array:
    """The mean absolute value, with the largest 1% capped so that one outlier cannot set it."""
    magnitudes = np.abs(deviations)
    return np.minimum(magnitudes, np.quantile(magnitudes, 0.99, axis=0)).mean(0)


def densest_value(values: Array) -> float:
    """The middle value of the shortest interval that holds the share `TIED_SHARE` of the sample."""
    ordered = np.sort(values)
    count = max(int(TIED_SHARE * len(values)), 1)
    return float(ordered[np.argmin(ordered[count:] - ordered[:-count]) + count // 2])


def is_peaked(values: Array) -> bool:
    """Whether so many values lie close together that they could be ties."""
    deviations = np.abs(values - densest_value(values))
    return bool(np.quantile(deviations, TIED_SHARE) < PEAKED * _typical_magnitude(deviations))


def exact_fit_errors(residuals: Array, regressors: Array) -> Array | None:
    """The errors at the coefficients that fit many observations exactly; None if there are none.

    Reweighted least squares finds them, with Cauchy weights whose scale is the first quartile of
    the absolute errors, and so shrinks towards zero. The tied observations get an error of 0.
    """
    n = len(residuals)
    basis = column_basis(np.column_stack([np.ones(n), regressors]))
    k = basis.shape[1]
    start = errors = residuals - densest_value(residuals)
    tolerance = TIE_TOLERANCE * _typical_magnitude(start)
    # Any k observations can be fitted exactly, so the ties must be among the others.
    needed = k + int(TIED_SHARE * (n - k))
    if not tolerance or 2 * k > n:
        return None
    quantile = np.inf
    for step in range(50):
        magnitudes = np.abs(errors)
        previous, quantile = quantile, np.partition(magnitudes, needed)[needed]
        # Without ties, the quantile soon stops falling.
        if step > 2 and quantile > max(0.95 * previous, tolerance):
            return None
        weighted = basis / (magnitudes**2 + max(quantile, tolerance / 10) ** 2)[:, None]
        change = basis @ np.linalg.solve(weighted.T @ basis, weighted.T @ errors)
        errors = errors - change
        if np.abs(change).max() < tolerance / 10:
            break
    is_tied = np.abs(errors) <= tolerance
    # Give up if too few observations are fitted exactly, or all are. Give up too if the residuals
    # changed greatly, because the new coefficients are then a different model and not a correction
    # of estimation error.
    if is_tied.sum() <= needed or is_tied.all() or np.var(errors - start) > np.var(start) / 2:
        return None
    # Nonzero errors can be tied with each other too. Rounding to a quarter of the typical nonzero
    # error makes those ties exact, and loses little information.
    unit = _typical_magnitude(errors[~is_tied]) / 4
    return unit * np.rint(errors / unit)
