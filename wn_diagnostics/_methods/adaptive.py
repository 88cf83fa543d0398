"""The default test: one p-value for one strong correlation or many weak ones."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._calibration import draws as mc
from .._calibration.outcome import Outcome, from_draws
from .._checks import check_int
from .._exceptions import OptionError
from .._numerics.lagged import BLOCK_CELLS
from .._numerics.linalg import Array, Sample, column_basis
from .._parallel import Runner
from .adaptive_parts import PARTS, SelfNormalized, adaptive_parts
from .base import Statistic, WhitenessTest
from .pairs import add_pairs

# The middle part overlaps both others, so weight on it costs either of them little.
WEIGHTS = {"sparse": 0.25, "middle": 0.5, "dense": 0.25}
WITHOUT_MIDDLE = {"sparse": 0.4, "dense": 0.6}
# Sign flips misplace each of N scores of skewed data a little, and the middle part adds that up.
# It is left out once the squared skew times sqrt(N) / n passes this.
MIDDLE_BIAS = 0.04


def combine(pooled: Array, weights: list[float]) -> Array:
    """Minus the log of the weighted harmonic mean of the parts' rank p-values.

    The observed value and the draws, along the first axis, are treated alike, so the
    rank of the result is as valid a p-value as the ranks of the parts.
    """
    surprise = len(pooled) / rankdata(-pooled, method="max", axis=0)
    # Ranks alone would tie an overwhelming part with another part's best draw.
    second = np.sort(pooled, axis=0)[-2]
    lead = np.maximum(pooled - second, 0) / np.maximum(pooled.std(0), 1e-300)
    return np.log((surprise * np.exp(np.minimum(lead, 50))) @ weights)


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
    With :math:`g` the centred series, clipped to remove outliers and skewness, the scores are

    .. math:: z_{ijk} = \sum_t u_{i,t+k} g_{j,t} \Big/
              \Big(\sum_t u_{i,t+k}^2 g_{j,t}^2\Big)^{1/2}.

    For a VAR or VECM, the regressors are first partialled out of :math:`g` at the lags up
    to one beyond the model's order. The sparse part is :math:`\max |z|`, the middle part
    :math:`\log \sum \exp(z^2 / 4)`, and the dense part Hosking's statistic on spatial signs.
    All are ranked among the same resampled draws, and the statistic is :math:`-\log` of a
    weighted harmonic mean of their p-values. With sign flips on many skewed series, the
    middle part is left out.

    The result has `pairs`. Its `details` have ``sparse_pvalue`` and ``sparse_statistic``,
    and the same for ``dense`` and, where it is used, ``middle``.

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
    _self_normalized = True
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
        return self._statistic(), (self._nlags, len(PARTS))

    def _simulate(
        self, calibration: str, signif: float, n_draws: int, seed: int, runner: Runner, early: bool
    ) -> tuple[str, Outcome]:
        if early:
            raise OptionError(
                "early_stop is not available for 'adaptive', whose statistic is ranked among "
                "all the draws. Lower n_resamples instead."
            )
        return super()._simulate(calibration, signif, n_draws, seed, runner, early)

    def _weights(self, calibration: str) -> dict[str, float]:
        if calibration != "wild":
            return WEIGHTS
        bias = self._evidence.squared_skew * self._p * np.sqrt(self._nlags) / self._n
        return WITHOUT_MIDDLE if bias > MIDDLE_BIAS else WEIGHTS

    def _from_draws(
        self, statistics: Array, draws: Array, calibration: str, signif: float
    ) -> Outcome:
        weights = self._weights(calibration)
        used = [PARTS.index(name) for name in weights]
        pooled = np.concatenate([statistics[None], draws])[..., used]
        combined = combine(pooled, list(weights.values()))
        outcome = from_draws(combined[0], combined[1:], signif)
        for part, name in zip(used, weights, strict=True):
            observed = statistics[-1, part]
            outcome.details[f"{name}_statistic"] = float(observed)
            outcome.details[f"{name}_pvalue"] = float(mc.pvalues(observed, draws[:, -1, part]))
        x = self._evidence.standardized
        scores = SelfNormalized(x, self._observed, self._sample.basis, self._reach)
        lags = self._tested_lags().tolist()
        add_pairs(outcome, scores, draws[:, -1, 0], x, self._observed, lags, self._record.names)
        outcome.arrays["label"] = "self-normalized correlation"
        return outcome
