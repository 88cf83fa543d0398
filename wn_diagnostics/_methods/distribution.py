"""Tests of a volatility model's error distribution, based on the probability integral transform."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core import Residuals, part_of
from .._engine.plan import Lags, Needs, Null, Outcome, Plan, Trait, rules
from .._numerics.likelihood import autoregression_ratio, censored_ratio
from .._numerics.linalg import Array, Sample, transpose
from .._tables.dates import axis_of
from .._utility.checks import check_between, check_int
from .._utility.citations import cites
from .._utility.exceptions import UnsupportedInputError
from .base import WhitenessTest

# A result stores at most this many points of its QQ plot, however long the sample is.
QQ_POINTS = 400
# The textbook rule for a chi-square approximation: at least five expected observations per class.
FEWEST_EXPECTED = 5
# Estimation uses up a few degrees of freedom of Pearson's test, which matters below this many bins.
FEW_BINS = 10
# The minimum number of observations.
MIN_NOBS = 5
# The value at risk test multiplies each bootstrap statistic by 1 plus or minus this number, to
# break ties with the observed one. It exceeds `draws.TIE`, within which statistics count as equal.
TIE_BREAK = 1e-4

ESTIMATED = rules.Rule(
    lambda e: e.record.model.fitted,
    "the test ignores that the model was estimated" + rules.CONSERVATIVE,
)


def _normal_scores(sample: Sample) -> Array:
    """The normal quantiles of the probability integral transforms, shape (..., p, n)."""
    assert sample.normal_scores is not None
    return transpose(sample.normal_scores)


def _nan_where_failed(statistic: Array, normals: Array) -> Array:
    """Set the statistic to NaN for the bootstrap replications whose re-estimation failed.

    Their normal scores are NaN, but a statistic that is based on counts would still be finite.
    """
    return np.where(np.isfinite(normals[..., 0]), statistic, np.nan)


def berkowitz(sample: Sample, nlags: int) -> Array:
    normals = _normal_scores(sample)
    ratios = [autoregression_ratio(normals, order) for order in range(1, nlags + 1)]
    return np.stack(ratios, -2)


def berkowitz_tail(sample: Sample, tail: float) -> Array:
    return censored_ratio(_normal_scores(sample), special.ndtri(tail))[..., None, :]


def pearson(sample: Sample, bins: int) -> Array:
    normals = _normal_scores(sample)
    n = normals.shape[-1]
    edges = special.ndtri(np.arange(1, bins) / bins)
    bin_numbers = np.searchsorted(edges, normals.reshape(-1, n))
    # Offsetting each series' bin numbers lets one call of bincount count them all.
    offsets = bins * np.arange(len(bin_numbers))[:, None]
    counts = np.bincount((bin_numbers + offsets).ravel(), minlength=bins * len(bin_numbers))
    counts = counts.reshape(*normals.shape[:-1], bins)
    expected = n / bins
    statistic = np.sum((counts - expected) ** 2, -1) / expected
    return _nan_where_failed(statistic, normals)[..., None, :]


def _log_likelihood(hits: Array, nobs: Array | int, rate: float | None = None) -> Array:
    """The Bernoulli log likelihood of the exceedances at this rate, by default the observed one."""
    share = hits / np.maximum(nobs, 1) if rate is None else rate
    return special.xlogy(hits, share) + special.xlog1py(nobs - hits, -share)


class _Coverage(NamedTuple):
    """Each series' number of exceedances (hits), and the two likelihood ratio statistics."""

    hits: Array
    kupiec: Array
    independence: Array


def _coverage(sample: Sample, level: float) -> _Coverage:
    normals = _normal_scores(sample)
    n = normals.shape[-1]
    is_hit = normals < special.ndtri(level)
    hits = is_hit.sum(-1)
    kupiec = 2 * (_log_likelihood(hits, n) - _log_likelihood(hits, n, level))

    nobs_after_hit = is_hit[..., :-1].sum(-1)
    later_hits = is_hit[..., 1:].sum(-1)
    repeats = np.sum(is_hit[..., 1:] & is_hit[..., :-1], -1)
    after_hit = _log_likelihood(repeats, nobs_after_hit)
    after_miss = _log_likelihood(later_hits - repeats, n - 1 - nobs_after_hit)
    pooled = _log_likelihood(later_hits, n - 1)
    independence = np.maximum(2 * (after_hit + after_miss - pooled), 0)
    return _Coverage(hits, _nan_where_failed(kupiec, normals), independence)


def value_at_risk(sample: Sample, level: float) -> Array:
    coverage = _coverage(sample, level)
    statistic = coverage.kupiec + coverage.independence
    if sample.values.ndim > 2:
        # The statistic is discrete, so replications often tie with it. A random sign breaks the
        # ties.
        coin = np.sign(_normal_scores(sample)[..., 0])
        statistic *= 1 + TIE_BREAK * coin
    return statistic[..., None, :]


def _most_significant_series(outcome: Outcome) -> int:
    by_series = outcome.tables.get("by_series")
    return 0 if by_series is None else int(np.argmax(by_series["statistic"]))


def qq(residuals: Residuals, j: int, normal: bool) -> dict[str, Any]:
    """The QQ plot of one series, against the normal or the fitted distribution.

    Both axes are in the series' own standard deviations, as in the output of `diagnose`.
    """
    values = np.sort(residuals.values[~np.isnan(residuals.values[:, j]), j])
    n = len(values)
    # Spacing the points evenly in normal quantiles keeps every observation in the tails.
    largest_quantile = special.ndtri(1 - 0.5 / n)
    spaced = special.ndtr(np.linspace(-1, 1, QQ_POINTS) * largest_quantile)
    shown = np.unique((spaced * n).astype(int))
    levels = (shown + 0.5) / n
    fitted = None if normal else residuals.model.estimator.quantiles(levels)
    mean = values.mean()
    sd = values.std()
    return {
        "expected": special.ndtri(levels) if fitted is None else (fitted[:, j] - mean) / sd,
        "observed": (values[shown] - mean) / sd,
        "name": residuals.names[j],
        "distribution": "normal" if fitted is None else "fitted",
    }


def add_qq(outcome: Outcome, residuals: Residuals) -> None:
    outcome.arrays["qq"] = qq(residuals, _most_significant_series(outcome), normal=False)


def add_risk_plot(outcome: Outcome, residuals: Residuals, level: float) -> None:
    """Add the returns and value at risk of the series with the largest statistic, if available."""
    j = _most_significant_series(outcome)
    moments = part_of(residuals, "location_and_scale")
    quantile = residuals.model.estimator.quantiles(np.array([level]))
    if moments is None or quantile is None:
        return
    mean, sd = moments[..., j]
    outcome.arrays["risk"] = {
        "rows": axis_of(residuals.index),
        "returns": mean + sd * residuals.values[:, j],
        "bound": mean + sd * quantile[0, j],
        "name": residuals.names[j],
        "level": level,
    }


def _add_coverage(outcome: Outcome, residuals: Residuals, level: float) -> None:
    """Add the details, the note and the plots of the value at risk test to the outcome."""
    n, p = residuals.values.shape
    sample = Sample(residuals.values, normal_scores=part_of(residuals, "normal_scores"))
    coverage = _coverage(sample, level)
    by_series = {
        "hits": coverage.hits,
        "expected_hits": np.full(p, n * level),
        "kupiec_statistic": coverage.kupiec,
        "kupiec_pvalue": special.chdtrc(1, coverage.kupiec),
        "independence_statistic": coverage.independence,
        "independence_pvalue": special.chdtrc(1, coverage.independence),
    }
    for name, values in by_series.items():
        outcome.details[name] = values if p > 1 else values.item()
    j = _most_significant_series(outcome)
    outcome.notes.append(
        f"The series {residuals.names[j]} exceeds its value at risk {coverage.hits[j]} times, "
        f"against {n * level:.1f} expected under H0."
    )
    add_qq(outcome, residuals)
    add_risk_plot(outcome, residuals, level)


def distribution_plan(
    method: str,
    residuals: Residuals,
    title: str,
    statistic: Any,
    rows: int,
    any_order: bool = True,
    **more: Any,
) -> Plan:
    """The plan of a test of the fitted distribution. `rows` is the minimum sample size.

    `any_order` says that the statistic ignores the order of the observations. `more` goes to
    `Plan`.
    """
    if part_of(residuals, "normal_scores") is None:
        raise UnsupportedInputError(
            f"{method!r} needs a fitted distribution: a fit from the arch package, or a list of "
            "such fits. For other residuals, test normality with 'doornik_hansen'."
        )
    needs = Needs(rows, normal_scores=True, otherwise="Use a longer sample", any_order=any_order)
    finish = partial(add_qq, residuals=residuals)
    plan = Plan(title, Null.DISTRIBUTION, statistic, (), needs=needs, lags=Lags(0), finish=finish)
    return replace(plan, **more)


@cites("Berkowitz (2001)")
class BerkowitzTest(WhitenessTest):
    r"""Berkowitz's test of the null hypothesis that the errors have the fitted distribution.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `data` is an arch fit or a list or dict of them. `nlags` defaults to 1.
    tail : float, optional
        Test only the lowest share `tail` of the distribution. There are then no lags.

    Raises
    ------
    UnsupportedInputError
        If `data` has no fitted distribution: it is not an arch fit or a list or dict of them.
    OptionError
        If `tail` is not strictly between 0 and 1.

    See Also
    --------
    PearsonTest : Compares the whole shape of the distribution.
    ValueAtRiskTest : Counts the returns beyond one quantile.

    Notes
    -----
    Let :math:`z_t` be the standardized residual, :math:`F` its fitted distribution function, and
    :math:`\Phi` the standard normal one. Under the null, the :math:`x_t = \Phi^{-1}(F(z_t))` are
    independent and standard normal. The statistic is the exact likelihood ratio against a Gaussian
    AR(:math:`K`) with any mean and variance, where :math:`K` is `nlags`. It is asymptotically
    :math:`\chi^2(K + 2)`.

    With `tail`, the values of :math:`x_t` above the `tail` quantile of :math:`\Phi` are censored.
    The alternative is a normal distribution with any mean and variance, and the statistic is
    asymptotically :math:`\chi^2(2)`.

    Examples
    --------
    A GARCH(1,1) with normal errors misses the lower tail of S&P 500 returns. The call warns
    that the chi-square ignores estimation, which makes it reject too seldom.

    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns).fit(disp="off")
    >>> wn.BerkowitzTest(fit, tail=0.05).run().conclusion
    'reject'
    """

    method = "berkowitz"
    _traits = (Trait.QQ,)
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, tail: float | None = None, **common: Any
    ) -> None:
        self._tail = None if tail is None else check_between("tail", tail, 0, 1)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        tail = self._tail
        if tail is None:
            return distribution_plan(
                self.method,
                record,
                "Berkowitz test",
                partial(berkowitz, nlags=nlags),
                rows=3 * nlags + MIN_NOBS,
                any_order=False,
                rules=(ESTIMATED,),
                df=lambda lags: lags[:, None] + 2,
                lags=Lags(1),
            )
        thin_tail = rules.Rule(
            lambda e: e.n * tail < FEWEST_EXPECTED,
            "fewer than five observations are expected in the tail",
        )
        return distribution_plan(
            self.method,
            record,
            f"Berkowitz test of the lowest {100 * tail:g}%",
            partial(berkowitz_tail, tail=tail),
            rows=MIN_NOBS,
            rules=(ESTIMATED, thin_tail),
            df=lambda _: np.full((1, 1), 2),
        )


@cites("Pearson (1900)", "Vlaar and Palm (1993)")
class PearsonTest(WhitenessTest):
    r"""Pearson's test of the null hypothesis that the errors have the fitted distribution.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is an arch fit or a list or dict of them. The test has no lags.
    bins : int, default 20
        The number :math:`G` of bins, which the fitted distribution makes equally likely.

    Raises
    ------
    UnsupportedInputError
        If `data` has no fitted distribution: it is not an arch fit or a list or dict of them.
    InsufficientDataError
        If there are fewer observations than bins.
    OptionError
        If `bins` is not an integer of at least 2.

    See Also
    --------
    BerkowitzTest : Tests the mean, variance and dynamics of the transformed errors, or one tail.
    DoornikHansenTest : Tests normality, for any residuals.

    Notes
    -----
    With :math:`N_i` of the :math:`n` standardized residuals in bin :math:`i`,

    .. math:: X^2 = \sum_i (N_i - n / G)^2 / (n / G) \sim \chi^2(G - 1).

    Estimated parameters make the chi-square p-value slightly conservative. The bootstrap allows for
    them.

    Examples
    --------
    The errors of S&P 500 returns are not normal.

    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns).fit(disp="off")
    >>> result = wn.PearsonTest(fit, bins=30).run()
    >>> result.df, result.conclusion
    (29, 'reject')
    """

    method = "pearson"
    _traits = (Trait.QQ,)
    aliases = ("goodness_of_fit", "gof")
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, bins: int = 20, **common: Any
    ) -> None:
        self._bins = check_int("bins", bins, 2)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        bins = self._bins
        thin_bins = rules.Rule(
            lambda e: e.n < FEWEST_EXPECTED * bins,
            "fewer than five observations are expected in each bin",
        )
        return distribution_plan(
            self.method,
            record,
            f"Pearson goodness-of-fit test ({bins} bins)",
            partial(pearson, bins=bins),
            rows=bins,
            rules=(thin_bins, ESTIMATED) if bins < FEW_BINS else (thin_bins,),
            df=lambda _: np.full((1, 1), bins - 1),
        )


@cites("Christoffersen (1998)", "Kupiec (1995)")
class ValueAtRiskTest(WhitenessTest):
    r"""Christoffersen's test of the null hypothesis that the value at risk has the right coverage.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is an arch fit or a list or dict of them. The test has no lags.
    level : float, default 0.01
        The value at risk is this quantile of the fitted distribution. A return below it is an
        exceedance, or hit.

    Raises
    ------
    UnsupportedInputError
        If `data` has no fitted distribution: it is not an arch fit or a list or dict of them.
    OptionError
        If `level` is not strictly between 0 and 1.

    See Also
    --------
    BerkowitzTest : With `tail`, also tests how far the returns fall beyond the quantile.

    Notes
    -----
    The statistic is the sum of two likelihood ratios, each :math:`\chi^2(1)`. Kupiec's tests that
    hits occur at the rate `level` (unconditional coverage). The other tests that the probability of
    a hit does not depend on whether the previous observation was one (independence).

    `details` holds ``hits``, ``expected_hits``, ``kupiec_statistic``, ``kupiec_pvalue``,
    ``independence_statistic`` and ``independence_pvalue``. These two p-values always come from
    the chi-square. For several fits, each entry has a value for each series.

    Examples
    --------
    With normal errors, the 1% value at risk of the S&P 500 is exceeded too often.

    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns).fit(disp="off")
    >>> result = wn.ValueAtRiskTest(fit, level=0.01).run()
    >>> result.conclusion
    'reject'
    >>> result.details["hits"] > 1.5 * result.details["expected_hits"]
    True
    """

    method = "value_at_risk"
    _traits = (Trait.QQ, Trait.RISK)
    aliases = ("kupiec", "christoffersen", "conditional_coverage", "var_backtest")
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, level: float = 0.01, **common: Any
    ) -> None:
        self._level = check_between("level", level, 0, 1)
        super().__init__(data, nlags, **common)

    @staticmethod
    def _part_label(part: str, n_series: int) -> str | None:
        labels = {
            "kupiec": "number of exceedances (kupiec)",
            "independence": "clustering of exceedances (independence)",
        }
        return labels.get(part, part)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        level = self._level
        few_hits = rules.Rule(
            lambda e: e.n * min(level, 1 - level) < FEWEST_EXPECTED,
            "fewer than five exceedances of the value at risk are expected",
        )
        return distribution_plan(
            self.method,
            record,
            f"Conditional coverage of the {100 * level:g}% value at risk",
            partial(value_at_risk, level=level),
            rows=MIN_NOBS,
            any_order=False,
            null=Null.COVERAGE,
            rules=(few_hits, rules.ESTIMATED_VOLATILITY),
            df=lambda _: np.full((1, 1), 2),
            finish=partial(_add_coverage, residuals=record, level=level),
        )
