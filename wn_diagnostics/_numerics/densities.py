"""Log densities and distribution functions of errors with unit variance.

The shape parameters may differ between bootstrap samples. Degrees of freedom enter as their
reciprocal, in which the log likelihood is much closer to quadratic. The formulas are those of
Bollerslev (1987) for Student's t, Nelson (1991) for the generalized error distribution, and Hansen
(1994) for the skewed t.
"""

import numpy as np
from scipy.special import gammaincc, gammaln, stdtr

from .linalg import Array


def normal(z: Array) -> Array:
    return -0.5 * (z * z + np.log(2 * np.pi))


def _t_log_constant(df: Array) -> Array:
    return gammaln((df + 1) / 2) - gammaln(df / 2) - 0.5 * np.log(np.pi * (df - 2))


def student(z: Array, reciprocal: Array) -> Array:
    df = 1 / reciprocal
    return _t_log_constant(df) - (df + 1) / 2 * np.log1p(z * z / (df - 2))


def student_cdf(z: Array, reciprocal: Array) -> Array:
    df = 1 / reciprocal
    return stdtr(df, z * np.sqrt(df / (df - 2)))


def _skewed_moments(df: Array, skew: Array) -> tuple[Array, Array]:
    """The mean and standard deviation before standardizing: Hansen's a and b."""
    mean = 4 * skew * np.exp(_t_log_constant(df)) * (df - 2) / (df - 1)
    return mean, np.sqrt(1 + 3 * skew**2 - mean * mean)


def skewed_student(z: Array, reciprocal: Array, skew: Array) -> Array:
    mean, sd = _skewed_moments(1 / reciprocal, skew)
    x = sd * z + mean
    return np.log(sd) + student(x / (1 + np.sign(x) * skew), reciprocal)


def skewed_student_cdf(z: Array, reciprocal: Array, skew: Array) -> Array:
    mean, sd = _skewed_moments(1 / reciprocal, skew)
    x = sd * z + mean
    stretch = np.where(x > 0, 1 + skew, 1 - skew)
    beyond = stretch * student_cdf(-np.abs(x) / stretch, reciprocal)
    return np.where(x > 0, 1 - beyond, beyond)


def _generalized_log_scale(reciprocal: Array) -> Array:
    return 0.5 * (gammaln(reciprocal) - gammaln(3 * reciprocal))


def generalized_error(z: Array, reciprocal: Array) -> Array:
    log_scale = _generalized_log_scale(reciprocal)
    constant = -np.log(2 * reciprocal) - log_scale - gammaln(reciprocal)
    return constant - np.abs(z * np.exp(-log_scale)) ** (1 / reciprocal)


def generalized_error_cdf(z: Array, reciprocal: Array) -> Array:
    size = np.abs(z * np.exp(-_generalized_log_scale(reciprocal)))
    beyond = gammaincc(reciprocal, size ** (1 / reciprocal)) / 2
    return np.where(z > 0, 1 - beyond, beyond)
