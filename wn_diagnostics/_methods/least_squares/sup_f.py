"""The Quandt-Andrews test of a break at an unknown date, with Bai and Perron's dates."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._engine.plan import Lags, Null, Outcome, Plan, Trait, rules
from ..._models.prepare import check_rows
from ..._numerics.linalg import Array, Sample, column_squares
from ..._numerics.recursive_residuals import rank_rises
from ..._numerics.reference import BesselSupremum
from ..._numerics.segments import best_segments, search_bytes, split_squares, trimmed_split_squares
from ..._record import Residuals, remembered
from ..._tables.dates import label_text
from ..._utility.checks import check_between, check_bool, counted, listing
from ..._utility.citations import cites
from ..._utility.exceptions import DegreesOfFreedomError
from ..._utility.memory import check_memory
from ..._utility.notes import Note
from ..base import WhitenessTest
from . import doubts
from .fit import REQUIRES, Equations, regression_of
from .paths import record_path, record_rows, trimmed_rows, trimmed_stops
from .system import check_several_equations, equation_by_equation, sup_lm_plan

# Hansen's p-values, which other programs print, take the limit over this many dates. In a shorter
# sample the dates are fewer but F has heavier tails, and the two effects about cancel.
PUBLISHED_GRID = 1000
# With fewer rows in the shortest part, a 5% test rejects 10% to 20%.
ROWS_PER_COEFFICIENT = 4
# If every direction of the basis has this length in both end parts, cross-products keep 8 digits.
WELL_DETERMINED = 1e-4


class Splits(NamedTuple):
    """The ways to cut the sample in two."""

    stops: Array
    """The rows in the first part."""
    ranks: Array
    """The coefficients of both parts together."""
    forward: Array
    backward: Array
    """The rows at which the rank rises, counted from either end."""
    is_well_determined: bool
    """Whether the shortest parts determine all the coefficients well."""


@remembered
def _splits(record: Residuals, trim: float) -> Splits:
    basis = regression_of(record, "sup_f").basis
    n, k = basis.shape
    check_rows(record, 2 * k + 3, "'sup_f'", "Use fewer regressors, or 'cusum'.")
    stops = trimmed_stops(n, trim, k + 1)
    shortest = stops[0]
    forward = rank_rises(basis)
    backward = rank_rises(basis[::-1])
    ranks = np.searchsorted(forward, stops) + np.searchsorted(backward, n - stops)
    if ranks.max() == k:
        raise DegreesOfFreedomError(
            "No coefficient is shared by the two parts of the sample at any date, so 'sup_f' has "
            "nothing to test. Fit the model with a constant."
        )
    ends = np.stack([basis[:shortest], basis[-shortest:]])
    weakest = np.linalg.svd(ends, compute_uv=False).min()
    return Splits(stops, ranks, forward, backward, bool(weakest > WELL_DETERMINED))


def _sequence(sample: Sample, regression: Equations, splits: Splits) -> Array:
    """(..., dates, p) Wald statistics: Chow's F times the number of coefficients that change."""
    resid = regression.resid_in(sample)
    basis = regression.basis_in(sample)
    if basis.ndim > 2 and splits.is_well_determined:
        left = trimmed_split_squares(resid, basis, splits.stops[0])
    else:
        left = split_squares(resid, basis, splits.forward, splits.backward)
        left = left[..., splits.stops - 1, :]
    dof = (regression.nobs - splits.ranks)[:, None]
    return np.maximum(column_squares(resid) - left, 0) * dof / left


def sup_f(sample: Sample, regression: Equations, splits: Splits) -> Array:
    return _sequence(sample, regression, splits).max(-2, keepdims=True)


def _record_dates(outcome: Outcome, record: Residuals, series: int, shortest: int) -> list[int]:
    """Add Bai and Perron's dates for one series, and return their positions."""
    basis = regression_of(record, "sup_f").basis
    found = best_segments(record.values[:, series], basis, shortest)
    positions = [stop - 1 for stop in found.stops]
    dates = [label_text(record.index[position]) for position in positions]
    outcome.details |= {"breaks": dates, "bic": found.bic}
    chosen = "no break"
    if dates:
        chosen = f"{counted(len(dates), 'break')}, after {listing(dates, len(dates))}"
    outcome.notes.append(Note(f"Bai and Perron's method, by BIC, chooses {chosen}.", "detail"))
    if found.step > 1:
        coarse = f"Their dates were searched every {found.step} rows, and then refined one by one."
        outcome.notes.append(Note(coarse, "method"))
    return positions


@cites("Andrews (1993)", f="Bai and Perron (2003)")
class SupFTest(WhitenessTest):
    r"""Quandt-Andrews test of the null hypothesis that the coefficients never change.

    It tries Chow's test at every date, and its p-value allows for that search. It also dates
    several breaks by Bai and Perron's method. The equations of a VAR or VECM are tested one by
    one, and combined by Holm's method; the dates are then those of the least stable equation.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is a least squares fit. The test has no lags.
    trim : float, default 0.15
        The least share of the rows in each part. A part always has more rows than regressors.
    dates : bool, default True
        False skips Bai and Perron's search, which takes most of the time.
    system : bool, default False
        Test all the equations of a VAR or VECM jointly for one common break, by Andrews' sup-LM
        statistic. It finds small changes in many coefficients. `dates` is then ignored.

    Raises
    ------
    UnsupportedInputError
        If `data` is not a least squares fit, or `system` is True and it has one equation.
    InsufficientDataError
        If the sample cannot be cut into two parts that both estimate the coefficients.

    See Also
    --------
    ChowTest : A break at a known date.
    CusumTest : A shift in the mean, for any residuals.

    Notes
    -----
    With :math:`k` regressors, and the residual sums of squares :math:`S` of all the rows and
    :math:`S_1`, :math:`S_2` of the parts before and after a date,

    .. math:: \sup F = \max_\mathrm{dates} \frac{S - S_1 - S_2}{(S_1 + S_2) / (n - 2k)},

    which is :math:`k` times Chow's F. Andrews' limit is computed numerically. It needs long
    parts and errors with a constant variance; ``calibration="resample"`` needs neither.

    `details` has ``row``, the label of the last row before the likeliest break, and its
    ``series``. ``breaks`` lists such a label for each of Bai and Perron's breaks, whose number
    minimizes ``bic``. ``result.plot()`` draws the statistic at each date.

    With ``system=True``, let :math:`s_t` be the running sum of each regressor times each of the
    :math:`p` residuals, :math:`X` the regressors and :math:`\Sigma` the residual covariance. Then

    .. math:: \sup LM = \max_t s_t' (\Sigma \otimes X'X)^{-1} s_t \big/ \{(t / n) (1 - t / n)\}

    has Andrews' limit with :math:`pk` degrees of freedom, and `details` has ``row``. If the
    shortest part has fewer than :math:`k + p` observations, the equations are tested one by one,
    and a note says so.

    Examples
    --------
    >>> flow = sm.datasets.nile.load_pandas().data.astype(int).set_index("year")["volume"]
    >>> fit = sm.OLS(flow, np.ones(len(flow))).fit()
    >>> result = wn.SupFTest(fit).run()
    >>> round(result.statistic, 2), result.conclusion, result.details["breaks"]
    (75.93, 'reject', ['1898'])
    """

    method = "sup_f"
    _traits = (Trait.PATH,)
    aliases = ("quandt_andrews", "qlr", "sup_wald", "bai_perron", "sbsingle")
    requires = REQUIRES
    # A test that an earlier version pickled lacks this option.
    _system = False

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        trim: float = 0.15,
        dates: bool = True,
        system: bool = False,
        **common: Any,
    ) -> None:
        self._trim = check_between("trim", trim, 0, 0.5)
        self._dates = check_bool("dates", dates)
        self._system = check_bool("system", system)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        regression = regression_of(record, self.method)
        if not self._system:
            return self._plan_by_equation(record, regression, self._dates)
        check_several_equations(record, self.method)
        n, p = record.values.shape
        shortest = trimmed_rows(n, self._trim)
        if shortest >= regression.rank + p:
            return sup_lm_plan(record, regression, trimmed_stops(n, self._trim, 1))
        reason = (
            f"The shortest part has {counted(shortest, 'observation')}, too few for {p} equations "
            f"with {counted(regression.rank, 'coefficient')} each"
        )
        return equation_by_equation(self._plan_by_equation(record, regression, False), reason)

    def _plan_by_equation(self, record: Residuals, regression: Equations, dates: bool) -> Plan:
        splits = _splits(record, self._trim)
        n, k = regression.basis.shape
        p = len(record.names)
        shortest = int(splits.stops[0])
        widened = shortest > trimmed_rows(n, self._trim)
        trim = shortest / n if widened else self._trim
        df = int(splits.ranks.max()) - k
        if dates:
            what = "The search for Bai and Perron's dates"
            check_memory(search_bytes(n, k, shortest), what, "Use dates=False or a larger trim")

        @cache
        def sequence() -> Array:
            return _sequence(Sample(record.values), regression, splits)

        def finish(outcome: Outcome) -> None:
            positions = splits.stops - 1
            series = record_rows(outcome, record, positions[sequence().argmax(0)], "break")
            if widened:
                text = f"Each part has at least {shortest} rows, one more than the regressors."
                outcome.notes.append(Note(text, "method"))
            breaks = _record_dates(outcome, record, series, shortest) if dates else []
            band = (None, np.full(len(positions), outcome.crit_value))
            label = "Wald statistic of a break"
            record_path(outcome, record, positions, sequence(), label, band, breaks)

        @cache
        def equations() -> list[doubts.Widened]:
            stops = splits.stops[sequence().argmax(0)]
            return [doubts.split_at(regression, j, stop) for j, stop in enumerate(stops)]

        short_parts = rules.Rule(
            lambda _: shortest < ROWS_PER_COEFFICIENT * k,
            f"the shortest part has only {shortest} rows for {counted(k, 'coefficient')}",
        )
        return Plan(
            "Quandt-Andrews sup-F test",
            Null.CONSTANT_COEFFICIENTS,
            partial(sup_f, regression=regression, splits=splits),
            (*doubts.for_a_break(equations), short_parts),
            reference=lambda _: BesselSupremum(np.full((1, 1), df), trim, max(n, PUBLISHED_GRID)),
            needs=regression.needs(0, 3 * k + 8 * p),
            lags=Lags(0),
            finish=finish,
        )
