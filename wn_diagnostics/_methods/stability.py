"""Tests that the mean is zero, and that it, the parameters and the correlations stay put."""

from functools import partial
from typing import Any

import numpy as np

from .._checks import check_bool
from .._exceptions import UnsupportedInputError
from .._notes import Note
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_basis,
    column_squares,
    inverse_root,
    partial_out,
    standardize,
    sum_squares,
    transform,
    transpose,
)
from .._plan import rules
from .._plan.outcome import Outcome
from .._plan.plan import Lags, Needs, Null, Plan
from .._plan.reference import FisherF, Kolmogorov, SquaredBridges
from .._residuals import Residuals, filled, observed_cells, part_of, remembered, shares_regressors
from .._tables.dates import label_text
from .base import WhitenessTest

# Finite differences cannot tell weaker directions of the scores from zero.
SCORE_TOLERANCE = 1e-5


def _rows(sample: Sample) -> Array | int:
    return sample.values.shape[-2] if sample.observed is None else sample.observed.sum(0)


def zero_mean(sample: Sample) -> Array:
    x, n = (
        sample.values if sample.observed is None else sample.values * sample.observed,
        _rows(sample),
    )
    return x.sum(-2, keepdims=True) ** 2 * (n - 1) / n / column_squares(centre(x, sample.observed))


def zero_trend(sample: Sample) -> Array:
    u, n = centre(sample.values, sample.observed), sample.values.shape[-2]
    time = np.linspace(-1, 1, n)[:, None]
    basis = sample.basis
    if sample.derivatives is not None and u.shape[-1] == 1:
        basis = column_basis(sample.derivatives[..., 0, :], SCORE_TOLERANCE)
    if basis is not None:
        time = partial_out(time, basis)
        time = time - time.mean(-2, keepdims=True)
    # Where the regressors hold a trend already, the constant keeps rounding from counting.
    return (transpose(time) @ u) ** 2 / (transpose(time**2 + 1e-8) @ (u * u))


def _paths(sample: Sample, fitted: float) -> Array:
    x = standardize(sample.values, sample.observed)
    n = _rows(sample)
    return np.abs(np.cumsum(x, -2)) * np.sqrt(np.maximum(n - fitted, 1)) / n


def cusum(sample: Sample, fitted: float) -> Array:
    return _paths(sample, fitted).max(-2, keepdims=True)


def nyblom(sample: Sample) -> Array:
    assert sample.scores is not None
    usable = np.asarray(np.isfinite(sample.scores).all((-2, -1)))
    basis = column_basis(np.where(usable[..., None, None], sample.scores, 0), SCORE_TOLERANCE)
    total = sum_squares(np.cumsum(basis, -2)) / basis.shape[-2]
    return np.where(usable, total, np.nan)[..., None, :]


def engle_sheppard(sample: Sample, nlags: int, scaled: bool) -> Array:
    x = standardize(sample.values)
    n, p = x.shape[-2:]
    w = transform(sample.values if scaled else x, inverse_root(transpose(x) @ x / n))
    pairs = p * (p - 1) / 2

    def running(v: Array) -> Array:
        """Running sums over the rows of the sum of v_i v_j over i < j, without forming them."""
        return np.cumsum(np.insert((v.sum(-1) ** 2 - np.sum(v * v, -1)) / 2, 0, 0, -1), -1)

    sums = running(w)
    products = [running(w[..., d:, :] * w[..., : n - d, :]) for d in range(nlags + 1)]
    out = []
    for k in range(1, nlags + 1):
        # Lags 0 to k of the stacked products, then the constant.
        gram = np.full((*w.shape[:-2], k + 2, k + 2), (n - k) * pairs)
        for j in range(k + 1):
            gram[..., j, -1] = gram[..., -1, j] = sums[..., n - j] - sums[..., k - j]
            for i in range(j + 1):
                both = products[j - i][..., n - j] - products[j - i][..., k - j]
                gram[..., i, j] = gram[..., j, i] = both
        right = gram[..., 1:, :1]
        explained = (transpose(right) @ np.linalg.solve(gram[..., 1:, 1:], right))[..., 0, 0]
        out.append(explained * ((n - k) * pairs - k - 1) / (gram[..., 0, 0] - explained))
    return np.stack(out, -1)


class ZeroMeanTest(WhitenessTest):
    r"""Test of the null hypothesis that the residuals have a mean of zero.

    It finds a constant or drift that the model lacks. Several series are tested one by one and
    combined by Holm's method.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.
    trend : bool, default False
        Test instead that the mean has no linear trend.

    Notes
    -----
    The square of Student's statistic, :math:`n \bar u^2 / s^2 \sim F(1, n - 1)`. For a trend it is
    :math:`(\sum \tau_t u_t)^2 / \sum \tau_t^2 u_t^2 \sim \chi^2(1)`, where :math:`\tau` is time
    less what the model's regressors explain of it. Both assume no serial correlation.
    `details` holds each series' ``mean``.

    References
    ----------
    Student (1908), Biometrika 6, 1-25. Wooldridge (1990), Econometric Theory 6, 17-43.

    Examples
    --------
    >>> wn.ZeroMeanTest(noise + 0.5).run().conclusion
    'reject'
    """

    method = "zero_mean"
    aliases = ("mean", "t")

    def __init__(
        self, data: Any, nlags: int | None = None, *, trend: bool = False, **common: Any
    ) -> None:
        self._trend = check_bool("trend", trend)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        def finish(outcome: Outcome) -> None:
            outcome.details["mean"] = np.nanmean(record.values, 0)

        rows = np.sum(~np.isnan(record.values), 0)[None]
        shared = shares_regressors(record) or len(record.names) == 1
        persistent = rules.UNIT_ROOT._replace(
            fires=lambda e: self._trend and e.root > 1 - 30 / e.n, remedy=rules.RESAMPLE
        )
        return Plan(
            "Test for a trend in the mean" if self._trend else "Zero mean test",
            Null.CONSTANT_MEAN if self._trend else Null.ZERO_MEAN,
            zero_trend if self._trend else zero_mean,
            (rules.EXTREME_TAILS, persistent),
            df=lambda _: np.ones((1, 1)),
            reference=None if self._trend else lambda _: FisherF(rows**0, rows - 1),
            needs=Needs(gaps=True, regressors=self._trend and shared),
            lags=Lags(0),
            finish=finish,
            self_normalized=True,
        )


class CusumTest(WhitenessTest):
    r"""OLS-CUSUM test of the null hypothesis that the mean equation has no break.

    Each equation is tested alone, and they are combined by Holm's method.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. The test has no lags.

    Notes
    -----
    .. math:: S = \max_t |u_1 + \dots + u_t| / (\sigma \sqrt{n}), \quad
              \sigma^2 = \sum u_t^2 / (n - d),

    for centred residuals and :math:`d` regressors, has Kolmogorov's limit. The column ``row`` of
    `by_series` is each series' likely last row before the break, and `details` has the ``row``
    and ``series`` of the strongest. Positive serial correlation also makes the test reject.

    References
    ----------
    Ploberger and Kramer (1992), Econometrica 60, 271-285.

    Examples
    --------
    >>> wn.CusumTest(var_fit).run().by_series["statistic"].round(3).tolist()
    [0.717, 1.002, 0.541]
    """

    method = "cusum"
    aliases = ("ols_cusum",)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        (n, p), design = record.values.shape, record.regressors
        fitted = (
            design.shape[1] if design is not None and design.ndim == 2 else 1 + record.model_df / p
        )

        def finish(outcome: Outcome) -> None:
            paths, t = (
                _paths(Sample(filled(record), observed_cells(record)), fitted),
                np.arange(1, n),
            )
            # This weight makes the peak the least squares date of one shift in the mean.
            at = np.argmax(paths[:-1] / np.sqrt(t * (n - t) + 0.02 * n * n)[:, None], 0)
            rows, j = [label_text(record.index[i]) for i in at], int(paths.max(0).argmax())
            outcome.tables["by_series"]["row"] = rows
            outcome.details |= {"row": rows[j], "series": record.names[j]}
            outcome.arrays["position"] = int(at[j])
            outcome.notes.append(
                Note(f"The likeliest break is in {record.names[j]}, after {rows[j]}.", "detail")
            )

        return Plan(
            "OLS-CUSUM test",
            Null.CONSTANT_MEAN,
            partial(cusum, fitted=fitted),
            rules.ERRORS,
            reference=lambda _: Kolmogorov(),
            needs=Needs(gaps=True),
            lags=Lags(0),
            finish=finish,
        )


@remembered
def _free_parameters(record: Residuals) -> Array:
    scores = part_of(record, "scores")
    if scores is None:
        raise UnsupportedInputError(
            "'nyblom' needs the scores of a likelihood: a fit from the arch package, or a panel "
            "of them. For the stability of other models use 'cusum'."
        )
    return column_basis(scores, SCORE_TOLERANCE).any(-2).sum(-1)[None]


class NyblomTest(WhitenessTest):
    r"""Nyblom's test of the null hypothesis that a volatility model's parameters are constant.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is an arch fit or a panel of them. The test has no lags.

    Notes
    -----
    With :math:`s_t` the scores of the :math:`m` parameters and :math:`S_t` their running sums,

    .. math:: L = \mathrm{tr}\Big\{\big(\sum s_t s_t'\big)^{-1} \sum S_t S_t'\Big\} / n,

    whose limit is :math:`\sum_j \chi^2_j(m) / (\pi j)^2`. The scores of an estimate on a bound are
    centred. For one fit, `details` has each parameter's test by that limit, as in
    ``omega_statistic`` and ``omega_pvalue``. It has the ``row`` at which the sums are largest.

    References
    ----------
    Nyblom (1989), Journal of the American Statistical Association 84, 223-230.

    Examples
    --------
    >>> round(wn.NyblomTest(garch_fit).run().statistic, 1)
    2.4
    """

    method = "nyblom"
    aliases = ("nyblom_hansen",)
    requires = "a volatility model"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        counts, n = _free_parameters(record), len(record.values)

        def finish(outcome: Outcome) -> None:
            j = int(np.argmax(outcome.tables["by_series"]["statistic"]))
            scores: Any = part_of(record, "scores")
            sums = np.cumsum(column_basis(scores[j], SCORE_TOLERANCE), 0)
            at = int(np.argmax(np.sum(sums**2, 1)))
            outcome.details |= {"row": label_text(record.index[at]), "series": record.names[j]}
            outcome.arrays["position"] = at
            for name, s in zip(record.model.spec.get("parameters", ()), scores[j].T, strict=False):
                x = float(np.mean(np.cumsum(s) ** 2) / max(s @ s, 1e-300))
                tail = float(SquaredBridges(np.ones(1)).sf(np.array([x]))[0])
                outcome.details |= {f"{name}_statistic": x, f"{name}_pvalue": tail}

        fixed = rules.Rule(
            lambda e: not e.record.model.fitted,
            "the limit is that of parameters estimated on these rows, and these were fixed",
        )
        return Plan(
            "Nyblom stability test",
            Null.CONSTANT_PARAMETERS,
            nyblom,
            (fixed, rules.few_rows(lambda e: e.n < 60 * counts.max())),
            reference=lambda _: SquaredBridges(counts),
            needs=Needs(2 * int(counts.max()), 32.0 * n * counts.sum(), scores=True),
            lags=Lags(0),
            finish=finish,
        )


class EngleSheppardTest(WhitenessTest):
    r"""Engle and Sheppard's test of the null hypothesis of constant conditional correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `data` is usually a panel of arch fits; other residuals are
        standardized. `nlags` defaults to 1.

    Notes
    -----
    The products :math:`w_{ti} w_{tj}`, :math:`i < j`, of :math:`w_t = R^{-1/2} z_t` are stacked and
    regressed on a constant and :math:`K` of their own lags. The statistic is
    :math:`b' X' X b / s^2 \sim \chi^2(K + 1)`.

    References
    ----------
    Engle and Sheppard (2001), NBER working paper 8554.

    Examples
    --------
    >>> round(wn.EngleSheppardTest(var_fit, nlags=5).run().statistic, 3)
    12.689
    """

    method = "engle_sheppard"
    aliases = ("dcc", "constant_correlation")
    requires = "two or more series"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        if len(record.names) < 2:
            raise UnsupportedInputError(
                "'engle_sheppard' tests correlations, so it needs two or more series. Pass a "
                "list or dict of arch fits."
            )
        moving = rules.CLUSTERING._replace(
            fires=lambda e: not e.record.model.has_variance and rules.CLUSTERING.fires(e),
            remedy="Fit a volatility model to each series, and pass those",
        )
        return Plan(
            "Engle-Sheppard test",
            Null.CONSTANT_CORRELATION,
            partial(engle_sheppard, nlags=nlags, scaled=record.model.has_variance),
            (
                moving,
                moving._replace(resampled=True),
                rules.few_rows(lambda e: 10 * e.p > e.n),
                rules.EXTREME_TAILS,
            ),
            df=lambda lags: lags + 1,
            needs=Needs(2 * nlags + 4, inverse=True, otherwise="Test fewer series at a time"),
            lags=Lags(1),
        )
