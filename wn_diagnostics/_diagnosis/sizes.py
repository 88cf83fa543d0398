"""Scores of the residuals' sizes, whose tests hold for any law of the errors."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._numerics.linalg import Array
from .._numerics.ties import ranks

# The response of the scores to a shift is measured over this share of a typical residual.
SHIFT = 0.25
# Scores that vary less than this are those of a series with two values.
LEAST_SPREAD = 1e-5


class Sizes(NamedTuple):
    scores: Array
    """(n, m), with a mean of 0 and a variance of 1, and zeros in rows that have no residual."""
    noise: Array
    """(m,) the variance that estimation adds to a sum of them along one of the regressors."""


def _of_one(errors: Array) -> tuple[Array, float]:
    """Fligner and Killeen's (1976) half-normal scores of the ranks."""
    errors = errors - np.median(errors)
    distances = np.abs(errors)
    scores = special.ndtri(0.5 + ranks(distances, 0) / (2 * len(errors) + 2))
    # With skewed errors, a small error in the fitted mean moves the sizes too.
    step = SHIFT * (np.median(distances) or 1.0)
    curve = np.sort(distances), np.sort(scores)
    ordered = np.sort(errors)
    moved = np.interp(np.abs(ordered + step), *curve) - np.interp(np.abs(ordered - step), *curve)
    response = moved.mean() / (2 * step)
    # A skewed error's size also says what its sign is, and so what later levels will be.
    centred = errors - errors.mean()
    slope = centred @ scores / (centred @ centred or 1.0)
    scores = scores - scores.mean() - slope * centred
    if scores.std() < LEAST_SPREAD:
        return np.zeros(len(errors)), 0.0
    return scores / scores.std(), float(((response - slope) * centred.std() / scores.std()) ** 2)


def sizes_of(errors: Array, usable: Array) -> Sizes:
    scores = np.zeros(errors.shape)
    noise = np.zeros(errors.shape[1])
    for j, rows in enumerate(usable.T):
        scores[rows, j], noise[j] = _of_one(errors[rows, j])
    return Sizes(scores, noise)
