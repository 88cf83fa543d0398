"""The null distributions of the test statistics.

A parameter may be an array with one entry for each number of lags tested.
"""

import cmath
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import integrate, optimize, signal, special, stats

from .linalg import Array
from .tails import bessel_maximum_pvalue, brownian_band_pvalue, imhof_probability

# In a weighted sum of chi-squares, a term whose weight is below this share of the largest is
# replaced by its mean. It would otherwise make Ruben's series for the p-value very long.
LIGHT_WEIGHT = 1e-3
# Each integrated squared Brownian bridge has a mean of 1/6. Below this value per bridge, the
# p-value is one to working precision.
SMALLEST_BRIDGE = 0.002
# The exponential of a larger number is near overflow.
LARGEST_EXPONENT = 700
# `HarmonicMean.isf` caps the significance level at this value. Its p-value is simulated and may
# never come closer to 1, so the search for a critical value could fail at a higher level.
HIGHEST_LEVEL = 0.99


class Reference:
    """The null distribution of a test statistic, for every number of lags at once.

    A subclass defines `sf` and `isf`, and has a `name`, which the result prints.
    """

    name = ""
    has_degrees = False
    """Whether the fields are degrees of freedom."""

    def sf(self, statistic: Array) -> Array:
        """The p-value of each statistic; NaN where no degrees of freedom are left."""
        raise NotImplementedError

    def isf(self, level: float) -> Array:
        """The critical value at this significance level."""
        raise NotImplementedError

    def degrees(self) -> tuple[Array, ...]:
        """The degrees of freedom that the result reports."""
        return tuple(x for x in vars(self).values() if x is not None and self.has_degrees)


def _positive(df: Array) -> Array:
    return np.where(df > 0, df, np.nan)


@dataclass(frozen=True)
class ChiSquare(Reference):
    """The chi-square distribution with `df` degrees of freedom."""

    df: Array
    name = "chi-square"
    has_degrees = True

    def sf(self, statistic: Array) -> Array:
        return special.chdtrc(_positive(self.df), np.maximum(statistic, 0))

    def isf(self, level: float) -> Array:
        return special.chdtri(_positive(self.df), level)


@dataclass(frozen=True)
class Normal(Reference):
    """The standard normal distribution, or the normal approximation to a chi-square.

    A `Plan` uses it as ``reference=lambda lags: Normal()`` for a statistic that is standard normal
    under the null. The test is one-sided: large values reject. For a two-sided test, square the
    statistic and use `ChiSquare` with one degree of freedom.

    With `df`, an array with one entry for each number of lags, the distribution has the mean `df`
    and the variance 2 `df` of a chi-square.
    """

    df: Array | None = None
    name = "normal"
    has_degrees = True

    def _moments(self) -> tuple[Array, Array]:
        if self.df is None:
            return np.zeros(1), np.ones(1)
        return self.df, np.sqrt(2 * _positive(self.df))

    def sf(self, statistic: Array) -> Array:
        mean, sd = self._moments()
        return special.ndtr((mean - statistic) / sd)

    def isf(self, level: float) -> Array:
        mean, sd = self._moments()
        return mean - sd * special.ndtri(level)


@dataclass(frozen=True)
class FisherF(Reference):
    """The F distribution, with the degrees of freedom of its `numerator` and `denominator`."""

    numerator: Array
    denominator: Array
    name = "F"
    has_degrees = True

    def sf(self, statistic: Array) -> Array:
        return special.fdtrc(self.numerator, _positive(self.denominator), np.maximum(statistic, 0))

    def isf(self, level: float) -> Array:
        return stats.f.isf(level, self.numerator, self.denominator)


@dataclass(frozen=True)
class Gamma(Reference):
    """The gamma distribution with this `shape` and `scale`."""

    shape: Array
    scale: Array
    name = "gamma"

    def sf(self, statistic: Array) -> Array:
        return special.gammaincc(self.shape, statistic / self.scale)

    def isf(self, level: float) -> Array:
        return special.gammainccinv(self.shape, level) * self.scale


@dataclass(frozen=True)
class ExtremeValue(Reference):
    """The Gumbel limit of the largest of `count` absolute standard normal variables."""

    count: Array
    name = "extreme value"

    def _norming(self) -> tuple[Array, Array]:
        log = np.log(np.maximum(self.count, 2))
        a = np.sqrt(2 * log)
        return a, a - (np.log(4 * np.pi) + np.log(log)) / (2 * a)

    def sf(self, statistic: Array) -> Array:
        a, b = self._norming()
        limit = -np.expm1(-2 * np.exp(-a * (statistic - b)))
        # The limit is undefined for a single normal, whose tail is known.
        return np.where(self.count > 1, limit, 2 * special.ndtr(-statistic))

    def isf(self, level: float) -> Array:
        a, b = self._norming()
        limit = b - np.log(-np.log1p(-level) / 2) / a
        return np.where(self.count > 1, limit, -special.ndtri(level / 2))


def _pvalue_of_largest(pvalue: Array, count: int) -> Array:
    """The p-value of the largest of `count` independent statistics (Sidak's adjustment)."""
    return -special.expm1(special.xlog1py(count, -pvalue))


def _level_of_each(level: float, count: int) -> Array:
    """The inverse of `_pvalue_of_largest`."""
    return -special.expm1(special.log1p([-level]) / count)


@dataclass(frozen=True)
class HalfNormal(Reference):
    """The absolute value of a standard normal."""

    name = "half-normal"

    def sf(self, statistic: Array) -> Array:
        return 2 * special.ndtr(-np.maximum(statistic, 0))

    def isf(self, level: float) -> Array:
        return -special.ndtri([level / 2])


@dataclass(frozen=True)
class MaximumModulus(Reference):
    """The largest of `count` independent absolute standard normals."""

    count: int
    name = "maximum modulus"

    def sf(self, statistic: Array) -> Array:
        return _pvalue_of_largest(HalfNormal().sf(statistic), self.count)

    def isf(self, level: float) -> Array:
        return -special.ndtri(_level_of_each(level, self.count) / 2)


@dataclass(frozen=True)
class LargestChiSquare(Reference):
    """The largest of `count` independent chi-squares with `df` degrees of freedom each."""

    df: Array
    count: int
    name = "largest chi-square"

    def sf(self, statistic: Array) -> Array:
        return _pvalue_of_largest(ChiSquare(self.df).sf(statistic), self.count)

    def isf(self, level: float) -> Array:
        return special.chdtri(self.df, _level_of_each(level, self.count))

    def degrees(self) -> tuple[Array, ...]:
        return (self.df,)


def weighted_chi_square_sf(x: float, weights: Array, df: Array) -> float:
    """Tail of a weighted sum of chi-squares, as Ruben's mixture of ordinary ones."""
    live = (weights > 0) & (df > 0)
    if not live.any():
        return np.nan
    # Terms with a small weight are replaced by their mean.
    heavy = live & (weights > LIGHT_WEIGHT * weights[live].max())
    x = max(x - np.sum((weights * df)[live & ~heavy]), 0)
    weights = weights[heavy]
    df = df[heavy]
    unit = weights.min()
    mean = np.sum(df * weights / unit)
    sd = np.sqrt(2 * np.sum(df * (weights / unit) ** 2))
    counts = np.arange(int((mean + 40 * sd) / 2))
    mixture = np.ones(1)
    for weight, degrees in zip(weights, df, strict=True):
        term = stats.nbinom.pmf(counts, degrees / 2, unit / weight)
        mixture = signal.convolve(mixture, term)[: len(counts)]
    pvalue = np.maximum(mixture, 0) @ special.chdtrc(df.sum() + 2 * counts, x / unit)
    return min(float(pvalue), 1.0)


@dataclass(frozen=True)
class WeightedChiSquare(Reference):
    """A weighted sum of independent chi-square variables, one for each lag."""

    weights: Array
    df: Array
    """The degrees of freedom of each lag on its own."""
    name = "weighted chi-square"

    def sf(self, statistic: Array) -> Array:
        return np.array(
            [
                weighted_chi_square_sf(x, self.weights[:k], self.df[:k])
                for k, x in enumerate(statistic, 1)
            ]
        )

    def isf(self, level: float) -> Array:
        high = 2 * self.weights.max() * special.chdtri(self.df.sum(), level)
        root = optimize.brentq(
            lambda x: weighted_chi_square_sf(x, self.weights, self.df) - level, 0, high
        )
        return np.array([root])


@dataclass(frozen=True)
class Kolmogorov(Reference):
    """The distribution of the largest absolute value of a Brownian bridge."""

    name = "Kolmogorov"

    def sf(self, statistic: Array) -> Array:
        return special.kolmogorov(statistic)

    def isf(self, level: float) -> Array:
        return special.kolmogi([level])


def _bridge_pvalue(x: float, df: float) -> float:
    """The p-value of `SquaredBridges`, by inverting its moment generating function along a ray.

    That function is (y / sin y)^(df / 2), with y^2 = 2s.
    """

    def exponent(s: complex) -> complex:
        y = cmath.sqrt(2 * s)
        return df / 2 * (cmath.log(-2j * y) + 1j * y - cmath.log(1 - cmath.exp(2j * y))) - s * x

    if x < SMALLEST_BRIDGE * df:
        return 1.0
    # Starting at the saddle point keeps the relative accuracy in the far tail.
    near = min(np.sqrt(45 / df) / 3, 2)
    side = (near, np.pi**2 / 2 - 1e-9) if x > df / 6 else (-1e5, -near)
    saddle = optimize.minimize_scalar(lambda s: exponent(s).real, bounds=side, method="bounded")
    start = float(saddle.x)
    height = exponent(start)
    ray = cmath.exp(1j * np.pi / 3) * min(abs(start), np.pi**2 / 2 - start)

    def integrand(t: float) -> float:
        return (cmath.exp(exponent(start + t * ray) - height) * ray / (start + t * ray)).imag

    area = integrate.quad(integrand, 0, np.inf)[0] * np.exp(height.real) / np.pi
    return float(np.clip(area + (start < 0), 0, 1))


@dataclass(frozen=True)
class SquaredBridges(Reference):
    """The integral of the squares of `df` Brownian bridges (Cramer-von Mises)."""

    df: Array
    name = "Cramer-von Mises"
    has_degrees = True

    def sf(self, statistic: Array) -> Array:
        return np.vectorize(_bridge_pvalue, [float])(statistic, self.df)

    def isf(self, level: float) -> Array:
        def root(df: float) -> float:
            high = df / 3 + 1 - np.log(level)
            return optimize.brentq(lambda x: _bridge_pvalue(x, df) - level, 0, high, xtol=1e-9)

        distinct, where = np.unique(self.df, return_inverse=True)
        return np.array([root(df) for df in distinct])[where].reshape(np.shape(self.df))


@dataclass(frozen=True)
class BrownianBand(Reference):
    """The largest |W(t)| / (1 + 2t) of a Brownian motion: the limit of the recursive CUSUM."""

    name = "Brownian motion"

    def sf(self, statistic: Array) -> Array:
        return brownian_band_pvalue(statistic)

    def isf(self, level: float) -> Array:
        high = 1 + np.sqrt(-np.log(level))
        return np.array(
            [optimize.brentq(lambda x: brownian_band_pvalue(np.array(x)) - level, 0, high)]
        )


@dataclass(frozen=True)
class SquaresBand(Reference):
    """The CUSUM of `count` squared normal errors, in Edgerton and Wells' approximation.

    Their critical value is K / h^0.5 - a / h - b / h^1.5, where h = count / 2 - 1 and K is the
    quantile of the Kolmogorov distribution. They tabulate a and b for a few significance levels.
    Across those levels a is nearly constant and b is nearly linear in K, so the formula can be
    solved for K, which gives a p-value for any statistic.
    """

    count: Array
    name = "Edgerton-Wells"
    # Edgerton and Wells' coefficients at 5%. SLOPE_OF_B is the slope of b in K, from their values
    # of b at 10% (0.735) and at 1% (1.237).
    K = 1.3581015
    A = 0.6701218
    B = 0.8858694
    SLOPE_OF_B = 1.24

    def _line(self) -> tuple[Array, Array]:
        """The intercept and the slope of the critical value as a function of K."""
        h = self.count / 2 - 1
        b_at_zero = self.B - self.SLOPE_OF_B * self.K
        return -self.A / h - b_at_zero / h**1.5, h**-0.5 - self.SLOPE_OF_B / h**1.5

    def sf(self, statistic: Array) -> Array:
        intercept, slope = self._line()
        return special.kolmogorov((statistic - intercept) / slope)

    def isf(self, level: float) -> Array:
        intercept, slope = self._line()
        return intercept + slope * special.kolmogi(level)


@lru_cache(maxsize=256)
def _bessel_quantile(level: float, df: float, trim: float, points: int) -> float:
    def excess(x: float) -> float:
        return bessel_maximum_pvalue(x, df, trim, points) - level

    return optimize.brentq(excess, 0, special.chdtri(df, level / 1e4), xtol=1e-9)


@dataclass(frozen=True)
class BesselSupremum(Reference):
    """Andrews' limit of the largest Wald statistic of a break in `df` coefficients.

    The sample has `points` dates, of which the share `trim` is left out at each end.
    """

    df: Array
    trim: Array | float
    points: Array | int
    name = "Andrews' sup-Wald"

    def sf(self, statistic: Array) -> Array:
        with np.errstate(under="ignore"):
            return np.vectorize(bessel_maximum_pvalue, [float])(
                statistic, self.df, self.trim, self.points
            )

    def isf(self, level: float) -> Array:
        return np.vectorize(_bessel_quantile, [float])(level, self.df, self.trim, self.points)

    def degrees(self) -> tuple[Array, ...]:
        return (self.df,)


@dataclass(frozen=True)
class SquaresRatio(Reference):
    """The exact distribution of Durbin and Watson's d for normal errors.

    It is that of sum(roots * z^2) / sum(z^2), for independent standard normal z.
    """

    roots: Array
    name = "exact"

    def sf(self, statistic: Array) -> Array:
        return np.array([imhof_probability(self.roots - x) for x in statistic])

    def cdf(self, statistic: Array) -> Array:
        return np.array([imhof_probability(x - self.roots) for x in statistic])

    def isf(self, level: float) -> Array:
        ends = self.roots.min() - 1, self.roots.max() + 1
        root = optimize.brentq(
            lambda x: imhof_probability(self.roots - x) - level, *ends, xtol=1e-8
        )
        return np.array([root])

    def ppf(self, level: float) -> Array:
        return -SquaresRatio(-self.roots).isf(level)


@dataclass(frozen=True)
class ScaledBeta(Reference):
    """A beta distribution on 0 to 4, which approximates Durbin and Watson's d."""

    a: float
    b: float
    name = "beta"

    def sf(self, statistic: Array) -> Array:
        return special.betainc(self.b, self.a, 1 - statistic / 4)

    def cdf(self, statistic: Array) -> Array:
        return special.betainc(self.a, self.b, statistic / 4)

    def isf(self, level: float) -> Array:
        return 4 - 4 * special.betaincinv(self.b, self.a, [level])

    def ppf(self, level: float) -> Array:
        return 4 * special.betaincinv(self.a, self.b, [level])


@cache
def _pareto_sample(terms: int) -> Array:
    """A fixed Latin hypercube sample of 1 / U for uniform U, used to integrate the tail."""
    points = np.tile((np.arange(2048) + 0.5) / 2048, (terms, 1))
    return 1 / np.random.default_rng(0).permuted(points, axis=1)


@dataclass(frozen=True)
class HarmonicMean(Reference):
    """The distribution of the log of a weighted mean of 1 / p, for independent p-values."""

    weights: Array
    """The weights of the p-values, with one row for each lag."""
    name = "harmonic mean of p-values"

    def pvalue(self, statistic: float, lags: int | None = None) -> float:
        # The conditional Monte Carlo estimator of Asmussen and Kroese (2006): the sum, over the
        # terms, of the probability that this term is the largest and takes the total above the
        # statistic. Its relative error vanishes in the far tail.
        weights = self.weights[:lags].reshape(-1, 1) / self.weights[:lags].sum()
        terms = weights * _pareto_sample(len(weights))
        second, first = np.sort(np.vstack([terms, np.zeros_like(terms[:1])]), 0)[-2:]
        rest = np.exp(min(statistic, LARGEST_EXPONENT)) - terms.sum(0) + terms
        bound = np.maximum(np.where(terms == first, second, first), np.maximum(rest, weights))
        return min(float(np.sum(weights / bound, 0).mean()), 1.0)

    def sf(self, statistic: Array) -> Array:
        return np.array([self.pvalue(x, k) for k, x in enumerate(statistic, 1)])

    def isf(self, level: float) -> Array:
        level = min(level, HIGHEST_LEVEL)
        return np.array([optimize.brentq(lambda x: self.pvalue(x) - level, 0, 5 - np.log(level))])


# Stored results name their distribution, so these names and fields are part of the format.
REFERENCES: dict[str, type[Reference]] = {each.name: each for each in Reference.__subclasses__()}
