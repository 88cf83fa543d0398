"""Computes, on demand, the descriptive statistics that the warning rules use."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from ..._core import (
    Residuals,
    cached,
    exog_per_equation,
    filled,
    observed_cells,
    regressors_of,
    shares_regressors,
)
from ..._numerics.clustering import clustering, garch_score
from ..._numerics.linalg import Array, column_basis, column_squares, standardize
from ..._numerics.recursion import companion

# If an upper bound on the moduli of the autoregressive roots is below this, the bound is used and
# the roots themselves are not computed.
SMALL_ROOT = 0.75
# Under a unit root, n (1 - root) of an autoregression with a constant is below 14 in 95% of
# samples (Dickey and Fuller's table), so the data cannot tell such a root from one.
UNIT_ROOT_MARGIN = 14
# In a very short sample, 1 - UNIT_ROOT_MARGIN / n is far below one. A root below this value is
# therefore never treated as a unit root.
LEAST_UNIT_ROOT = 0.8
# Above this z statistic, volatility clustering is treated as certain.
CLEAR_CLUSTERING = 3
# The eigenvalues of a companion matrix A with more than QUICK_MATRIX rows are slow to compute.
# Their moduli are first bounded by ||A^k||^(1/k) with k = BOUNDING_POWER (Gelfand's formula).
QUICK_MATRIX = 16
BOUNDING_POWER = 32
# The bound replaces the roots only if the lags tested exceed the model's order by at least this
# many, by which time the effect of small roots has died out.
DECAY_LAGS = 8


@cached
def standardized(residuals: Residuals) -> Array:
    return standardize(filled(residuals), observed_cells(residuals))


@cached
def unexplained_shares(residuals: Residuals) -> Array:
    """The share of each column's variance that earlier columns do not explain."""
    x = standardized(residuals)
    gram = x.T @ x
    scale = np.sqrt(np.diag(gram))
    try:
        return np.diag(np.linalg.cholesky(gram / scale / scale[:, None])) ** 2
    except np.linalg.LinAlgError:
        return np.diag(np.linalg.qr(x / scale, mode="r")) ** 2


@cached
def _clustering(residuals: Residuals) -> tuple[float, float]:
    return clustering(standardized(residuals))


@cached
def _quantiles(residuals: Residuals) -> Array:
    """The 1%, 50% and 99% points of each standardized series."""
    x = standardized(residuals)
    observed = observed_cells(residuals)
    levels = [0.01, 0.5, 0.99]
    if observed is None:
        return np.quantile(x, levels, 0)
    return np.nanquantile(np.where(observed, x, np.nan), levels, 0)


@dataclass
class Evidence:
    """The facts about a sample and its model from which a `Rule` decides whether to warn.

    The engine creates it and passes it to each rule. The properties are computed on first use.

    Attributes
    ----------
    record : Residuals
        The residuals that are tested.
    n, p : int
        The numbers of observations and of series.
    nlags : int
        The number of lags tested.
    model_df : int
        The number of estimated AR and MA coefficients in all equations.
    order : int
        The lag order of the model.
    n_exog : int
        The number of exogenous regressors in each equation, without the constant.
    coefs_per_equation : float
        ``model_df / p + n_exog``.
    normal_volatility_fit : bool
        Whether the model is a volatility model that was estimated with a normal likelihood.
    calibration : str
        The resampling scheme, such as "wild". It is empty for an asymptotic p-value.
    refitted : bool
        Whether the bootstrap allowed for the estimation of the model.

    See Also
    --------
    Rule : Receives it.

    Examples
    --------
    >>> residuals = wn.get_residuals(np.random.default_rng(0).standard_t(3, (500, 2)))
    >>> evidence = wn.extend.Evidence(residuals, nlags=5)
    >>> evidence.n, evidence.p, evidence.kurtosis > 1
    (500, 2, True)
    """

    record: Residuals
    nlags: int = 1
    calibration: str = ""
    refitted: bool = False

    def __post_init__(self) -> None:
        model = self.record.model
        self.n, self.p = self.record.values.shape
        self.model_df = self.record.model_df
        self.order = max(model.order, ceil(self.model_df / self.p**2))
        self.n_exog = exog_per_equation(self.record)
        # A constant is left out, because every test removes the mean anyway.
        self.coefs_per_equation = self.model_df / self.p + self.n_exog
        self.normal_volatility_fit = (
            model.has_variance and model.fitted and model.distribution == "Normal"
        )

    @property
    def n_coefs(self) -> int:
        """The number of coefficients in all mean equations, as far as they are known."""
        regressors = self.record.regressors
        if regressors is not None and regressors.ndim == 2:
            return max(self.p * regressors.shape[1], self.model_df)
        return self.model_df + self.p * self.n_exog

    @cached_property
    def regressor_shift(self) -> float:
        """The bias that the regressors cause in one series' portmanteau statistic.

        With Q an orthonormal basis of d regressors and L the lag operator, the residuals'
        correlation at lag k has the mean -tr(Q' L^k Q) / (n - d). That is far from zero for
        trends, waves and persistent series. The bias is n times the sum of its squares.
        """
        if not self.n_exog:
            return 0.0
        design = (
            regressors_of(self.record) if self.p == 1 or shares_regressors(self.record) else None
        )
        if design is None:
            # Regressors that are not available are assumed to be perfectly correlated at lag 1.
            return self.n_exog**2 / self.n
        basis = column_basis(design.reshape(self.n, -1))
        lags = np.arange(1, min(max(self.nlags, 1), self.n - 1) + 1)
        traces = np.array([np.einsum("td,td", basis[k:], basis[:-k]) for k in lags])
        # If the regressors include lags 1 to q of the series, lagging them by k periods reproduces
        # q - k of them, which adds to the trace. Subtract this part, because model_df already
        # corrects the test for it.
        own = np.maximum(self.model_df / self.p - self.p * lags, 0)
        traces -= np.clip(traces, 0, own)
        return float(self.n * np.sum(traces**2) / max(self.n - basis.shape[1], 1) ** 2)

    @property
    def shared_clustering(self) -> float:
        """The z statistic for volatility clustering that is common to the series."""
        return _clustering(self.record)[0]

    @property
    def clustering(self) -> float:
        """The larger of the z statistics for common and for series-specific clustering."""
        return max(_clustering(self.record))

    @cached_property
    def garch(self) -> float:
        """The z statistic for a GARCH effect in the sum of the squared residuals of all series."""
        return garch_score(standardized(self.record))

    @property
    def changes(self) -> str:
        """The verb for a message about the variance: "changes" if clearly so, or "may change"."""
        return "changes" if max(self.clustering, self.garch) > CLEAR_CLUSTERING else "may change"

    @cached_property
    def kurtosis(self) -> float:
        """The series' average excess kurtosis."""
        observed = observed_cells(self.record)
        rows = self.n if observed is None else observed.sum(0)
        return float(np.mean(column_squares(np.square(standardized(self.record))) / rows) - 3)

    @property
    def squared_skew(self) -> float:
        """The series' average of (mean - median)^2 / variance."""
        return float(np.mean(_quantiles(self.record)[1] ** 2))

    @property
    def usual_rows(self) -> float:
        """The harmonic mean, over the series, of their numbers of observed values."""
        observed = observed_cells(self.record)
        return self.n if observed is None else float(1 / np.mean(1 / observed.sum(0)))

    @cached_property
    def balance(self) -> float:
        """A measure of symmetry between 0 and 1, for the least symmetric series.

        It is the smaller ratio of the summed distances below and above the median.
        It is 1 for symmetric data, and 0 when half the values of a series are its smallest
        or its largest, as with rare events. The outer 1% on each side is clipped.
        """
        low, median, high = _quantiles(self.record)
        rows = ~np.isnan(self.record.values)
        sides = [
            np.sum(np.clip(standardized(self.record), *ends) - median, 0, where=rows)
            for ends in [(low, median), (median, high)]
        ]
        short, long = np.sort(np.abs(sides), 0)
        return float(np.min(short / np.where(long > 0, long, 1)))

    @cached_property
    def _roots(self) -> Array:
        coefs = self.record.model.coefs
        if coefs is None or not coefs.size:
            return np.zeros(1)
        sd = np.sqrt(column_squares(filled(self.record))[0])
        matrix = companion(coefs * np.resize(sd, len(coefs))[:, None] / sd)
        if len(matrix) > QUICK_MATRIX:
            with np.errstate(all="ignore"):
                power = np.linalg.matrix_power(matrix, BOUNDING_POWER)
                bound = np.linalg.norm(power) ** (1 / BOUNDING_POWER)
            if bound < SMALL_ROOT and self.nlags >= self.order + DECAY_LAGS:
                return np.array([bound])
        return np.linalg.eigvals(matrix)

    @property
    def root(self) -> float:
        """The largest modulus among the fitted autoregression's roots; 0 if there is none."""
        return float(np.abs(self._roots).max())

    @property
    def near_unit_root(self) -> bool:
        """Whether the sample is too short to tell the largest root from one, or it exceeds one."""
        return self.root > max(1 - UNIT_ROOT_MARGIN / self.n, LEAST_UNIT_ROOT)

    @property
    def real_root(self) -> float:
        """The largest real part of the roots. Unlike `root`, it can be small for a cycle."""
        return float(self._roots.real.max())

    @property
    def df_beyond_lags(self) -> float:
        """About how many of the model's degrees of freedom lie beyond the lags tested."""
        power = 2 * max(self.nlags - self.order + 1, 1)
        return float(self.p * np.sum(np.minimum(np.abs(self._roots), 1) ** power))
