"""The Quandt-Andrews test of a structural break at an unknown date, and Bai-Perron dating."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._core import Residuals, cached
from ..._engine.plan import Lags, Null, Outcome, Plan, Trait, rules
from ..._models.prepare import check_nobs
from ..._numerics.linalg import Array, Sample, column_squares
from ..._numerics.recursive_residuals import rank_rises
from ..._numerics.reference import BesselSupremum
from ..._numerics.segments import best_segments, search_bytes, split_squares, trimmed_split_squares
from ..._tables.dates import label_text
from ..._utility.checks import check_between, check_bool, counted, listing
from ..._utility.citations import cites
from ..._utility.exceptions import DegreesOfFreedomError
from ..._utility.memory import check_memory
from ..._utility.notes import Note
from ..base import WhitenessTest
from . import rules as regression_rules
from .fit import REQUIRES, Equations, regression_of
from .paths import store_break_dates, store_path, trimmed_nobs, trimmed_stops
from .system import check_several_equations, equation_by_equation, sup_lm_plan

# Hansen's (1997) p-values, which other programs print, simulate the limit on a grid of this many
# dates. A shorter sample has fewer dates, but its F statistics have heavier tails, and the two
# effects about cancel.
PUBLISHED_GRID = 1000
# With fewer observations per coefficient in the shortest subsample, a 5% test has a size of 10% to
# 20%.
NOBS_PER_COEFFICIENT = 4
# The regressions on the subsamples can be computed faster from cross-products. That is accurate to
# 8 digits if the singular values of the regressors' orthonormal basis exceed this value in the
# shortest subsample at each end.
WELL_DETERMINED = 1e-4


class Splits(NamedTuple):
    """The candidate splits of the sample into two subsamples."""

    stops: Array
    """The number of observations in the first subsample of each split."""
    ranks: Array
    """The total number of coefficients in the two subsamples of each split."""
    forward: Array
    backward: Array
    """The observations that raise the rank of the regressors (see `rank_rises`).

    `forward` reads the sample from its start, and `backward` from its end.
    """
    is_well_determined: bool
    """Whether the regressors are far from collinear in the shortest subsamples."""


@cached
def _splits(residuals: Residuals, trim: float) -> Splits:
    basis = regression_of(residuals, "sup_f").basis
    n, k = basis.shape
    check_nobs(residuals, 2 * k + 3, "'sup_f'", "Use fewer regressors, or 'cusum'.")
    stops = trimmed_stops(n, trim, k + 1)
    shortest = stops[0]
    forward = rank_rises(basis)
    backward = rank_rises(basis[::-1])
    ranks = np.searchsorted(forward, stops) + np.searchsorted(backward, n - stops)
    if ranks.max() == k:
        raise DegreesOfFreedomError(
            "At every candidate date the model already has separate coefficients before and "
            "after, so 'sup_f' has nothing to test. Fit the model with a constant."
        )
    ends = np.stack([basis[:shortest], basis[-shortest:]])
    weakest = np.linalg.svd(ends, compute_uv=False).min()
    return Splits(stops, ranks, forward, backward, bool(weakest > WELL_DETERMINED))


def _sequence(sample: Sample, regression: Equations, splits: Splits) -> Array:
    """(..., dates, p) Wald statistics: Chow's F times the number of coefficients that change."""
    resid = regression.resid_in(sample)
    basis = regression.basis_in(sample)
    if basis.ndim > 2 and splits.is_well_determined:
        residual_squares = trimmed_split_squares(resid, basis, splits.stops[0])
    else:
        residual_squares = split_squares(resid, basis, splits.forward, splits.backward)
        residual_squares = residual_squares[..., splits.stops - 1, :]
    dof = (regression.nobs - splits.ranks)[:, None]
    return np.maximum(column_squares(resid) - residual_squares, 0) * dof / residual_squares


def sup_f(sample: Sample, regression: Equations, splits: Splits) -> Array:
    return _sequence(sample, regression, splits).max(-2, keepdims=True)


def _store_dates(outcome: Outcome, residuals: Residuals, series: int, shortest: int) -> list[int]:
    """Add Bai and Perron's dates for one series, and return their positions."""
    basis = regression_of(residuals, "sup_f").basis
    found = best_segments(residuals.values[:, series], basis, shortest)
    positions = [stop - 1 for stop in found.stops]
    dates = [label_text(residuals.index[position]) for position in positions]
    outcome.details |= {"breaks": dates, "bic": found.bic}
    chosen = "no break"
    if dates:
        chosen = f"{counted(len(dates), 'break')}, after {listing(dates, len(dates))}"
    outcome.notes.append(Note(f"The Bai-Perron procedure with BIC selects {chosen}.", "detail"))
    if found.step > 1:
        coarse = f"Break dates were searched every {found.step} observations, then refined."
        outcome.notes.append(Note(coarse, "method"))
    return positions


@cites("Andrews (1993)", f="Bai and Perron (2003)")
class SupFTest(WhitenessTest):
    r"""Quandt-Andrews test of the null hypothesis that the coefficients never change.

    The statistic is the largest Chow statistic over all candidate dates, and the p-value allows for
    that search. The test also dates several breaks by Bai and Perron's method. The equations of a
    VAR or VECM are tested one by one, and their p-values get Holm's adjustment; the dates are then
    those of the least stable equation.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is a least squares fit. The test has no lags.
    trim : float, default 0.15
        The minimum share of the observations in each subsample. A subsample always has more
        observations than regressors.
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
        If the sample cannot be split into two subsamples that are long enough to estimate the
        model.

    See Also
    --------
    ChowTest : A break at a known date.
    CusumTest : A shift in the mean, for any residuals.

    Notes
    -----
    With :math:`n` observations and :math:`k` regressors, let :math:`S` be the residual sum of
    squares of the full sample, and :math:`S_1` and :math:`S_2` those of separate regressions before
    and after a date. Then

    .. math:: \sup F = \max_\mathrm{dates} \frac{S - S_1 - S_2}{(S_1 + S_2) / (n - 2k)},

    which is :math:`k` times Chow's F. The p-value is from Andrews' asymptotic distribution, which
    is computed numerically. It requires long subsamples and homoskedastic errors;
    ``calibration="bootstrap"`` requires neither.

    `details` has ``row``, the label of the last observation before the most likely break, and its
    ``series``. ``breaks`` lists such a label for each of Bai and Perron's breaks, whose number
    minimizes ``bic``. ``result.plot()`` shows the statistic at each date.

    With ``system=True``, let :math:`s_t` be the running sum of each regressor times each of the
    :math:`p` residuals, :math:`X` the regressors and :math:`\Sigma` the residual covariance. Then

    .. math:: \sup LM = \max_t s_t' (\Sigma \otimes X'X)^{-1} s_t \big/ \{(t / n) (1 - t / n)\}

    has Andrews' asymptotic distribution with :math:`pk` degrees of freedom, and `details` has
    ``row``. If the shortest subsample has fewer than :math:`k + p` observations, the equations are
    tested one by one, and a note says so.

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
    # The default for tests that were pickled before this option existed.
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
        shortest = trimmed_nobs(n, self._trim)
        if shortest >= regression.rank + p:
            return sup_lm_plan(record, regression, trimmed_stops(n, self._trim, 1))
        reason = (
            f"The shortest subsample has {counted(shortest, 'observation')}, too few for "
            f"{p} equations with {counted(regression.rank, 'coefficient')} each"
        )
        return equation_by_equation(self._plan_by_equation(record, regression, False), reason)

    def _plan_by_equation(self, residuals: Residuals, regression: Equations, dates: bool) -> Plan:
        splits = _splits(residuals, self._trim)
        n, k = regression.basis.shape
        p = len(residuals.names)
        shortest = int(splits.stops[0])
        is_trim_raised = shortest > trimmed_nobs(n, self._trim)
        trim = shortest / n if is_trim_raised else self._trim
        df = int(splits.ranks.max()) - k
        if dates:
            what = "The search for Bai and Perron's dates"
            check_memory(search_bytes(n, k, shortest), what, "Use dates=False or a larger trim")

        @cache
        def sequence() -> Array:
            return _sequence(Sample(residuals.values), regression, splits)

        def finish(outcome: Outcome) -> None:
            positions = splits.stops - 1
            series = store_break_dates(outcome, residuals, positions[sequence().argmax(0)], "break")
            if is_trim_raised:
                text = (
                    f"Each subsample has at least {shortest} observations, one more than the "
                    "number of regressors."
                )
                outcome.notes.append(Note(text, "method"))
            breaks = _store_dates(outcome, residuals, series, shortest) if dates else []
            band = (None, np.full(len(positions), outcome.crit_value))
            label = "Wald statistic of a break"
            store_path(outcome, residuals, positions, sequence(), label, band, breaks)

        @cache
        def equations() -> list[regression_rules.Augmented]:
            stops = splits.stops[sequence().argmax(0)]
            return [regression_rules.split_at(regression, j, stop) for j, stop in enumerate(stops)]

        short_parts = rules.Rule(
            lambda _: shortest < NOBS_PER_COEFFICIENT * k,
            f"the shortest subsample has only {shortest} observations for "
            f"{counted(k, 'coefficient')}",
        )
        return Plan(
            "Quandt-Andrews sup-F test",
            Null.CONSTANT_COEFFICIENTS,
            partial(sup_f, regression=regression, splits=splits),
            (*regression_rules.for_a_break(equations), short_parts),
            reference=lambda _: BesselSupremum(np.full((1, 1), df), trim, max(n, PUBLISHED_GRID)),
            needs=regression.needs(0, 3 * k + 8 * p),
            lags=Lags(0),
            finish=finish,
        )
