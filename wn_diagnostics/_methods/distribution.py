"""Tests of a volatility model's distribution, through its probability transform."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._checks import check_between, check_int
from .._exceptions import UnsupportedInputError
from .._numerics.likelihood import autoregression_ratio, censored_ratio
from .._numerics.linalg import Array, Sample, transpose
from .._plan import rules
from .._plan.evidence import standardized
from .._plan.outcome import Outcome
from .._plan.plan import Lags, Needs, Null, Plan
from .._residuals import Residuals, part_of
from .._tables.dates import axis_of
from .base import WhitenessTest

QQ_POINTS = 400
ESTIMATED = rules.Rule(
    lambda e: e.record.model.fitted, "it ignores that the model was estimated" + rules.CONSERVATIVE
)


def _series(sample: Sample) -> Array:
    assert sample.normal_scores is not None
    return transpose(sample.normal_scores)


def berkowitz(sample: Sample, nlags: int) -> Array:
    return np.stack([autoregression_ratio(_series(sample), k + 1) for k in range(nlags)], -2)


def berkowitz_tail(sample: Sample, tail: float) -> Array:
    return censored_ratio(_series(sample), special.ndtri(tail))[..., None, :]


def pearson(sample: Sample, bins: int) -> Array:
    x = _series(sample)
    where = np.searchsorted(special.ndtri(np.arange(1, bins) / bins), x.reshape(-1, x.shape[-1]))
    counts = np.bincount(
        (where + bins * np.arange(len(where))[:, None]).ravel(), None, bins * len(where)
    )
    expected = x.shape[-1] / bins
    total = np.sum((counts.reshape(*x.shape[:-1], bins) - expected) ** 2, -1) / expected
    return (total + 0 * x[..., 0])[..., None, :]


def _bernoulli(hits: Array, rows: Array | int, rate: float | None = None) -> Array:
    share = hits / np.maximum(rows, 1) if rate is None else rate
    return special.xlogy(hits, share) + special.xlog1py(rows - hits, -share)


def _coverage(sample: Sample, level: float) -> tuple[Array, Array, Array]:
    """Kupiec's statistic, that of independence, and the number of hits."""
    x = _series(sample)
    hit, n = x < special.ndtri(level), x.shape[-1]
    hits, before, after = hit.sum(-1), hit[..., :-1].sum(-1), hit[..., 1:].sum(-1)
    both = np.sum(hit[..., 1:] & hit[..., :-1], -1)
    apart = _bernoulli(both, before) + _bernoulli(after - both, n - 1 - before)
    kupiec = 2 * (_bernoulli(hits, n) - _bernoulli(hits, n, level)) + 0 * x[..., 0]
    return kupiec, np.maximum(2 * (apart - _bernoulli(after, n - 1)), 0), hits


def value_at_risk(sample: Sample, level: float) -> Array:
    total = np.add(*_coverage(sample, level)[:2])
    if sample.values.ndim > 2:
        # Few counts are likely, so draws often tie with the data. A coin settles each tie.
        total *= 1 + 1e-4 * np.sign(_series(sample)[..., 0])
    return total[..., None, :]


def _worst(outcome: Outcome) -> int:
    return int(np.argmax(outcome.tables.get("by_series", {}).get("statistic", 0)))


def qq(record: Residuals, j: int, normal: bool) -> dict[str, Any]:
    """The QQ plot of one series, against the normal or the fitted distribution."""
    x = standardized(record) if normal else record.values
    values = np.sort(x[~np.isnan(record.values[:, j]), j])
    # Points even in normal scores keep every value of the tails.
    spaced = special.ndtr(np.linspace(-1, 1, QQ_POINTS) * special.ndtri(1 - 0.5 / len(values)))
    at = np.unique((spaced * len(values)).astype(int))
    levels = (at + 0.5) / len(values)
    fitted = None if normal else record.model.estimator.quantiles(levels)
    return {
        "expected": special.ndtri(levels) if fitted is None else fitted[:, j],
        "observed": values[at],
        "name": record.names[j],
        "distribution": "normal" if fitted is None else "fitted",
    }


def add_qq(outcome: Outcome, record: Residuals) -> None:
    outcome.arrays["qq"] = qq(record, _worst(outcome), False)


def distribution_plan(
    method: str, record: Residuals, title: str, statistic: Any, rows: int, **more: Any
) -> Plan:
    if part_of(record, "normal_scores") is None:
        raise UnsupportedInputError(
            f"{method!r} needs a fitted distribution: a fit from the arch package, or a panel of "
            "them. For other residuals test normality, with 'doornik_hansen'."
        )
    usual: dict[str, Any] = {
        "null": Null.DISTRIBUTION,
        "lags": Lags(0),
        "finish": partial(add_qq, record=record),
    }
    needs = Needs(rows, normal_scores=True, otherwise="Use a longer sample")
    return Plan(title, statistic=statistic, needs=needs, **(usual | more))


class BerkowitzTest(WhitenessTest):
    r"""Berkowitz's test of the null hypothesis that the errors have the fitted distribution.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `data` is an arch fit or a panel of them. `nlags` defaults to 1.
    tail : float, optional
        Test only the lowest share `tail` of the distribution. There are then no lags.

    Notes
    -----
    With :math:`F` the fitted distribution, :math:`x_t = \Phi^{-1}(F(z_t))` should be independent
    and standard normal. The statistic is twice the exact log likelihood ratio of a Gaussian
    AR(:math:`K`) with any mean and variance, :math:`\chi^2(K + 2)`. The tail form is that of any
    normal censored above :math:`\Phi^{-1}` (`tail`), :math:`\chi^2(2)`.

    References
    ----------
    Berkowitz (2001), Journal of Business and Economic Statistics 19, 465-474.

    Examples
    --------
    >>> wn.BerkowitzTest(garch_fit, tail=0.05).run().conclusion
    'reject'
    """

    method = "berkowitz"
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, tail: float | None = None, **common: Any
    ) -> None:
        self._tail = None if tail is None else check_between("tail", tail, 0, 1)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        plan, tail = partial(distribution_plan, self.method, record), self._tail
        if tail is None:
            options = {"rules": (ESTIMATED,), "df": lambda k: k[:, None] + 2, "lags": Lags(1)}
            return plan("Berkowitz test", partial(berkowitz, nlags=nlags), 3 * nlags + 5, **options)
        few = rules.Rule(lambda e: e.n * tail < 5, "under five rows are expected in the tail")
        options = {"rules": (ESTIMATED, few), "df": lambda _: np.full((1, 1), 2)}
        title = f"Berkowitz test of the lowest {100 * tail:g}%"
        return plan(title, partial(berkowitz_tail, tail=tail), 5, **options)


class PearsonTest(WhitenessTest):
    r"""Pearson's test of the null hypothesis that the errors have the fitted distribution.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is an arch fit or a panel of them. The test has no lags.
    bins : int, default 20
        The number :math:`G` of bins, which the fitted distribution makes equally likely.

    Notes
    -----
    .. math:: X^2 = \sum_i (N_i - n / G)^2 / (n / G) \sim \chi^2(G - 1).

    Estimation makes the chi-square a little conservative; resampling allows for it.

    References
    ----------
    Vlaar and Palm (1993), Journal of Business and Economic Statistics 11, 351-360.

    Examples
    --------
    >>> wn.PearsonTest(garch_fit, bins=30).run().df
    29
    """

    method = "pearson"
    aliases = ("goodness_of_fit", "gof")
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, bins: int = 20, **common: Any
    ) -> None:
        self._bins = check_int("bins", bins, 2)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        bins = self._bins
        thin = rules.Rule(lambda e: e.n < 5 * bins, "under five rows are expected in a bin")
        return distribution_plan(
            self.method,
            record,
            f"Pearson goodness-of-fit test ({bins} bins)",
            partial(pearson, bins=bins),
            bins,
            rules=(thin, ESTIMATED._replace(fires=lambda e: ESTIMATED.fires(e) and bins < 10)),
            df=lambda _: np.full((1, 1), bins - 1),
        )


class ValueAtRiskTest(WhitenessTest):
    r"""Christoffersen's test of the null hypothesis that the value at risk has the right coverage.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is an arch fit or a panel of them. The test has no lags.
    level : float, default 0.01
        A hit is a return below this quantile of its fitted distribution.

    Notes
    -----
    The statistic is the sum of two likelihood ratios, each :math:`\chi^2(1)`: Kupiec's, of any
    rate of hits against `level`, and that of a rate that depends on the last row against one
    that does not. `details` holds ``hits``, ``expected_hits``, and the chi-square
    ``kupiec_statistic``, ``kupiec_pvalue``, ``independence_statistic`` and
    ``independence_pvalue``. For a panel each has a value for each series.

    References
    ----------
    Christoffersen (1998), International Economic Review 39, 841-862.

    Examples
    --------
    >>> details = wn.ValueAtRiskTest(garch_fit).run().details
    >>> details["hits"] > 1.5 * details["expected_hits"]
    True
    """

    method = "value_at_risk"
    aliases = ("kupiec", "christoffersen", "conditional_coverage", "var_backtest")
    requires = "a volatility model"

    def __init__(
        self, data: Any, nlags: int | None = None, *, level: float = 0.01, **common: Any
    ) -> None:
        self._level = check_between("level", level, 0, 1)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        (n, p), level = record.values.shape, self._level

        def finish(outcome: Outcome) -> None:
            sample = Sample(record.values, normal_scores=part_of(record, "normal_scores"))
            *parts, hits = _coverage(sample, level)
            found = {"hits": hits, "expected_hits": np.full(p, n * level)}
            for name, x in zip(("kupiec", "independence"), parts, strict=True):
                found |= {f"{name}_statistic": x, f"{name}_pvalue": special.chdtrc(1, x)}
            outcome.details |= {name: x if p > 1 else x.item() for name, x in found.items()}
            j, moments = _worst(outcome), part_of(record, "location_and_scale")
            outcome.notes.append(
                f"{record.names[j]} has {hits[j]} hits, and {n * level:.1f} are due."
            )
            add_qq(outcome, record)
            quantile = record.model.estimator.quantiles(np.array([level]))
            if moments is not None and quantile is not None:
                mean, sd = moments[..., j]
                outcome.arrays["risk"] = {
                    "rows": axis_of(record.index),
                    "returns": mean + sd * record.values[:, j],
                    "bound": mean + sd * quantile[0, j],
                    "name": record.names[j],
                    "level": level,
                }

        few = rules.Rule(lambda e: e.n * min(level, 1 - level) < 5, "under five hits are expected")
        return distribution_plan(
            self.method,
            record,
            f"Conditional coverage of the {100 * level:g}% value at risk",
            partial(value_at_risk, level=level),
            5,
            null=Null.COVERAGE,
            rules=(few,),
            df=lambda _: np.full((1, 1), 2),
            finish=finish,
        )
