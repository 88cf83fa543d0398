"""The default test: one p-value for one strong correlation or many weak ones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._calibration import draws as mc
from .._calibration.outcome import Outcome, from_draws
from .._checks import check_int
from .._exceptions import OptionError
from .._numerics.lagged import BLOCK_CELLS, cross, lagged_energy, row_blocks
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_basis,
    column_squares,
    orthonormalize,
    row_squares,
    standardize,
    sum_squares,
    transform,
)
from .._parallel import Runner
from .base import Statistic, WhitenessTest
from .pairs import add_pairs

# The lagged series is clipped at this many mean absolute deviations.
CLIP = 1.5
# Cutting its long side by exp(-DESKEW * skewness) leaves chi-square and lognormal noise unskewed.
DESKEW = 1.5
# The dense part's power falls faster with its level than the sparse part's does.
WEIGHTS = np.array([1, 2]) / 3


def _clipped(x: Array, observed: Array | None) -> Array:
    """Centred x without its outliers and its skewness, which sign flips cannot reproduce."""
    rows = x.shape[-2] if observed is None else observed.sum(0).astype(x.dtype)
    limit = CLIP * np.abs(x).sum(-2, keepdims=True) / rows
    g = centre(np.clip(x, -limit, limit), observed)
    cubes = np.einsum("...ij,...ij,...ij->...j", g, g, g)[..., None, :]
    cut = np.exp(-DESKEW * cubes / rows / (column_squares(g) / rows) ** 1.5)
    np.minimum(g, g.max(-2, keepdims=True) * cut, out=g)
    np.maximum(g, g.min(-2, keepdims=True) / cut, out=g)
    return centre(g, observed)


class _Scores:
    """Self-normalized sums of each series times each clipped, lagged series.

    Residuals cannot correlate with the part of a lag that the regressors span. Up to lag
    `reach` that part is taken out, as it would only add to the denominator.
    """

    def __init__(self, x: Array, observed: Array | None, basis: Array | None, reach: int) -> None:
        self._lead, self._lagged = x, _clipped(x, observed)
        self._lead2, self._lagged2 = x * x, self._lagged * self._lagged
        self._basis, self._reach = basis, reach

    def _sums(self, lag: int, blocks: Iterable[slice | Array]) -> Iterator[tuple[Array, Array]]:
        lagged, squares, inflation = self._lagged, self._lagged2, 1.0
        if self._basis is not None and lag <= self._reach:
            n, d = self._basis.shape[-2:]
            free = transform(self._basis, -cross(self._basis, lagged, lag))
            free[..., lag:, :] += lagged[..., :-lag, :]
            # Both factors are now residuals, and each is too small by the degrees of freedom.
            lagged, squares, inflation, lag = free, free * free, n / (n - d), 0
        for rows in blocks:
            spread = cross(self._lead2[..., rows], squares, lag)
            if inflation != 1:
                spread *= inflation
            spread += 1e-20
            yield cross(self._lead[..., rows], lagged, lag), spread

    def __call__(self, lag: int, rows: slice | Array) -> Array:
        total, spread = next(self._sums(lag, [rows]))
        return total / np.sqrt(spread)

    def largest(self, lag: int) -> Array:
        tops = []
        for total, spread in self._sums(lag, row_blocks(self._lead.shape[-1])):
            total *= total
            total /= spread
            tops.append(total.max((-2, -1)))
        return np.sqrt(np.max(tops, 0))


def _dense(
    x: Array, observed: Array | None, basis: Array | None, lags: Sequence[int], whiten: bool
) -> Array:
    """Hosking's terms for the spatial signs of standardized x."""
    n, p = x.shape[-2:]
    z = orthonormalize(x) if whiten else x
    size = row_squares(z)
    # The floor keeps the magnitude of small rows, which matters with one or two series.
    floor = np.median(size, axis=-2, keepdims=True) / p + 1e-3 * size.mean(-2, keepdims=True) / p
    z = centre(z / np.sqrt(size + floor), observed)
    z = orthonormalize(z) if whiten else z / np.sqrt(column_squares(z))
    terms = lagged_energy(z, lags)
    if basis is not None:
        # Adding back what the part of the lags that the regressors span would contribute
        # frees the sum from the coefficients.
        spanned = np.stack([sum_squares(cross(basis, z, lag)) for lag in lags], -1)
        terms += spanned * p / (n - basis.shape[-1])
    return terms * n * n / (n - np.asarray(lags))


def adaptive_parts(sample: Sample, lags: Sequence[int], whiten: bool, reach: int) -> Array:
    """The sparse and the dense statistic for each cumulative lag, shape (..., lags, 2).

    A `reach` of 0 ignores the regressors.
    """
    x, observed, basis = standardize(sample.values, sample.observed), sample.observed, None
    if reach and sample.basis is not None:
        basis = sample.basis.astype(x.dtype, copy=False)
    scores = _Scores(x, observed, basis, reach)
    sparse = np.maximum.accumulate(np.stack([scores.largest(lag) for lag in lags], -1), -1)
    return np.stack([sparse, np.cumsum(_dense(x, observed, basis, lags, whiten), -1)], -1)


def combine(pooled: Array) -> Array:
    """Minus the log of the weighted harmonic mean of the parts' rank p-values.

    The observed value and the draws, along the first axis, are treated alike, so the
    rank of the result is as valid a p-value as the ranks of the parts.
    """
    surprise = len(pooled) / rankdata(-pooled, method="max", axis=0)
    # Ranks alone would tie an overwhelming part with the other part's best draw.
    second = np.sort(pooled, axis=0)[-2]
    lead = np.maximum(pooled - second, 0) / np.maximum(pooled.std(0), 1e-300)
    return np.log((surprise * np.exp(np.minimum(lead, 50))) @ WEIGHTS)


class AdaptiveTest(WhitenessTest):
    r"""Test for serial correlation with power against sparse and dense alternatives.

    The null hypothesis is that no series is correlated with any series' past. The test
    works for any number of series, and allows heavy tails and a changing variance.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` defaults to 5, or three more than the model's order.
    period : int, optional
        Test the seasonal lags period, 2 period, ... instead. `nlags` then defaults to 2.

    Notes
    -----
    With :math:`g` the centred series clipped at 1.5 mean absolute deviations, the sparse
    part is

    .. math:: \max_{i,j,k} \Big|\sum_t u_{i,t+k} g_{j,t}\Big| \Big/
              \Big(\sum_t u_{i,t+k}^2 g_{j,t}^2\Big)^{1/2}.

    For a VAR or VECM, the regressors are first partialled out of :math:`g` at the lags up
    to one beyond the model's order. The dense part is Hosking's statistic on spatial signs.
    Both are ranked among the same resampled draws, and the statistic is :math:`-\log` of a
    weighted harmonic mean of the two p-values. The result has `pairs`, and in `details` the
    keys ``sparse_pvalue``, ``dense_pvalue``, ``sparse_statistic`` and ``dense_statistic``.

    References
    ----------
    The parts build on Chang, Yao and Zhou (2017), Biometrika 104, 111-127, and on Hosking
    (1980), Journal of the American Statistical Association 75, 602-608.

    Examples
    --------
    >>> result = wn.AdaptiveTest(macro).run(rng=0)
    >>> result.conclusion, result.pairs.loc[0, ["series", "lagged_series"]].tolist()
    ('reject', ['realinv', 'realcons'])
    """

    method = "adaptive"
    _title = "Adaptive white noise test"
    _published = "resample"
    _allows_gaps = True
    _needs_inverse = False
    _single_precision = True
    _usual_lags = 5
    _extra_lags = 3

    def __init__(
        self, data: Any, nlags: int | None = None, *, period: int | None = None, **common: Any
    ) -> None:
        self._period = 1 if period is None else check_int("period", period)
        super().__init__(data, nlags, **common)

    def _rows_needed(self, nlags: int) -> int:
        return self._period * nlags + 4

    def _workspace(self) -> float:
        n, p = self._n, self._p
        return 16.0 * min(p * p, BLOCK_CELLS) + 8.0 * min(2 * self._nlags * p * p, n * n)

    @cached_property
    def _whiten(self) -> bool:
        regressors = self._record.regressors
        free = self._n - (0 if regressors is None or regressors.ndim == 3 else regressors.shape[1])
        return 2 * self._p < free and bool(self._shares.min() > 1e-10)

    @cached_property
    def _reach(self) -> int:
        """The last lag of which shared regressors span much; 0 if there are none."""
        record = self._record
        shared = record.regressors is not None and record.regressors.ndim == 2
        return record._facts.order + 1 if shared and record._facts.fitted and self._p > 1 else 0

    @cached_property
    def _sample(self) -> Sample:
        sample, regressors = Sample(self._values, self._observed), self._record.regressors
        if self._reach and regressors is not None:
            return replace(sample, basis=column_basis(regressors))
        return sample

    def _well_scaled(self) -> bool:
        return super()._well_scaled() and (not self._whiten or bool(self._shares.min() > 1e-3))

    def _statistic(self) -> Statistic:
        lags = self._tested_lags().tolist()
        return partial(adaptive_parts, lags=lags, whiten=self._whiten, reach=self._reach)

    def _draw_statistic(self) -> tuple[Statistic, tuple[int, ...]]:
        return self._statistic(), (self._nlags, 2)

    def _simulate(
        self, calibration: str, signif: float, n_draws: int, seed: int, runner: Runner, early: bool
    ) -> tuple[str, Outcome]:
        if early:
            raise OptionError(
                "early_stop is not available for 'adaptive', whose statistic is ranked among "
                "all the draws. Lower n_resamples instead."
            )
        return super()._simulate(calibration, signif, n_draws, seed, runner, early)

    def _from_draws(self, statistics: Array, draws: Array, signif: float) -> Outcome:
        combined = combine(np.concatenate([statistics[None], draws]))
        outcome = from_draws(combined[0], combined[1:], signif)
        for part, name in enumerate(("sparse", "dense")):
            observed = statistics[-1, part]
            outcome.details[f"{name}_statistic"] = float(observed)
            outcome.details[f"{name}_pvalue"] = float(mc.pvalues(observed, draws[:, -1, part]))
        x = self._evidence.standardized
        scores = _Scores(x, self._observed, self._sample.basis, self._reach)
        lags = self._tested_lags().tolist()
        add_pairs(outcome, scores, draws[:, -1, 0], x, self._observed, lags, self._record.names)
        outcome.arrays["label"] = "self-normalized correlation"
        return outcome
