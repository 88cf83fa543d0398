"""Ling, Tsay and Yang's tests of autocorrelation in the norm of the residual vector."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import Any, ClassVar

import numpy as np

from .._core import Residuals, filled, observed_cells
from .._engine.plan import Needs, Null, Outcome, Plan, Trait, rules
from .._numerics.lagged import autocorrelations, ljung_box
from .._numerics.linalg import Array, Sample, varying
from .._numerics.ties import ranks
from .._utility.checks import check_between, check_bool, check_choice
from .._utility.citations import cites
from .._utility.exceptions import DataError
from .base import WhitenessTest, titled
from .each_series import weighted_gamma
from .ties import NEAR_TIES, with_ties_restored

# The norms are computed for this many values at a time, which bounds the temporary memory.
CHUNK_NUMBERS = 2**18
# A longer series is thinned to this many points for a plot, so that a stored result stays small.
MAX_PLOTTED = 20_000
# If the range of the norms is below this share of the largest, they are numerically constant.
CONSTANT_TOLERANCE = 1e-12
# The norm is defined only for complete observations. The test requires this share of them.
SMALLEST_COMPLETE_SHARE = 0.25


def _log1p(x: Array) -> Array:
    return np.log1p(np.abs(x))


def _power(x: Array, exponent: float) -> Array:
    return np.abs(x) ** exponent


def _column_sd(sample: Sample, chunks: list[slice]) -> Array:
    x = sample.values
    if sample.observed is not None:
        return np.std(x, -2, keepdims=True, where=sample.observed)
    mean = x.mean(-2, keepdims=True)
    squares = sum(((x[..., rows, :] - mean) ** 2).sum(-2, keepdims=True) for rows in chunks)
    return np.sqrt(squares / (x.shape[-2] - 1))


def _transformed(block: Array, transform: Callable[[Array], Array]) -> Array:
    # The user's function gets a copy, since it may work in place.
    values = np.asarray(transform(block.copy()), dtype=float)
    # Only the observed data must be finite: a bootstrap sample is NaN if its re-estimation failed.
    is_data = block.ndim == 2
    if values.shape != block.shape or (is_data and not np.isfinite(values).all()):
        raise DataError("transform must map an array to finite values of the same shape.")
    return values


def row_norms(
    sample: Sample, standardize: bool, transform: Callable[[Array], Array] | None, order: float
) -> Array:
    """The norm of each observation, shape (..., n), computed in chunks to save memory."""
    x = sample.values
    n, p = x.shape[-2:]
    step = max(1, CHUNK_NUMBERS // p)
    chunks = [slice(start, start + step) for start in range(0, n, step)]
    sd = _column_sd(sample, chunks) if standardize else None
    norms = np.empty(x.shape[:-1])
    for rows in chunks:
        block = x[..., rows, :]
        if sd is not None:
            block = block / sd
        if transform is not None:
            block = _transformed(block, transform)
        norms[..., rows] = np.linalg.norm(block, order, axis=-1) / p ** (1 / order)
    return norms


def _correlations(norms: Array, observed: Array | None, nlags: int, rank: bool) -> Array:
    # An observation with a missing value is left out, because its norm is not comparable.
    complete = None if observed is None else np.asarray(observed.all(1, keepdims=True))
    norms = varying(norms[..., None], CONSTANT_TOLERANCE)[..., 0]
    if rank:
        if complete is not None:
            # Give the incomplete observations the lowest ranks, so that the ranks of the complete
            # ones are consecutive.
            norms = np.where(complete[:, 0], norms, -1)
        norms = ranks(norms, axis=-1)
    return autocorrelations(norms[..., None], nlags, complete)[..., 0]


def norm_statistic(
    norms: Callable[[Sample], Array], nlags: int, rank: bool, weighted: bool, sample: Sample
) -> Array:
    r = _correlations(norms(sample), sample.observed, nlags, rank)
    n = sample.values.shape[-2]
    return ljung_box(r[..., None], n, weighted)[..., 0] if weighted else n * np.cumsum(r**2, -1)


@cites("Ling, Tsay and Yang (2019)")
class NormTest(WhitenessTest):
    r"""Norm test of the null hypothesis that the observations are independent.

    It detects serial correlation and ARCH alike, for any number of series.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. With missing values, only complete observations are used.
    weighted : bool, default False
        Use the statistic :math:`W`, whose weights decline linearly with the lag.
    standardize : bool, default False
        Divide each series by its standard deviation first. Without it the result depends
        on the series' units.
    transform : "log1p", float or callable, optional
        Apply log(1 + abs(x)), a power of abs(x), or an elementwise function first.
    ord : float, default 1
        The order of the norm; ``numpy.inf`` for the largest entry.

    Raises
    ------
    InsufficientDataError
        If there are too few observations for `nlags`.
    DataError
        If under a quarter of the observations are complete, or `transform` does not return finite
        values of the same shape.
    SingularCovarianceError
        If all observations have the same norm.

    See Also
    --------
    NormRankTest : The same test on ranks, for heavy tails.
    LingLiTest : Tests for ARCH in the squared norm of the whitened residuals.

    Notes
    -----
    Each of the :math:`n` observations is reduced to its norm, by default the mean absolute value of
    the residuals (which are not demeaned). With :math:`r_k` the lag-:math:`k` autocorrelation of
    the norms and :math:`K` = `nlags`,

    .. math:: T = n \sum_{k=1}^K r_k^2, \quad
              W = n (n + 2) \sum_{k=1}^K \frac{K - k + 1}{K} \frac{r_k^2}{n - k}.

    :math:`T` is compared with a chi-square on :math:`K` degrees of freedom, and :math:`W`
    with the gamma distribution that has its mean and variance.

    Examples
    --------
    The residuals of a VAR(2) of US growth rates are not independent.

    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> growth = 100 * np.log(levels).diff().iloc[1:]
    >>> fit = sm.tsa.VAR(growth).fit(2)
    >>> result = wn.NormTest(fit, nlags=5).run()
    >>> round(result.statistic, 3), result.conclusion
    (25.922, 'reject')
    """

    method = "norm"
    _traits: ClassVar[tuple[Trait, ...]] = (Trait.GAPS, Trait.NORMS)
    _rank: ClassVar[bool] = False

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        weighted: bool = False,
        standardize: bool = False,
        transform: str | float | Callable[[Array], Array] | None = None,
        ord: float = 1,
        **common: Any,
    ) -> None:
        self._weighted = check_bool("weighted", weighted)
        function: Callable[[Array], Array] | None
        if isinstance(transform, str):
            check_choice("transform", transform, ("log1p",))
            function = _log1p
        elif transform is None or callable(transform):
            function = transform
        else:
            function = partial(_power, exponent=check_between("transform", transform, 0))
        self._norms = partial(
            row_norms,
            standardize=check_bool("standardize", standardize),
            transform=function,
            order=ord if ord == np.inf else check_between("ord", ord, 0),
        )
        super().__init__(data, nlags, **common)
        if self._rank:
            self._record = with_ties_restored(self._record)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n = len(record.values)
        observed = observed_cells(record)
        complete = None if observed is None else observed.all(1)
        if complete is not None and complete.sum() < SMALLEST_COMPLETE_SHARE * n:
            raise DataError(
                f"Only {complete.sum()} of {n} observations are complete, and this test cannot "
                "use an observation with a missing value. Drop the series with the most missing "
                "values, or use method='adaptive'."
            )

        def finish(outcome: Outcome) -> None:
            norms = self._norms(Sample(filled(record), observed))
            r = _correlations(norms, observed, nlags, self._rank)
            if complete is not None:
                norms = np.where(complete, norms, np.nan)
            step = ceil(n / MAX_PLOTTED)
            outcome.arrays.update(
                norms=norms[::step].copy(), step=step, autocorrelations=r, of_ranks=self._rank
            )

        noisy_volatility = rules.heavy_tails(
            lambda e: (self._rank or e.p > 1) and rules.NOISY_VOLATILITY.fires(e)
        )
        title = "Ling-Tsay-Yang norm-rank test" if self._rank else "Ling-Tsay-Yang norm test"
        return Plan(
            titled(
                title, weighted=self._weighted, standardized=self._norms.keywords["standardize"]
            ),
            Null.INDEPENDENCE,
            partial(norm_statistic, self._norms, nlags, self._rank, self._weighted),
            (rules.LEVERAGE, noisy_volatility, *(NEAR_TIES if self._rank else ())),
            df=lambda lags: lags,
            reference=weighted_gamma if self._weighted else None,
            needs=Needs(gaps=True),
            finish=finish,
        )


@cites("Ling, Tsay and Yang (2019)")
class NormRankTest(NormTest):
    r"""Norm-rank test of the null hypothesis that the observations are independent.

    The test needs no finite moments, so it suits heavy tails. It works for any number of series.

    Parameters
    ----------
    data, nlags, weighted, standardize, transform, ord, **common
        See `NormTest`.

    Raises
    ------
    InsufficientDataError
        If there are too few observations for `nlags`.
    DataError
        If under a quarter of the observations are complete, or `transform` does not return finite
        values of the same shape.
    SingularCovarianceError
        If all observations have the same norm.

    See Also
    --------
    NormTest : The same test on the norms themselves.
    RankMaxTest : A rank test of serial correlation alone.

    Notes
    -----
    The statistics are those of `NormTest`, computed from the ranks of the norms. Ties get their
    average rank.

    Examples
    --------
    The residuals of a VAR(2) of US growth rates are not independent.

    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> growth = 100 * np.log(levels).diff().iloc[1:]
    >>> fit = sm.tsa.VAR(growth).fit(2)
    >>> result = wn.NormRankTest(fit, nlags=5, weighted=True).run()
    >>> round(result.statistic, 3), result.conclusion
    (18.291, 'reject')
    """

    method = "norm_rank"
    _traits = (Trait.GAPS, Trait.ANY_SHAPE, Trait.NORMS)
    _rank = True
