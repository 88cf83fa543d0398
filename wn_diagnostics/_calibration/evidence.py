"""The cheap facts about a sample on which the trust rules rest. Each is computed on demand."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._numerics.clustering import clustering, garch_score
from .._numerics.linalg import Array, column_squares, standardize
from .._numerics.recursion import companion

if TYPE_CHECKING:
    from .._residuals import Residuals

# Below this bound on their size, the roots need not be found one by one.
SMALL_ROOT = 0.75


class Evidence:
    def __init__(
        self, record: "Residuals", values: Array, observed: Array | None, nlags: int
    ) -> None:
        self._values, self._observed, self._coefs = values, observed, record._facts.coefs
        self.n, self.p = values.shape
        self.nlags = nlags
        self.model_df = record.model_df
        self.order = max(record._facts.order, -(-record.model_df // self.p**2))
        regressors: Any = record.regressors
        shared = regressors is not None and regressors.ndim == 2
        self.spent = max(record.model_df / self.p, regressors.shape[1] - 1 if shared else 0)
        """Coefficients in each equation, apart from a constant."""
        volatility = record._facts.variance_gradient is not None and record._facts.fitted
        self.quasi_likelihood = volatility and record._facts.distribution == "Normal"
        """Whether a volatility model was estimated by the normal likelihood."""

    @cached_property
    def standardized(self) -> Array:
        return standardize(self._values, self._observed)

    @cached_property
    def _clustering(self) -> tuple[float, float]:
        return clustering(self.standardized)

    @property
    def common(self) -> float:
        """Z-score for volatility clustering that the series share."""
        return self._clustering[0]

    @property
    def own(self) -> float:
        """Z-score for each series' own volatility clustering."""
        return self._clustering[1]

    @cached_property
    def garch(self) -> float:
        """Z-score for a GARCH effect in the rows' sums of squares."""
        return garch_score(self.standardized)

    @cached_property
    def kurtosis(self) -> float:
        """The series' average excess kurtosis."""
        rows = self.n if self._observed is None else self._observed.sum(0)
        return float(np.mean(column_squares(np.square(self.standardized)) / rows) - 3)

    @cached_property
    def _quantiles(self) -> Array:
        """The 1%, 50% and 99% points of each standardized series."""
        x, levels = self.standardized, [0.01, 0.5, 0.99]
        if self._observed is None:
            return np.quantile(x, levels, 0)
        return np.nanquantile(np.where(self._observed, x, np.nan), levels, 0)

    @property
    def squared_skew(self) -> float:
        """The series' average of (mean - median)^2 / variance."""
        return float(np.mean(self._quantiles[1] ** 2))

    @cached_property
    def balance(self) -> float:
        """The least ratio, over the series, of the summed distances below and above the median.

        It is 1 for symmetric data, and 0 when half the values of a series are its smallest
        or its largest, as with rare events. The outer 1% on each side is clipped.
        """
        low, median, high = self._quantiles
        rows = True if self._observed is None else self._observed
        sides = [
            np.sum(np.clip(self.standardized, *ends) - median, 0, where=rows)
            for ends in [(low, median), (median, high)]
        ]
        short, long = np.sort(np.abs(sides), 0)
        return float(np.min(short / np.where(long > 0, long, 1)))

    @cached_property
    def _roots(self) -> Array:
        if self._coefs is None or not self._coefs.size:
            return np.zeros(1)
        sd = np.sqrt(column_squares(self._values)[0])
        matrix = companion(self._coefs * np.resize(sd, len(self._coefs))[:, None] / sd)
        if len(matrix) > 16:
            with np.errstate(all="ignore"):
                bound = np.linalg.norm(np.linalg.matrix_power(matrix, 32)) ** (1 / 32)
            if bound < SMALL_ROOT and self.nlags >= self.order + 8:
                return np.array([bound])
        return np.linalg.eigvals(matrix)

    @property
    def root(self) -> float:
        """The largest modulus among the fitted autoregression's roots; 0 if there is none."""
        return float(np.abs(self._roots).max())

    @property
    def leak(self) -> float:
        """About how many of the model's degrees of freedom lie beyond the lags tested."""
        power = 2 * max(self.nlags - self.order + 1, 1)
        return float(self.p * np.sum(np.minimum(np.abs(self._roots), 1) ** power))
