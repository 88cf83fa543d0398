"""The class of the default test, and its plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._engine.plan import Calibration, Lags, Needs, Null, Plan, Trait
from ..._numerics.lagged import BLOCK_CELLS
from ..._record import Residuals
from ..._utility.checks import check_int
from ..._utility.parallel import Runner
from ..base import WhitenessTest
from . import choices
from .cautions import RULES, WIDE_RULES
from .drawn import BY_DRAWS
from .findings import PART_LABELS
from .limit import by_limit, is_long
from .multistep import multistep_plan
from .statistic import Adaptive
from .wide import by_one_pass, is_wide


class AdaptiveTest(WhitenessTest):
    r"""The default test of the null hypothesis of no serial correlation.

    The null is that no series is correlated with any series' past, whatever other
    dependence there is. The test works for any number of series.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. By default the lags are 1 to 20 (eight beyond the model's order,
        and at most n / 4) and the first two multiples of each seasonal period, up to n / 2.
        The default also searches each series' own lags up to n / 4, and its spectrum. A given
        `nlags` bounds the test.
    period : int, optional
        Test the seasonal lags period, 2 period, ... instead. `nlags` then defaults to 2.
    horizon : int, optional
        The values are errors of forecasts made this many rows ahead, so lags below it may be
        correlated. The test then covers `nlags` lags from the horizon on, 12 by default, and
        its `details` are ``shape``, ``lag`` and ``horizon``. The default is the horizon that
        the input records, which is 1 for residuals and plain data.

    Raises
    ------
    InsufficientDataError
        If the rows are too few for the lags.
    OptionError
        If `nlags`, `period` or `horizon` is not a positive integer.

    See Also
    --------
    diagnose : Runs this test among others, and says what to change.
    MaxCorrelationTest : The strongest pair alone, as published.
    HoskingTest : All pairs together, as published.

    Notes
    -----
    With :math:`g` the lagged series, from which the model's regressors are partialled out
    at the lags where they matter, the scores are

    .. math:: z_{ijk} = \sum_t u_{i,t} g_{j,t-k} \Big/
              \Big(\sum_t u_{i,t}^2 g_{j,t-k}^2\Big)^{1/2}.

    At each lag, four shapes get a p-value: a series' own past (the trace), the first
    principal component, the strongest pair (sparse) and all pairs together (dense). Among
    heavy-tailed series the strongest pair is also sought in the ranks. The statistic is
    :math:`\log \sum w / p` over shapes and lags. The weights :math:`w` add up to 1, decay
    with the lag, and rise at the seasonal lags. With default lags, the far lags and the
    spectrum have a weight of 0.05 each.

    The statistic is ranked among draws in which the model is refitted. Unless `n_resamples`
    is given, drawing stops once the answer is settled, and up to ten series with 10,000 rows
    each use the limit and need no draws. From 100 series on, plain data and panels of fits get
    draws that do not pass over the pairs; ``calibration="permutation"`` asks for full ones.

    Where a few outliers account for most of a series' variance, the model is also estimated and
    tested without them, and the p-value is twice the smaller of the two p-values. The statistic
    is always that of your own fit. The `details` then have the outliers' labels as ``episode``,
    and the two p-values as ``pvalue_with_episode`` and ``pvalue_without_episode``. If the model
    takes neither dummies nor missing values, there is no retest, and a pass comes with a warning.

    The result has `pairs`. Its `details` have the ``shape`` and ``lag`` that weigh most. The
    shapes ``"far"`` and ``"cycle"`` come with the ``series``, and a cycle with its ``period``
    in rows. Each part has a p-value and a statistic over all lags, such as ``own_pvalue`` and
    ``own_statistic``. The parts are ``own``, ``factor``, ``sparse`` (:math:`\max |z|`),
    ``dense`` (a sum of squares like Hosking's), ``middle`` (:math:`\log \sum \exp(z^2 / 4)`,
    for a few strong pairs; it has no weight) and, where they were searched, ``ranks``, ``far``
    and ``cycle``.

    References
    ----------
    The shapes build on Chang, Yao and Zhou (2017), Biometrika 104, 111-127, and Hosking (1980),
    Journal of the American Statistical Association 75, 602-608; their combination on Wilson
    (2019), Proceedings of the National Academy of Sciences 116, 1195-1200.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> result = wn.AdaptiveTest(np.log(levels).diff().dropna()).run(rng=0)
    >>> result.conclusion, result.pairs.loc[0, ["series", "lagged_series"]].tolist()
    ('reject', ['realinv', 'realcons'])

    A cycle that no date reveals:

    >>> y = np.sin(2 * np.pi * np.arange(500) / 37) / 2 + np.random.default_rng(0).normal(size=500)
    >>> details = wn.AdaptiveTest(y).run(rng=0).details
    >>> details["shape"], round(details["period"])
    ('cycle', 37)
    """

    method = "adaptive"
    _traits = (Trait.GAPS, Trait.ANY_SHAPE, Trait.OVERLAP, Trait.PAIRS)
    _combines_retest = True
    aliases = ("default",)
    # A test that an earlier version pickled has no horizon of its own, and may have its lags fixed.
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
        # For one series the shapes are all the same.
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
            WIDE_RULES if is_wide(record) else RULES,
            needs=Needs(
                rows=step * nlags + choices.SPARE_ROWS,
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
                tail=choices.score_tail(record),
                ranked=choices.needs_ranks(record),
                skews=choices.skew_direction(record),
                distant=choices.distant_search(record, lags) if unbounded else None,
            )
            return replace(plan, statistic=ready)

        return replace(plan, prepare=prepare)


def _calibrations(record: Residuals) -> dict[str, Calibration]:
    """The first is the default."""
    if is_long(record):
        return {"asymptotic": by_limit, "resample": BY_DRAWS}
    return {"resample": by_one_pass if is_wide(record) else BY_DRAWS}
