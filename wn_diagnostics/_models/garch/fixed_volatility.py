"""Runs the fixed-volatility bootstrap of Cavaliere, Pedersen and Rahbek (2018).

It serves statistics that ignore the order of the observations. Estimation affects such a statistic
only through the derivatives of the conditional mean and log variance. Fixing those at the fit's
values leaves a regression on a fixed design, with no recursion to run in each replication.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.refit import Refit, Shuffle, Wants
from ..._numerics.linalg import Array, Sample
from .distributions import FittedDistribution, reciprocal_first
from .scoring import Scoring


@dataclass(frozen=True, eq=False)
class FixedVolatility:
    """A linear approximation to the log variance as a function of the parameters.

    Variances are measured relative to the fitted ones, so they equal 1 at the fit's parameters.
    """

    params: Array
    """The fitted parameters of the variance equation, then those of the mean."""
    derivatives: Array
    """The (parameters, n) derivatives of the log variance."""

    def variances(self, params: Array, errors: Array) -> Array:
        return np.exp((params - self.params) @ self.derivatives)

    def gradient(self, params: Array, e: Array, variance: Array, slopes: Array) -> Array:
        return self.derivatives[:, None]


class FixedVolatilityRefit(Refit):
    """The fixed-volatility bootstrap, with errors simulated from the fitted distribution."""

    description = (
        "errors were simulated with the volatility fixed at its fitted values, and the model was "
        "re-estimated by the method of scoring in each replication"
    )
    single_precision = False
    simulates = True

    def __init__(
        self,
        source: Refit,
        scoring: Scoring,
        variance: Array,
        slopes: Array,
        distribution: FittedDistribution,
        curvature: Array,
    ) -> None:
        """`variance` is the (1, n) fitted path; `slopes` are the (m, 1, n) error derivatives."""
        super().__init__(source.errors)
        self.width = source.width
        self._working = source.working
        self.spare = self.n
        k, m = scoring.sizes
        sd = np.sqrt(variance)
        gradient = scoring.gradient(scoring.params[None, :k], self.errors.T * sd, variance, slopes)
        process = FixedVolatility(scoring.params[: k + m], gradient[:, 0])
        self._scoring = replace(scoring, variances=process.variances, gradient=process.gradient)
        self._slopes = np.ascontiguousarray(slopes / sd)
        self._distribution = distribution
        self._curvature = curvature

    def kept(self, wants: Wants) -> int:
        # A replication keeps its uniform numbers, its residuals and their normal scores.
        return 3

    @property
    def working(self) -> int:
        return self._working

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        shocks = self._distribution.at_levels(shuffle.take(self.n))
        slopes = np.broadcast_to(self._slopes, (len(self._slopes), *shocks.shape))
        at = self._scoring.estimates(shocks, np.ones_like(shocks), slopes, self._curvature)
        shapes = self._distribution.bounded(at.params[:, sum(self._scoring.sizes) :])
        normals = self._distribution.normal_scores(at.z, reciprocal_first(shapes))
        return Sample(at.z[..., None], normal_scores=normals[..., None])
