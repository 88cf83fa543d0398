"""Univariate tests of autocorrelation. The p-values of several series get Holm's adjustment."""

from dataclasses import replace
from functools import partial
from math import ceil, log
from typing import Any, ClassVar

import numpy as np
from scipy import fft

from .._core import Residuals, observed_cells
from .._engine.calibration.asymptotic import asymptotic
from .._engine.plan import Job, Lags, Needs, Null, Outcome, Plan, Settings, Trait, rules
from .._numerics.lagged import autocorrelations, ljung_box, own_products
from .._numerics.linalg import TINY, Array, Sample, standardize, transpose
from .._numerics.reference import Gamma, Kolmogorov
from .._utility.checks import check_between, check_bool
from .._utility.citations import cites
from .._utility.exceptions import DataError, DegreesOfFreedomError
from .._utility.parallel import Runner
from .base import WhitenessTest, titled
from .portmanteau import UNIT_ROOT

# In the size study (benchmarks/levels_grid.py), the adjusted p-value of p series is unreliable once
# lags * (log p)^2 exceeds this share of the n observations.
MANY_SERIES_LIMIT = 0.4
# The gamma approximation of the weighted test needs this many autocorrelations per coefficient.
CORRELATIONS_PER_COEFFICIENT = 4
# The weighted test's default lags: at least this many, and five for each fitted coefficient.
WEIGHTED_LAGS = 10
LAGS_PER_COEFFICIENT = 5
# A lower bound for sums of squares that does not underflow in single precision.
SMALLEST_SUM = 1e-30
# The constant q of Escanciano and Lobato's automatic test. The lag is selected by BIC, unless some
# lag's squared t ratio exceeds q log n, in which case it is selected by AIC.
AIC_SWITCH = 2.4
# A correlation matrix with a smaller eigenvalue cannot be inverted reliably.
LEAST_EIGENVALUE = 1e-10
# With fewer observations per series than this, the automatic test is likely to select a high lag by
# chance for some series.
NOBS_PER_SERIES = 30

MANY_SERIES = rules.few_observations(lambda e: e.nlags * log(e.p) ** 2 > MANY_SERIES_LIMIT * e.n)
# Estimating m lag coefficients of one series biases the statistic upwards by about m^2 / n.
MANY_LAGS_FITTED = rules.few_observations(
    lambda e: e.p == 1 and e.model_df**2 / e.n > rules.TOLERATED_BIAS * rules.portmanteau_sd(e)
)
ROBUST_RULES = (rules.UNCOUNTED, rules.MANY_REGRESSORS, rules.PILED_UP, *rules.SELF_NORMALIZED)
WEIGHTED = rules.Rule(
    lambda e: CORRELATIONS_PER_COEFFICIENT * e.model_df > e.nlags * e.p**2,
    "the gamma approximation is poor with {e.model_df} estimated coefficients and only "
    "{e.nlags} lags" + rules.CONSERVATIVE,
)


def _partial_autocorrelations(r: Array) -> Array:
    """Partial autocorrelations from (..., lags, p) autocorrelations, by Durbin-Levinson."""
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
    """The gamma distribution with the mean and variance of the weighted statistic at k lags.

    `fitted` is the number of estimated coefficients (Fisher and Gallagher, 2012).
    """
    variance = (k + 1) * (2 * k + 1) / (3 * k) - 2 * fitted
    scale = np.where(variance > 0, variance, np.nan) / ((k + 1) / 2)
    return Gamma((k + 1) / 2 / scale, scale)


def _robust_parts(values: Array, nlags: int, threshold: float) -> tuple[Array, Array]:
    """The robust t statistics of the lags, and their thresholded correlation matrix."""
    e = own_products(standardize(values), range(1, nlags + 1))
    squares = e * e
    totals = np.maximum(squares.sum(-1), SMALLEST_SUM)
    # Entry (j, k) is lag j's sum of squares over the observations at which lag k also exists.
    shared = np.maximum(totals[..., None] - np.cumsum(squares[..., :nlags], -1), SMALLEST_SUM)
    cross = e @ transpose(e)
    kept = np.abs(cross) / np.sqrt(squares @ transpose(squares) + TINY) > threshold
    matrix = np.where(np.eye(nlags), 1, kept * cross / np.sqrt(shared * transpose(shared)))
    return e.sum(-1) / np.sqrt(totals), matrix


def robust_q(sample: Sample, nlags: int, threshold: float) -> Array:
    t, matrix = _robust_parts(sample.values, nlags, threshold)
    terms = np.empty_like(t)
    # Gaussian elimination gives the statistic for every number of lags in one pass. Unlike a
    # Cholesky factorization, it also works when the matrix is indefinite.
    for k in range(nlags):
        ratio = matrix[..., k] / matrix[..., k, k, None]
        terms[..., k] = t[..., k] ** 2 / matrix[..., k, k]
        t = t - ratio * t[..., k, None]
        matrix = matrix - ratio[..., None] * matrix[..., None, k, :]
    return transpose(np.cumsum(terms, -1))


def _automatic(values: Array, nlags: int) -> tuple[Array, Array]:
    """The statistic and the selected lag for each maximum lag, both of shape (..., lags, p)."""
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
        Weight lag :math:`k` by :math:`(K - k + 1) / K`, and take the p-value from Fisher and
        Gallagher's gamma approximation.

    See Also
    --------
    HoskingTest : Tests several series jointly.
    RobustQTest : Allows for heteroskedasticity.

    Notes
    -----
    .. math:: Q = n (n + 2) \sum_{k=1}^K r_k^2 / (n - k),

    where :math:`n` is the number of observations, :math:`K` is `nlags`, and :math:`r_k` is the
    autocorrelation at lag :math:`k`. Under the null, :math:`Q` is asymptotically chi-square with
    :math:`K` - `model_df` degrees of freedom.

    Several series are tested one by one (see `TestResult.by_series`), and their p-values get Holm's
    adjustment. In a list of fits, each series loses the degrees of freedom of its own coefficients.
    In a system of :math:`p` equations each loses `model_df` / :math:`p^2`, which is an
    approximation.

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
    # The default for tests that were pickled before this option existed.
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
                    f"nlags={nlags} is too few for the weighted test, given the number of "
                    "estimated coefficients: its gamma approximation would have a negative "
                    f"variance. Use nlags={ceil(5 * fitted.max())} or more, "
                    'calibration="bootstrap", or weighted=False.'
                )
            return asymptotic(job, settings, runner)

        def finish(outcome: Outcome) -> None:
            if p > 1 and each is None and record.model_df and not outcome.resampled:
                outcome.notes.append(
                    "The degrees of freedom are approximate, because each equation of the system "
                    "is tested on its own."
                )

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
    .. math:: Q = n (n + 2) \sum_{k=1}^K \pi_k^2 / (n - k),

    where :math:`n` is the number of observations, :math:`K` is `nlags`, and :math:`\pi_k` is the
    Yule-Walker partial autocorrelation at lag :math:`k`. The null distribution is that of
    `LjungBoxTest`. Partial autocorrelations have more power against an omitted MA term.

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

    The test remains valid when the errors are heteroskedastic, or uncorrelated but dependent.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.
    threshold : float, default 2.576
        An off-diagonal entry of :math:`R` is set to zero unless its own t statistic exceeds this
        value. ``numpy.inf`` makes :math:`R` the identity matrix.

    See Also
    --------
    AutoPortmanteauTest : Chooses the lags from the data.
    LjungBoxTest : Assumes a constant variance.

    Notes
    -----
    Let :math:`x_t` be the demeaned series, :math:`e_{tk} = x_t x_{t-k}` for lags :math:`k` from 1
    to :math:`K` = `nlags`, and :math:`R` the thresholded correlation matrix of these products. With
    :math:`t` the vector of the robust t statistics :math:`t_k`,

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
            cause = (
                "the estimated correlation matrix of the autocorrelations is not positive definite"
            )
            remedy = 'Use threshold=float("inf") with calibration="bootstrap"'
            with np.errstate(all="ignore"):
                if indefinite.any() and not (plan.statistic(Sample(record.values))[-1] > 0).all():
                    raise DataError(
                        f"The statistic of 'robust_q' is not positive, because {cause}. {remedy}."
                    )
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

    The test selects the number of lags from the data, and is robust to heteroskedasticity.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` is the largest lag that may be chosen.

    See Also
    --------
    RobustQTest : Also robust to heteroskedasticity, at lags that you choose.

    Notes
    -----
    .. math:: Q_m = n \sum_{k=1}^m \gamma_k^2 / \tau_k,

    where :math:`n` is the number of observations, :math:`\gamma_k` is the lag-:math:`k`
    autocovariance of the demeaned series :math:`x_t`, and :math:`\tau_k` is the mean of
    :math:`x_t^2 x_{t-k}^2`. The number of lags :math:`m` maximizes :math:`Q_m - c m`. The penalty
    :math:`c` is the BIC's :math:`\log n`, or the AIC's 2 if any term :math:`n \gamma_k^2 / \tau_k`
    exceeds :math:`2.4 \log n`. Under the null the selected :math:`m` tends to 1, so the statistic
    is asymptotically :math:`\chi^2(1)`. ``details["lag"]`` holds each series' :math:`m`.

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
        # Under the null, about 2% of series select a lag above 1, and the test then rejects.
        chance = rules.few_observations(lambda e: e.p * NOBS_PER_SERIES > e.n)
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
    .. math:: B = \sqrt{q} \max_j |F_j - (j + 1) / q|,

    where :math:`F_j` is the share of the periodogram at Fourier frequencies 1 to :math:`j`, and
    :math:`q = n / 2 + 1` for :math:`n` observations. Under the null, :math:`B` asymptotically has
    the Kolmogorov distribution.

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
