"""Chow's tests of a structural break at a known date."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core import Residuals
from ..._engine.plan import Lags, Null, Outcome, Plan, rules
from ..._numerics.linalg import Array, Sample, column_squares, partial_out
from ..._numerics.reference import FisherF
from ..._tables.dates import label_text
from ..._utility.checks import check_bool, counted
from ..._utility.citations import cites
from ..._utility.exceptions import DegreesOfFreedomError, InsufficientDataError, OptionError
from ..base import WhitenessTest
from ..volatility import HEAVY_TAILS
from . import rules as regression_rules
from .fit import REQUIRES, Equations, part_basis, regression_of
from .system import check_several_equations, equation_by_equation, system_chow_plan

# Chow's forecast test has the correct size only for normal errors, however long the first subsample
# is. With fewer forecasts than this, the size of a 5% test stays below about 10%, so the test warns
# only if the errors clearly have heavy tails.
MANY_FORECASTS = 10


def _positions(index: pd.Index, label: Any) -> Array:
    """The observations that have this label, or that lie in the period which it names."""
    try:
        if isinstance(index, pd.DatetimeIndex) and isinstance(label, str):
            # pandas' own lookup would read "1979Q4" in the fiscal year of the index's frequency.
            period = pd.Period(label)
            if period is pd.NaT:
                return np.zeros(0, int)
            dates = index.tz_localize(None)
            return np.flatnonzero((dates >= period.start_time) & (dates <= period.end_time))
        return np.atleast_1d(np.arange(len(index))[index.get_loc(label)])
    except (KeyError, TypeError, ValueError, OverflowError, pd.errors.InvalidIndexError):
        return np.zeros(0, int)


def _nobs_through(index: pd.Index, after: Any) -> int:
    """The number of observations up to the label `after`, which may be text or a period."""
    if isinstance(after, bool | np.bool_):
        raise OptionError(f"after must be the date or label of an observation; got {after!r}.")
    for label in (after, str(after)):
        found = _positions(index, label)
        if len(found):
            return int(found[-1]) + 1
    texts = [label_text(label) for label in index]
    if str(after) in texts:
        return len(texts) - texts[::-1].index(str(after))
    raise OptionError(
        f"after={after!r} is not the label of an observation in the sample, which runs from "
        f"{texts[0]} to {texts[-1]}. Give the date or label of the last observation before the "
        "break."
    )


def _residual_squares(resid: Array, basis: Array) -> Array:
    """The residual sum of squares after re-estimating the regression on this subsample."""
    return column_squares(partial_out(resid, part_basis(basis)))


def chow(
    sample: Sample, regression: Equations, stop: int, forecast: bool, df: tuple[int, int]
) -> Array:
    resid = regression.resid_in(sample)
    basis = regression.basis_in(sample)
    residual_squares = _residual_squares(resid[..., :stop, :], basis[..., :stop, :])
    if not forecast:
        residual_squares += _residual_squares(resid[..., stop:, :], basis[..., stop:, :])
    return (
        np.maximum(column_squares(resid) - residual_squares, 0) / df[0] / (residual_squares / df[1])
    )


def _degrees(
    regression: Equations, stop: int, forecast: bool, system: bool, label: str
) -> tuple[int, int]:
    """The degrees of freedom of the F statistic.

    A dummy that is constant in one subsample counts as a coefficient of the other only.
    """
    n, k = regression.basis.shape
    first, second = (int(part_basis(x).any(0).sum()) for x in np.split(regression.basis, [stop]))
    if stop <= first:
        raise InsufficientDataError(
            f"Too few observations. The sample has {counted(stop, 'observation')} up to {label}, "
            f"and 'chow' needs more than the model's {counted(k, 'regressor')} on each side of "
            "the break. Choose a later date."
        )
    if forecast:
        second = n - stop
    elif n - stop <= second:
        instead = " instead of system=True" if system else ""
        raise InsufficientDataError(
            f"Too few observations. The sample has {counted(n - stop, 'observation')} after "
            f"{label}, and 'chow' needs more than the model's {counted(k, 'regressor')} on each "
            f"side of the break. For Chow's forecast test, use forecast=True{instead}."
        )
    if first + second == k:
        raise DegreesOfFreedomError(
            f"The model already has separate coefficients up to {label} and after it, so 'chow' "
            "has nothing to test. Choose another date, or fit the model without the dummies for "
            "this one."
        )
    return first + second - k, n - first - second


def _forecast_rule(forecasts: int) -> rules.Rule:
    if forecasts >= MANY_FORECASTS:
        return regression_rules.NEEDS_NORMAL_ERRORS
    return rules.heavy_tails(lambda e: e.kurtosis > HEAVY_TAILS)


@cites("Chow (1960)", system="Candelon and Lütkepohl (2001)")
class ChowTest(WhitenessTest):
    r"""Chow's test of the null hypothesis that the coefficients do not change at a known date.

    The date must not be chosen by looking at the data. The equations of a VAR or VECM are tested
    one by one, and their p-values get Holm's adjustment.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is a least squares fit. The test has no lags.
    after : label
        The label of the last observation before the break, such as ``"1979Q3"``. A longer period,
        such as ``"1979"``, stands for its last observation. Observations without labels are
        numbered from 0.
    forecast : bool, default False
        Test instead whether the first subsample predicts the second, which may then be a single
        observation. This form also rejects when the variance rises.
    system : bool, default False
        Test all the equations of a VAR or VECM jointly, by the sample-split likelihood ratio.

    Raises
    ------
    UnsupportedInputError
        If `data` is not a least squares fit, or `system` is True and it has one equation.
    OptionError
        If `after` is not an observation of the sample, or is its last; or if both `forecast` and
        `system` are True.
    InsufficientDataError
        If a subsample has too few observations to estimate the coefficients.

    See Also
    --------
    SupFTest : A break at an unknown date.

    Notes
    -----
    The :math:`n` observations are split into subsamples of :math:`n_1` and :math:`n_2`. With
    :math:`k` regressors, the residual sum of squares is :math:`S` for the full sample, and
    :math:`S_1` and :math:`S_2` for separate regressions on the subsamples. Then

    .. math:: F = \frac{(S - S_1 - S_2) / k}{(S_1 + S_2) / (n - 2k)}, \qquad
              F_\mathrm{forecast} = \frac{(S - S_1) / n_2}{S_1 / (n_1 - k)}.

    A regressor that is zero throughout one subsample is not counted. ``calibration="bootstrap"``
    uses a wild bootstrap, which allows the subsamples to have different variances. For the forecast
    test it permutes the errors. `details` has the date as ``row``.

    With ``system=True``, :math:`S`, :math:`S_1` and :math:`S_2` are the sums of the outer products
    of the :math:`p` residuals, and the second subsample takes its presample values from the first:

    .. math:: LR = n \{\log \det S - \log \det (S_1 + S_2)\} \sim \chi^2(pk).

    If :math:`n - 2k < 2p`, the equations are tested one by one, and a note says so.

    Examples
    --------
    >>> flow = sm.datasets.nile.load_pandas().data.astype(int).set_index("year")["volume"]
    >>> fit = sm.OLS(flow, np.ones(len(flow))).fit()
    >>> result = wn.ChowTest(fit, after=1898).run()
    >>> round(result.statistic, 2), result.df, result.conclusion
    (75.93, (1, 98), 'reject')
    """

    method = "chow"
    aliases = ("sbknown",)
    requires = REQUIRES
    # The default for tests that were pickled before this option existed.
    _system = False

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        after: Any = None,
        forecast: bool = False,
        system: bool = False,
        **common: Any,
    ) -> None:
        self._after = after
        self._forecast = check_bool("forecast", forecast)
        self._system = check_bool("system", system)
        if self._forecast and self._system:
            raise OptionError("'chow' has no joint forecast test. Leave out forecast or system.")
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        regression = regression_of(record, self.method)
        if self._after is None:
            raise OptionError(
                "'chow' needs after=, the date or label of the last observation before the "
                "break. If the date is not known, use 'sup_f'."
            )
        stop = _nobs_through(record.index, self._after)
        label = label_text(record.index[stop - 1])
        if stop == regression.nobs:
            raise OptionError(
                f"{label} is the last observation, so no break can follow it. Give an earlier date."
            )
        df = _degrees(regression, stop, self._forecast, self._system, label)
        p = len(record.names)
        if self._system:
            check_several_equations(record, self.method)
            if df[1] >= 2 * p:
                return system_chow_plan(record, regression, stop, df)

        def finish(outcome: Outcome) -> None:
            outcome.details["row"] = label

        def equations() -> list[regression_rules.Augmented]:
            return [regression_rules.split_at(regression, j, stop) for j in range(p)]

        own_rules: tuple[rules.Rule, ...]
        if self._forecast:
            title = f"Chow forecast test after {label}"
            null = Null.CONSTANT_PARAMETERS
            own_rules = (_forecast_rule(regression.nobs - stop),)
        else:
            title = f"Chow test of a break after {label}"
            null = Null.CONSTANT_COEFFICIENTS
            own_rules = regression_rules.for_a_break(equations)
        plan = Plan(
            title,
            null,
            partial(chow, regression=regression, stop=stop, forecast=self._forecast, df=df),
            own_rules,
            reference=lambda _: FisherF(np.full((1, 1), df[0]), np.full((1, 1), df[1])),
            needs=regression.needs(0, 4 * regression.rank + 2 * p),
            lags=Lags(0),
            finish=finish,
        )
        reason = f"The two subsamples leave too few degrees of freedom ({df[1]}) for {p} equations"
        return equation_by_equation(plan, reason) if self._system else plan
