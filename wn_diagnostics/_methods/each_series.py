"""Tests of each series' own past. Several series are combined by Holm's method."""

from dataclasses import replace
from functools import partial
from math import ceil, log
from typing import Any, ClassVar

import numpy as np
from scipy import fft

from .._engine.calibration.asymptotic import asymptotic
from .._engine.plan import Job, Lags, Needs, Null, Outcome, Plan, Settings, Trait, rules
from .._numerics.lagged import autocorrelations, ljung_box, own_products
from .._numerics.linalg import TINY, Array, Sample, standardize, transpose
from .._numerics.reference import Gamma, Kolmogorov
from .._record import Residuals, observed_cells
from .._utility.checks import check_between, check_bool
from .._utility.citations import cites
from .._utility.exceptions import DataError, DegreesOfFreedomError
from .._utility.parallel import Runner
from .base import WhitenessTest, titled
from .portmanteau import UNIT_ROOT

# In the size study the smallest of the p-values fails once lags (log p)^2 exceeds this share of n.
SERIES_REACH = 0.4
# The weighted test's gamma holds while there are this many correlations to a coefficient.
CORRELATIONS_PER_COEFFICIENT = 4
# The weighted test's default lags: at least this many, and five for each fitted coefficient.
WEIGHTED_LAGS = 10
LAGS_PER_COEFFICIENT = 5
# A floor for sums of squares that is still a number in single precision.
SMALLEST_SUM = 1e-30
# Escanciano and Lobato's q: a term above q log n switches from the BIC's penalty to the AIC's.
AIC_SWITCH = 2.4
# A correlation matrix with a smaller eigenvalue cannot be inverted reliably.
LEAST_EIGENVALUE = 1e-10
# With fewer rows to a series, some series is likely to choose a late lag by chance.
ROWS_PER_SERIES = 30

MANY_SERIES = rules.few_rows(lambda e: e.nlags * log(e.p) ** 2 > SERIES_REACH * e.n)
# m fitted lags of one series add about m^2 / n to the statistic, as they do to Hosking's.
MANY_LAGS_FITTED = rules.few_rows(
    lambda e: e.p == 1 and e.model_df**2 / e.n > rules.TOLERATED_BIAS * rules.portmanteau_sd(e)
)
ROBUST_RULES = (rules.UNCOUNTED, rules.MANY_REGRESSORS, rules.PILED_UP, *rules.SELF_NORMALIZED)
WEIGHTED = rules.Rule(
    lambda e: CORRELATIONS_PER_COEFFICIENT * e.model_df > e.nlags * e.p**2,
    "the gamma allows poorly for {e.model_df} coefficients at {e.nlags} lags" + rules.CONSERVATIVE,
)


def _partial_autocorrelations(r: Array) -> Array:
    """By the Durbin-Levinson recursion, from (..., lags, p) autocorrelations."""
    r = np.moveaxis(r, -2, 0)
    coefs = r[:0]
    out = np.empty_like(r)
    for k in range(len(r)):
        out[k] = (r[k] - np.sum(coefs[::-1] * r[:k], 0)) / (1 - np.sum(coefs * r[:k], 0))
        coefs = np.concatenate([coefs - out[k] * coefs[::-1], out[k : k + 1]])
    return np.moveaxis(out, 0, -2)


def portmanteau(sample: Sample, nlags: int, partials: bool, weighted: bool) -> Array:
    r = autocorrelations(sample.values, nlags, sample.observed)
    r = _partial_autocorrelations(r) if partials else r
    return ljung_box(r, sample.values.shape[-2], weighted)


def weighted_gamma(k: Array, fitted: Array | int = 0) -> Gamma:
    """The gamma with the weighted statistic's mean and variance over k lags."""
    variance = (k + 1) * (2 * k + 1) / (3 * k) - 2 * fitted
    scale = np.where(variance > 0, variance, np.nan) / ((k + 1) / 2)
    return Gamma((k + 1) / 2 / scale, scale)


def _robust_parts(values: Array, nlags: int, threshold: float) -> tuple[Array, Array]:
    """The t statistics, and their thresholded correlation matrix."""
    e = own_products(standardize(values), range(1, nlags + 1))
    squares = e * e
    totals = np.maximum(squares.sum(-1), SMALLEST_SUM)
    # Entry (j, k) leaves out the rows that lag k lacks.
    shared = np.maximum(totals[..., None] - np.cumsum(squares[..., :nlags], -1), SMALLEST_SUM)
    cross = e @ transpose(e)
    kept = np.abs(cross) / np.sqrt(squares @ transpose(squares) + TINY) > threshold
    matrix = np.where(np.eye(nlags), 1, kept * cross / np.sqrt(shared * transpose(shared)))
    return e.sum(-1) / np.sqrt(totals), matrix


def robust_q(sample: Sample, nlags: int, threshold: float) -> Array:
    t, matrix = _robust_parts(sample.values, nlags, threshold)
    terms = np.empty_like(t)
    # Elimination gives every leading block's form, also where the matrix is indefinite.
    for k in range(nlags):
        ratio = matrix[..., k] / matrix[..., k, k, None]
        terms[..., k] = t[..., k] ** 2 / matrix[..., k, k]
        t = t - ratio * t[..., k, None]
        matrix = matrix - ratio[..., None] * matrix[..., None, k, :]
    return transpose(np.cumsum(terms, -1))


def _automatic(values: Array, nlags: int) -> tuple[Array, Array]:
    """The statistic and the chosen lag for each largest lag, (..., lags, p)."""
    n = values.shape[-2]
    lags = np.arange(1, nlags + 1)
    e = own_products(standardize(values), range(1, nlags + 1))
    terms = e.sum(-1) ** 2 * (n - lags) / n / np.maximum(np.sum(e * e, -1), SMALLEST_SUM)
    total = np.cumsum(terms, -1)
    penalty = np.where(np.maximum.accumulate(terms, -1) <= AIC_SWITCH * log(n), log(n), 2)
    criterion = total[..., None, :] - penalty[..., None] * lags
    chosen = np.where(lags <= lags[:, None], criterion, -np.inf).argmax(-1)
    return transpose(np.take_along_axis(total, chosen, -1)), transpose(chosen + 1)


def auto_portmanteau(sample: Sample, nlags: int) -> Array:
    return _automatic(sample.values, nlags)[0]


def bartlett(sample: Sample) -> Array:
    power = np.cumsum(np.abs(fft.rfft(standardize(sample.values), axis=-2)[..., 1:, :]) ** 2, -2)
    q = sample.values.shape[-2] / 2 + 1
    rows = np.arange(power.shape[-2])[:, None]
    return np.sqrt(q) * np.abs(power / power[..., -1:, :] - (rows + 2) / q).max(-2, keepdims=True)


@cites("Ljung and Box (1978)", weighted="Fisher and Gallagher (2012)")
class LjungBoxTest(WhitenessTest):
    r"""Ljung-Box test of the null hypothesis that no series is correlated with its own past.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.
    weighted : bool, default False
        Weight lag k by (K - k + 1) / K, and compare with Fisher and Gallagher's gamma.

    See Also
    --------
    HoskingTest : Tests several series jointly.
    RobustQTest : Allows a changing variance.

    Notes
    -----
    .. math:: Q = n (n + 2) \sum_{k=1}^K r_k^2 / (n - k),

    compared with a chi-square on :math:`K` - `model_df` degrees of freedom. Several series
    are tested one by one (see `TestResult.by_series`) and combined by Holm's method. Each
    member of a panel subtracts its own coefficients. An equation of a system subtracts
    `model_df` / :math:`p^2`, which is approximate.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> wn.LjungBoxTest(fit, nlags=10).run().by_series["df"].tolist()
    [8.0, 8.0, 8.0]
    """

    method = "ljung_box"
    _traits: ClassVar[tuple[Trait, ...]] = (Trait.GAPS,)
    aliases = ("lb", "box_ljung", "q", "wntestq", "acorr_ljungbox")

    _partials: ClassVar[bool] = False
    # A test that an earlier version pickled lacks this option.
    _weighted = False

    def __init__(
        self, data: Any, nlags: int | None = None, *, weighted: bool = False, **common: Any
    ) -> None:
        self._weighted = check_bool("weighted", weighted)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        p = len(record.names)
        each = record.model.series_df
        seen = observed_cells(record)
        fitted = np.asarray(record.model_df / p**2 if each is None else each)

        def df(lags: Array) -> Array:
            if seen is None:
                return lags[:, None] - fitted
            empty = np.cumsum([~(seen[k:] & seen[:-k]).any(0) for k in lags], 0)
            return lags[:, None] - fitted - empty

        def gamma(lags: Array) -> Gamma:
            return weighted_gamma(lags[:, None], fitted)

        def by_gamma(job: Job, settings: Settings, runner: Runner) -> Outcome:
            if np.isnan(gamma(job.lags).scale[-1]).any():
                raise DegreesOfFreedomError(
                    f"The weighted test's gamma has a negative variance at nlags={nlags}, given "
                    f"the model's coefficients. Use nlags={ceil(5 * fitted.max())} or more, "
                    'calibration="resample", or weighted=False.'
                )
            return asymptotic(job, settings, runner)

        def finish(outcome: Outcome) -> None:
            if p > 1 and each is None and record.model_df and not outcome.resampled:
                outcome.notes.append("For one equation of a system the df is approximate.")

        title = "Monti test" if self._partials else "Ljung-Box test"
        plan = Plan(
            titled(title, weighted=self._weighted),
            Null.NO_CORRELATION,
            partial(portmanteau, nlags=nlags, partials=self._partials, weighted=self._weighted),
            (MANY_SERIES, MANY_LAGS_FITTED, rules.MANY_REGRESSORS, UNIT_ROOT, *rules.ERRORS),
            df,
            needs=Needs(gaps=not self._partials),
            finish=finish,
        )
        if not self._weighted:
            return plan
        return replace(
            plan,
            rules=(*plan.rules, WEIGHTED),
            df=None,
            reference=gamma,
            lags=Lags(max(WEIGHTED_LAGS, ceil(LAGS_PER_COEFFICIENT * fitted.max()))),
            calibrations={"asymptotic": by_gamma},
        )


@cites("Monti (1994)", weighted="Fisher and Gallagher (2012)")
class MontiTest(LjungBoxTest):
    r"""Monti's test of the null hypothesis that no series is correlated with its own past.

    Parameters
    ----------
    data, nlags, weighted, **common
        See `LjungBoxTest`.

    See Also
    --------
    LjungBoxTest : The same on ordinary autocorrelations.

    Notes
    -----
    The statistic of `LjungBoxTest`, :math:`n (n + 2) \sum \pi_k^2 / (n - k)`, on the
    Yule-Walker partial autocorrelations, which have more power against a missing MA term.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.MontiTest(fit.resid["realgdp"], 12, weighted=True).run().statistic, 3)
    4.642
    """

    method = "monti"
    _traits = ()
    _partials = True


@cites("Dalla, Giraitis and Phillips (2022)")
class RobustQTest(WhitenessTest):
    r"""Robust Ljung-Box test of the null hypothesis that no series is correlated with its own past.

    It allows for a changing variance and other dependence.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.
    threshold : float, default 2.576
        The t statistic below which a correlation between two lags counts as zero;
        ``numpy.inf`` drops them all.

    See Also
    --------
    AutoPortmanteauTest : Chooses the lags from the data.
    LjungBoxTest : Assumes a constant variance.

    Notes
    -----
    With :math:`e_{tk} = x_t x_{t-k}` for the centred series, and :math:`R` the thresholded
    correlation matrix of these products,

    .. math:: t_k = \sum_t e_{tk} \big/ \big(\sum_t e_{tk}^2\big)^{1/2}, \quad
              Q = t' R^{-1} t \sim \chi^2(K).

    `details` holds ``t``, with a row for each lag and a column for each series.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> round(wn.RobustQTest(macro["realgdp"], nlags=10).run().statistic, 3)
    20.833
    """

    method = "robust_q"
    aliases = ("robust_ljung_box", "dalla_giraitis_phillips")

    def __init__(
        self, data: Any, nlags: int | None = None, *, threshold: float = 2.576, **common: Any
    ) -> None:
        ends = not isinstance(threshold, bool) and threshold in (0, np.inf)
        self._threshold = threshold if ends else check_between("threshold", threshold, 0)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        plan = Plan(
            "Dalla-Giraitis-Phillips robust portmanteau test",
            Null.NO_CORRELATION,
            partial(robust_q, nlags=nlags, threshold=self._threshold),
            (MANY_SERIES, *ROBUST_RULES),
            lambda lags: lags[:, None],
            needs=Needs(
                nlags + 4, 8.0 * p * nlags * (2 * n + 6 * nlags), otherwise="Use fewer lags"
            ),
            self_normalized=True,
        )

        def prepared(runner: Runner) -> Plan:
            t, matrix = _robust_parts(record.values, nlags, self._threshold)
            indefinite = np.linalg.eigvalsh(matrix)[:, 0] <= LEAST_EIGENVALUE
            cause = "the thresholded correlation matrix of the lags is indefinite"
            remedy = 'Use threshold=float("inf") with calibration="resample"'
            with np.errstate(all="ignore"):
                if indefinite.any() and not (plan.statistic(Sample(record.values))[-1] > 0).all():
                    raise DataError(f"'robust_q' is not positive here: {cause}. {remedy}.")
            rule = rules.Rule(lambda e: bool(indefinite.any()), cause, remedy)
            return replace(
                plan,
                rules=(*plan.rules, rule, rule._replace(resampled=True)),
                finish=lambda outcome: outcome.details.update(t=t.T),
            )

        return replace(plan, prepare=prepared)


@cites("Escanciano and Lobato (2009)")
class AutoPortmanteauTest(WhitenessTest):
    r"""Automatic portmanteau test of the null hypothesis of no correlation with a series' own past.

    It chooses its own lag, and allows for a changing variance.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` is the largest lag that may be chosen.

    See Also
    --------
    RobustQTest : Also allows a changing variance, at lags that you choose.

    Notes
    -----
    :math:`Q_m = n \sum_{k \le m} \gamma_k^2 / \tau_k`, where :math:`\tau_k` is the mean of
    :math:`x_t^2 x_{t-k}^2`. The lag maximizes :math:`Q_m - c m`, with :math:`c = \log n`, or 2
    if a term exceeds :math:`2.4 \log n`. The statistic is :math:`\chi^2(1)` whatever the lag.
    `details` holds ``lag``, each series' choice.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> result = wn.AutoPortmanteauTest(macro["realcons"], nlags=10).run()
    >>> round(result.statistic, 3), result.details["lag"].tolist()
    (39.977, [3])
    """

    method = "auto_portmanteau"
    aliases = ("auto_q", "escanciano_lobato")

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        # A later lag is chosen by chance in some 2% of series, and then always rejects.
        chance = rules.few_rows(lambda e: e.p * ROWS_PER_SERIES > e.n)
        return Plan(
            "Escanciano-Lobato automatic portmanteau test",
            Null.NO_CORRELATION,
            partial(auto_portmanteau, nlags=nlags),
            (chance, *ROBUST_RULES),
            lambda lags: np.ones((len(lags), 1)),
            needs=Needs(nlags + 4, 16.0 * p * nlags * (n + nlags), otherwise="Use fewer lags"),
            finish=lambda outcome: outcome.details.update(
                lag=_automatic(record.values, nlags)[1][-1]
            ),
            self_normalized=True,
        )


@cites("Bartlett (1955)")
class BartlettTest(WhitenessTest):
    r"""Bartlett's periodogram test of the null hypothesis that each series has a flat spectrum.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.

    See Also
    --------
    LjungBoxTest : Tests the first lags instead of the spectrum.

    Notes
    -----
    With :math:`F_j` the share of the periodogram at Fourier frequencies 1 to :math:`j`, and
    :math:`q = n / 2 + 1`, :math:`B = \sqrt{q} \max_j |F_j - (j + 1) / q|` has Kolmogorov's limit.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> fit = sm.tsa.VAR(macro).fit(2)
    >>> round(wn.BartlettTest(fit.resid["realgdp"]).run().pvalue, 4)
    0.8103
    """

    method = "bartlett"
    aliases = ("cumulative_periodogram", "wntestb")

    def plan(self, record: Residuals, nlags: int) -> Plan:
        return Plan(
            "Bartlett cumulative periodogram test",
            Null.NO_CORRELATION,
            bartlett,
            (rules.UNCOUNTED, rules.MANY_REGRESSORS, *rules.ERRORS),
            reference=lambda _: Kolmogorov(),
            lags=Lags(0),
        )
