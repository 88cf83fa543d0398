"""Tail probabilities that scipy lacks. Each keeps its relative accuracy far into the tail."""

from functools import lru_cache

import numpy as np
from scipy import optimize, special

from .linalg import ROUNDING, Array

# The trapezoid rule on t = sinh(u) converges geometrically; this step gives about 12 digits.
SINH_STEP = 0.125
SINH_NODES = np.arange(0, 25, SINH_STEP)
# The number of nodes in Talbot's inversion of a Laplace transform. The result has about half this
# many correct digits.
TALBOT_NODES = 16
# The minimum number of cells in the grid of `bessel_supremum`. It gives about four correct digits.
LEAST_CELLS = 200
# The mean amount by which a Gaussian random walk overshoots a distant bound when it first crosses
# it, in standard deviations of one step. It equals -zeta(1/2) / sqrt(2 pi).
OVERSHOOT = 0.5826
# The indices j of the terms that `brownian_band_pvalue` sums. Term j has the factor exp(-4
# (j x)^2), so later terms are negligible.
REFLECTIONS = np.arange(1, 41)
# A Brownian motion crosses any narrower band with a probability of one, to double precision.
NARROWEST_BAND = 0.1


def imhof_probability(weights: Array) -> float:
    """P(sum of weights * z^2 > 0) for independent standard normals z.

    It is computed by Imhof's integral, along a contour through the saddle point.
    """
    if weights.max() <= 0:
        return 0.0
    if weights.min() >= 0:
        return 1.0
    weights = weights / weights.max()

    def log_height(s: float) -> float:
        return -0.5 * np.log1p(-2 * s * weights).sum() - np.log(s)

    saddle = optimize.minimize_scalar(log_height, bounds=(0, 0.5), method="bounded").x
    slopes = 2 * weights / (1 - 2 * saddle * weights)
    width = (slopes @ slopes / 2 + saddle**-2) ** -0.5
    t = width * np.sinh(SINH_NODES)
    scaled = np.outer(t, slopes)
    modulus = np.exp(-np.log1p(scaled**2).sum(1) / 4) / np.hypot(1, t / saddle)
    phase = np.arctan(scaled).sum(1) / 2 - np.arctan(t / saddle)
    heights = modulus * np.cos(phase) * np.cosh(SINH_NODES)
    area = width * SINH_STEP * (heights.sum() - heights[0] / 2)
    return float(np.clip(np.exp(log_height(saddle)) * area / np.pi, 0, 1))


def brownian_band_pvalue(x: Array) -> Array:
    """P(|W(t)| > x (1 + 2t) for some t in [0, 1]), by the method of images."""
    x = np.maximum(x, NARROWEST_BAND)
    a = x[..., None]
    j = REFLECTIONS
    inside = special.ndtr((3 - 2 * j) * a) - special.ndtr((-3 - 2 * j) * a)
    images = (-1.0) ** (j + 1) * np.exp(-4 * (j * a) ** 2) * inside
    return np.minimum(2 * special.ndtr(-3 * x) + 2 * images.sum(-1), 1)


# The root search for a critical value evaluates the same points on every call.
@lru_cache(maxsize=1024)
def bessel_supremum(x: float, df: float, trim: float) -> float:
    """P(|B(t)|^2 / (t (1 - t)) > x for some t in [trim, 1 - trim]), for `df` Brownian bridges B.

    On the time scale log(t / (1 - t)), the square root of that ratio is a stationary diffusion with
    a chi distribution. The probability is that of starting above the bound plus that of crossing it
    later. The Laplace transform of the crossing probability is computed by finite volumes on a grid
    from zero to the bound, and inverted by Talbot's method.
    """
    if not x > 0:
        return 1.0
    starts_above = float(special.chdtrc(df, x))
    if starts_above in (0.0, 1.0):
        return starts_above
    duration = 2 * np.log((1 - trim) / trim)
    angles = np.arange(1, TALBOT_NODES) * np.pi / TALBOT_NODES
    cot = 1 / np.tan(angles)
    reach = 0.4 * TALBOT_NODES / duration
    s = reach * np.r_[1, angles * (cot + 1j)]
    weights = np.r_[0.5, 1 + 1j * (angles + (angles * cot - 1) * cot)]

    # The density falls faster near a high bound, so a high bound needs more cells.
    cells = LEAST_CELLS + int(2 * x)
    width = np.sqrt(x) / cells
    radii = np.arange(1, 2 * cells + 1) * width / 2
    log_density = (df - 1) * np.log(radii / np.sqrt(2)) - radii**2 / 2
    log_density += np.log(2) / 2 - special.gammaln(df / 2)
    centres = log_density[::2]
    faces = log_density[1::2]
    # To avoid underflow, each cell's quantities are relative to the density at its outer edge.
    masses = width * np.exp(centres - faces)
    carried = np.r_[0, np.exp(-np.diff(faces))]
    resistances = np.r_[np.full(cells - 1, 2 * width), width]
    flow = np.zeros_like(s)
    # With many degrees of freedom the inner cells hold no probability, and their masses underflow.
    first = int(np.argmax(centres > centres.max() + 2 * np.log(ROUNDING)))
    for mass, share, resistance in np.column_stack([masses, carried, resistances])[first:]:
        flow = 1 / (1 / (s * mass + share * flow) + resistance)
    inverse = np.sum(np.exp(s * duration) * weights * flow / s**2).real * reach / TALBOT_NODES
    return float(np.clip(starts_above + np.exp(faces[-1]) * inverse, 0, 1))


def bessel_maximum_pvalue(x: float, df: float, trim: float, points: int) -> float:
    """`bessel_supremum` when t takes only the multiples of 1 / `points`.

    A path that is observed at intervals crosses a bound about as often as a continuous one crosses
    a slightly higher bound (Siegmund's correction).
    """
    if not x > 0:
        return 1.0
    # The mean, over the diffusion's time, of the standard deviation of one step.
    step = 2 * (1 - 2 * trim) / np.sqrt(points * trim * (1 - trim)) / np.log((1 - trim) / trim)
    raised = (np.sqrt(x) + OVERSHOOT * step) ** 2
    return max(bessel_supremum(raised, df, trim), float(special.chdtrc(df, x)))
