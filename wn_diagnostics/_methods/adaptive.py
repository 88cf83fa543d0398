"""The default test: one p-value for one strong correlation or many weak ones."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._calibration import draws as mc
from .._calibration.draws import from_draws
from .._calibration.resampling import Resampling
from .._checks import check_int
from .._exceptions import OptionError
from .._numerics.lagged import BLOCK_CELLS
from .._numerics.linalg import Array
from .._parallel import Runner
from .._plan import rules
from .._plan.evidence import Evidence, independent_shares, standardized
from .._plan.outcome import Outcome
from .._plan.plan import Job, Lags, Needs, Null, Plan, Settings
from .._residuals import Residuals
from .adaptive_parts import PARTS, SelfNormalized, adaptive_parts
from .base import WhitenessTest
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


def _calibrate(lags: range, reach: int, job: Job, settings: Settings, runner: Runner) -> Outcome:
    if settings.early_stop:
        raise OptionError("early_stop is not available for 'adaptive'. Lower n_resamples instead.")
    x, observed, e = standardized(job.record), job.sample.observed, Evidence(job.record)

    def rank(scheme: str, statistics: Array, draws: Array, signif: float) -> Outcome:
        biased = scheme == "wild" and e.squared_skew * e.p * np.sqrt(job.nlags) / e.n > MIDDLE_BIAS
        weights = WITHOUT_MIDDLE if biased else WEIGHTS
        used = [PARTS.index(name) for name in weights]
        pooled = np.concatenate([statistics[None], draws])[..., used]
        combined = combine(pooled, list(weights.values()))
        outcome = from_draws(combined[0], combined[1:], signif)
        for part, name in zip(used, weights, strict=True):
            value = statistics[-1, part]
            outcome.details[f"{name}_statistic"] = float(value)
            outcome.details[f"{name}_pvalue"] = float(mc.pvalues(value, draws[:, -1, part]))
        scores = SelfNormalized(x, observed, job.sample.basis, reach)
        add_pairs(outcome, scores, draws[:, -1, 0], x, observed, lags, job.record.names)
        outcome.arrays["label"] = "self-normalized correlation"
        return outcome

    return Resampling(rank)(job, settings, runner)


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

    def __init__(
        self, data: Any, nlags: int | None = None, *, period: int | None = None, **common: Any
    ) -> None:
        self._period = 1 if period is None else check_int("period", period)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        (n, p), regressors = record.values.shape, record.regressors
        shared = regressors.shape[1] if regressors is not None and regressors.ndim == 2 else None
        least = independent_shares(record).min() if 2 * p < n - (shared or 0) else 0
        # The last lag of which shared regressors span much.
        reach = (record.model.order + 1) * (shared is not None and record.model.fitted and p > 1)
        lags = range(self._period, self._period * nlags + 1, self._period)
        return Plan(
            "Adaptive white noise test",
            Null.NO_CORRELATION,
            partial(adaptive_parts, lags=lags, whiten=least > 1e-10, reach=reach),
            rules.SELF_NORMALIZED,
            needs=Needs(
                rows=self._period * nlags + 4,
                memory=16.0 * min(p * p, BLOCK_CELLS) + 8.0 * min(2 * nlags * p * p, n * n),
                regressors=reach > 0,
                gaps=True,
                float32=not 1e-10 < least <= 1e-3,
            ),
            lags=Lags(5, 3, self._period),
            calibrations={"resample": partial(_calibrate, lags, reach)},
        )
