"""The default test's public class, and its plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import Residuals
from ..._engine.plan import Calibration, Lags, Needs, Null, Plan, Trait
from ..._numerics.lagged import BLOCK_CELLS
from ..._utility.checks import check_int
from ..._utility.citations import cites
from ..._utility.parallel import Runner
from ..base import WhitenessTest
from . import choices
from .asymptotic import asymptotic_outcome, is_long
from .bootstrap import BOOTSTRAP
from .findings import PART_LABELS
from .many_series import fast_bootstrap, has_many_series
from .multistep import multistep_plan
from .remarks import hypothesis_and_remarks
from .rules import MANY_SERIES_RULES, RULES
from .statistic import Adaptive


@cites(
    "Hosking (1980)",
    "Chang, Yao and Zhou (2017)",
    "Dalla, Giraitis and Phillips (2022)",
    "Wilson (2019)",
)
class AdaptiveTest(WhitenessTest):
    r"""The default test of the null hypothesis of no serial correlation.

    The null hypothesis is that no series is correlated with the past of any series. The errors may
    be heteroskedastic or otherwise dependent, and there may be any number of series. This test is
    the package's own: cite wn_diagnostics for it. The references are the papers on which it builds.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. With n observations, the default lags are 1 to 20 (or to the model's
        order plus eight if that is more, and at most to n / 4) and the first two multiples of each
        seasonal period, up to n / 2. The default also searches each series' own autocorrelations up
        to lag n / 4, and its periodogram. If `nlags` is given, only lags 1 to `nlags` are tested.
    period : int, optional
        Test the seasonal lags period, 2 period, ... instead. `nlags` then defaults to 2.
    horizon : int, optional
        The values are errors of forecasts made this many periods ahead, so they may be
        autocorrelated at shorter lags. The test then covers `nlags` lags from the horizon on, 12 by
        default, and its `details` are ``shape``, ``lag`` and ``horizon``. The default is the
        horizon that the input records, which is 1 for residuals and plain data.

    Raises
    ------
    InsufficientDataError
        If the observations are too few for the lags.
    OptionError
        If `nlags`, `period` or `horizon` is not a positive integer.

    See Also
    --------
    diagnose : Runs this test among others, and says what to change.
    MaxCorrelationTest : The published test of the largest cross-correlation.
    HoskingTest : The published test of the sum of all squared cross-correlations.

    Notes
    -----
    Let :math:`u_{i,t}` be the standardized residual of series :math:`i`, and :math:`g_{j,t-k}` that
    of series :math:`j` at lag :math:`k`. At the lags that estimation affects most, the model's
    regressors are first partialled out of :math:`g`. Each correlation enters as the
    heteroskedasticity-robust t ratio

    .. math:: z_{ijk} = \sum_t u_{i,t} g_{j,t-k} \Big/
              \Big(\sum_t u_{i,t}^2 g_{j,t-k}^2\Big)^{1/2}.

    At each lag, four patterns of correlation get an approximate p-value: the sum of the series' own
    autocorrelations (``own``), the autocorrelation of the first principal component (``factor``),
    the largest t ratio (``sparse``) and the sum of all squared correlations (``dense``). For
    heavy-tailed series, the largest rank correlation is also examined. The statistic is
    :math:`\log \sum_m w_m / p_m` over these p-values :math:`p_m`, which is minus the log of their
    weighted harmonic mean. The weights :math:`w_m` add up to 1, decline with the lag, and are
    higher at seasonal lags. With the default lags, the long lags (``far``) and the periodogram
    (``cycle``) have a weight of 0.05 each.

    The p-value is from a bootstrap that re-estimates the model in each replication. Unless
    `n_resamples` is given, the bootstrap stops as soon as the conclusion is clear, and a very long
    sample (up to ten series, with 10,000 observations per series) gets an asymptotic p-value
    instead. From 100 series on, arrays and lists of fits get a faster, approximate bootstrap;
    ``calibration="permutation"`` selects the full one.

    Where a few outliers account for most of a series' variance, the model is also estimated and
    tested without them, and the p-value is twice the smaller of the two p-values. The statistic
    is always that of your own fit. The `details` then have the outliers' labels as ``episode``,
    and the two p-values as ``pvalue_with_episode`` and ``pvalue_without_episode``. If the model
    takes neither dummies nor missing values, there is no retest, and a pass comes with a warning.

    The result has `pairs`. Its `details` have the pattern (``shape``) and the ``lag`` that
    contribute most to the statistic. The patterns ``"far"`` and ``"cycle"`` come with the
    ``series``, and a cycle with its ``period`` in observations. Each part of the test also has a
    p-value and a statistic over all lags, such as ``own_pvalue`` and ``own_statistic``. The parts
    are ``own``, ``factor``, ``sparse`` (:math:`\max |z|`), ``dense`` (a sum of squares like
    Hosking's), ``middle`` (:math:`\log \sum \exp(z^2 / 4)`, for a few large correlations; it does
    not enter the test's p-value) and, where they were searched, ``ranks``, ``far`` and ``cycle``.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> result = wn.AdaptiveTest(np.log(levels).diff().dropna()).run(rng=0)
    >>> result.conclusion, result.pairs.loc[0, ["series", "lagged_series"]].tolist()
    ('reject', ['realinv', 'realcons'])

    A cycle in a series without dates:

    >>> y = np.sin(2 * np.pi * np.arange(500) / 37) / 2 + np.random.default_rng(0).normal(size=500)
    >>> details = wn.AdaptiveTest(y).run(rng=0).details
    >>> details["shape"], round(details["period"])
    ('cycle', 37)
    """

    method = "adaptive"
    _traits = (Trait.GAPS, Trait.ANY_SHAPE, Trait.OVERLAP, Trait.PAIRS)
    _combines_retest = True
    _is_own = True
    _hypothesis_and_remarks = staticmethod(hypothesis_and_remarks)
    aliases = ("default",)
    # The defaults for tests that were pickled before these attributes existed.
    _horizon: int | None = None
    _own_lags = False

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        period: int | None = None,
        horizon: int | None = None,
        **common: Any,
    ) -> None:
        self._horizon = None if horizon is None else check_int("horizon", horizon)
        self._period = 1 if period is None else check_int("period", period)
        self._own_lags = nlags is None
        super().__init__(data, nlags, **common)

    @staticmethod
    def _part_label(part: str, n_series: int) -> str | None:
        # With one series the four patterns coincide, so the summary leaves them out.
        return PART_LABELS.get(part, part) if n_series > 1 else None

    def plan(self, record: Residuals, nlags: int) -> Plan:
        horizon = max(record.model.horizons_of(record.names, self._horizon))
        if horizon > 1:
            return multistep_plan(record, nlags, horizon, self._own_lags, self._period)
        n, p = record.values.shape
        step = self._period
        lags = tuple(range(step, step * min(nlags, n) + 1, step))
        if step == 1:
            usual = choices.default_lags(record)
            if self._own_lags:
                lags = usual
            lag_choice = Lags(usual[-1], tested=lags)
            weights = choices.lag_weights(record, np.array(lags))
        else:
            lag_choice = Lags(step=step)
            weights = step / np.array(lags)
        partialled = choices.partialled_lags(record)
        statistic = Adaptive(lags, weights, partialled, record.model_df > 0, np.ones(p))
        plan = Plan(
            "Adaptive white noise test",
            Null.NO_CORRELATION,
            statistic,
            MANY_SERIES_RULES if has_many_series(record) else RULES,
            needs=Needs(
                rows=step * nlags + choices.SPARE_NOBS,
                memory=16.0 * min(p * p, BLOCK_CELLS) + 24.0 * n * p + 8.0 * min(p, n) ** 2,
                regressors=choices.uses_regressors(record),
                gaps=True,
                float32=True,
            ),
            lags=lag_choice,
            calibrations=_calibrations(record),
            self_normalized=True,
        )

        def prepare(runner: Runner) -> Plan:
            unbounded = self._own_lags and step == 1
            ready = replace(
                statistic,
                loading=choices.first_component(record),
                tail=choices.tail_approximation(record),
                ranked=choices.needs_ranks(record),
                skews=choices.skew_direction(record),
                distant=choices.distant_search(record, lags) if unbounded else None,
            )
            return replace(plan, statistic=ready)

        return replace(plan, prepare=prepare)


def _calibrations(residuals: Residuals) -> dict[str, Calibration]:
    """The available calibrations, with the default first."""
    if is_long(residuals):
        return {"asymptotic": asymptotic_outcome, "resample": BOOTSTRAP}
    return {"resample": fast_bootstrap if has_many_series(residuals) else BOOTSTRAP}
