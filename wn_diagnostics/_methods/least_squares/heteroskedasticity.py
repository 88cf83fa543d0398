"""The Breusch-Pagan and White tests for heteroskedasticity."""

from functools import partial
from typing import Any, Literal

import numpy as np

from ..._core import Residuals, cached
from ..._engine.plan import Lags, Null, Plan, rules
from ..._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_squares,
    orthonormalize,
    side_by_side,
    strong_coordinates,
    strong_directions,
    sum_squares,
    transpose,
    varying,
)
from ..._utility.checks import check_bool
from ..._utility.citations import cites
from ..._utility.exceptions import DegreesOfFreedomError, InsufficientDataError
from ..._utility.memory import check_memory
from ..base import WhitenessTest, titled
from . import rules as regression_rules
from .fit import REQUIRES, Equations, has_new_regressors, regression_of

Terms = Literal["levels", "squares", "products"]
"""Which terms the auxiliary regression has. Each kind includes the kinds before it."""

# Terms that are collinear to this tolerance, such as a dummy and its square, count once.
COLLINEARITY_TOLERANCE = 1e-6
# A regressor whose standard deviation is below this share of its largest value is a constant.
FLAT_REGRESSOR = 1e-12
# Orthonormalizing the terms needs memory for this many copies of them.
COPIES = 4
# With at least MANY_DEGREES degrees of freedom and an excess kurtosis above HEAVY_TAILS, one large
# error at an observation with high leverage often causes a false rejection.
MANY_DEGREES = 10
HEAVY_TAILS = 1
# The statistic n R^2 cannot exceed n. With fewer observations than this per term of the auxiliary
# regression, it seldom reaches its critical value.
NOBS_PER_TERM = 2
FEWER_TERMS = "Use cross=False, or 'breusch_pagan'"


def _standardized(regressors: Array) -> Array:
    """Centred columns with a mean square of one; a constant becomes zero."""
    centred = centre(regressors)
    sd = np.sqrt(column_squares(centred) / centred.shape[-2])
    largest = np.abs(regressors).max(-2, keepdims=True)
    return centred / np.where(sd > FLAT_REGRESSOR * largest, sd, np.inf)


def _with_products(levels: Array) -> Array:
    """The columns, followed by the centred product of each pair."""
    rows = transpose(levels)
    *stack, k, n = rows.shape
    out = np.empty((*stack, k + k * (k + 1) // 2, n))
    out[..., :k, :] = rows
    start = k
    for i in range(k):
        products = out[..., start : start + k - i, :]
        np.multiply(rows[..., i:, :], rows[..., i, None, :], out=products)
        products -= products.mean(-1, keepdims=True)
        start += k - i
    return transpose(out)


def _term_columns(regression: Equations, sample: Sample, terms: Terms) -> Array:
    """The (..., n, s) demeaned auxiliary regressors, of similar scale and possibly collinear."""
    # The terms are built from an orthonormal basis of the regressors, which does not depend on
    # their units. The basis with its cross products spans the same space as the regressors with
    # theirs.
    levels = centre(regression.basis_in(sample)) * np.sqrt(regression.nobs)
    if terms == "levels":
        return levels
    if terms == "squares":
        return side_by_side(levels, centre(_standardized(regression.regressors_in(sample)) ** 2))
    return _with_products(levels)


def _most_terms(regression: Equations, terms: Terms) -> int:
    k = regression.rank
    if terms == "levels":
        return k
    return k + (regression.regressors.shape[1] if terms == "squares" else k * (k + 1) // 2)


@cached
def _observed_terms(residuals: Residuals, method: str, terms: Terms) -> Array:
    """An orthonormal basis of the auxiliary regressors; an error if there is nothing to test."""
    regression = regression_of(residuals, method)
    n = regression.nobs
    if regression.rank == regression.has_constant:
        raise DegreesOfFreedomError(
            f"{method!r} relates the variance to the regressors, and this fit has none but a "
            "constant. To test whether the variance changes over time, use 'cusum_squares' or "
            "'arch_lm'."
        )
    most = _most_terms(regression, terms)
    advice = FEWER_TERMS if terms == "products" else "Use fewer regressors"
    check_memory(8.0 * COPIES * n * most, f"{method!r} with {most} terms", advice)
    basis = strong_directions(
        _term_columns(regression, Sample(residuals.values), terms), COLLINEARITY_TOLERANCE
    )
    basis = basis[:, basis.any(0)]
    if basis.shape[1] >= n - 1:
        raise InsufficientDataError(
            f"Too few observations. With {regression.rank} regressors, the auxiliary regression "
            f"of {method!r} has so many terms that it fits all {n} squared residuals exactly. "
            f"{advice}."
        )
    return basis


def _coordinates(
    y: Array, sample: Sample, regression: Equations, terms: Terms, observed: Array
) -> Array:
    """The projection of y on the auxiliary regressors, as coordinates in an orthonormal basis."""
    if not has_new_regressors(sample):
        return observed.T @ y
    return strong_coordinates(_term_columns(regression, sample, terms), y, COLLINEARITY_TOLERANCE)


def each_equation(
    regression: Equations, terms: Terms, observed: Array, studentize: bool, sample: Sample
) -> Array:
    squares = regression.resid_in(sample) ** 2
    squares /= squares.mean(-2, keepdims=True)
    explained = column_squares(_coordinates(squares - 1, sample, regression, terms, observed))
    if not studentize:
        return explained / 2
    return regression.nobs * explained / column_squares(varying(squares) - 1)


def whole_system(regression: Equations, terms: Terms, observed: Array, sample: Sample) -> Array:
    resid = orthonormalize(regression.resid_in(sample))
    i, j = np.triu_indices(resid.shape[-1])
    products = orthonormalize(centre(varying(resid[..., i] * resid[..., j])))
    explained = sum_squares(_coordinates(products, sample, regression, terms, observed))
    return regression.nobs * explained[..., None]


def _rules(terms: int, products: int) -> tuple[rules.Rule, ...]:
    """The warning rules for an auxiliary regression with `products` equations and `terms` terms."""
    return (
        rules.EXTREME_TAILS,
        rules.heavy_tails(lambda e: terms * products >= MANY_DEGREES and e.kurtosis > HEAVY_TAILS),
        rules.Rule(
            lambda e: e.n < NOBS_PER_TERM * terms,
            f"{{e.n}} observations are too few for an auxiliary regression with {terms} terms"
            + rules.CONSERVATIVE,
        ),
    )


@cites("Breusch and Pagan (1979)", studentized="Koenker (1981)")
class BreuschPaganTest(WhitenessTest):
    r"""Breusch-Pagan test of the null hypothesis that the errors have a constant variance.

    The test detects a variance that rises or falls with a regressor. The equations of a VAR or VECM
    are tested one by one, and their p-values get Holm's adjustment.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is a least squares fit. The test has no lags.
    studentize : bool, default True
        Use Koenker's studentized form, which does not assume normal errors. False gives the
        original form, which needs normal errors.

    Raises
    ------
    UnsupportedInputError
        If `data` is not a least squares fit.
    DegreesOfFreedomError
        If the only regressor is a constant.

    See Also
    --------
    WhiteTest : Also uses the squares and products of the regressors.
    ArchLMTest : A variance that depends on past errors.

    Notes
    -----
    The :math:`n` squared residuals :math:`u_t^2`, divided by their mean, are regressed on a
    constant and the regressors. Koenker's statistic is :math:`n R^2`, and the original one is half
    the explained sum of squares. Both are asymptotically chi-square, with one degree of freedom for
    each regressor other than the constant. ``calibration="bootstrap"`` permutes the errors.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.OLS(growth["realgdp"], sm.add_constant(growth[["realcons", "realinv"]])).fit()
    >>> result = wn.BreuschPaganTest(fit).run()
    >>> round(result.statistic, 3), result.df, round(result.pvalue, 3)
    (2.694, 2, 0.26)
    """

    method = "breusch_pagan"
    aliases = ("bp", "koenker", "breusch_pagan_godfrey", "hettest")
    requires = REQUIRES

    def __init__(
        self, data: Any, nlags: int | None = None, *, studentize: bool = True, **common: Any
    ) -> None:
        self._studentize = check_bool("studentize", studentize)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        regression = regression_of(record, self.method)
        observed = _observed_terms(record, self.method, "levels")
        statistic = partial(each_equation, regression, "levels", observed, self._studentize)
        own_rules = _rules(observed.shape[1], 1)
        if not self._studentize:
            own_rules = (
                regression_rules.NEEDS_NORMAL_ERRORS._replace(remedy="Use studentize=True"),
            )
        form = "studentized" if self._studentize else "original form"
        return Plan(
            f"Breusch-Pagan test ({form})",
            Null.HOMOSKEDASTICITY,
            statistic,
            own_rules,
            df=lambda _: np.full((1, 1), observed.shape[1]),
            needs=regression.needs(0, COPIES * (regression.rank + len(record.names))),
            lags=Lags(0),
        )


@cites("White (1980)", system="Kelejian (1982)")
class WhiteTest(WhitenessTest):
    r"""White's test of the null hypothesis that the errors have a constant variance.

    The test detects a variance that depends on the regressors in almost any way. For a VAR or VECM
    it tests all the variances and covariances together.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is a least squares fit. The test has no lags.
    cross : bool, default True
        Use the products of different regressors, besides their levels and squares.
    per_series : bool, default False
        Test each equation of a system on its own, and apply Holm's adjustment to the p-values.

    Raises
    ------
    UnsupportedInputError
        If `data` is not a least squares fit.
    DegreesOfFreedomError
        If the only regressor is a constant.
    InsufficientDataError
        If there are no more observations than terms. ``cross=False`` needs far fewer.

    See Also
    --------
    BreuschPaganTest : Uses the levels alone, and has more power against a monotone variance.

    Notes
    -----
    The :math:`n` squared residuals are regressed on a constant and :math:`s` terms: the regressors,
    their squares and their cross products. Under the null, :math:`n R^2 \sim \chi^2(s)`. Redundant
    terms, such as the square of a dummy, are not counted. A system of :math:`p` equations has
    :math:`v = p(p + 1) / 2` products of residuals. With :math:`W_0` their covariance matrix and
    :math:`W_1` the residual covariance matrix of their regression on the terms,

    .. math:: n \{v - \mathrm{tr}(W_1 W_0^{-1})\} \sim \chi^2(vs).

    ``calibration="bootstrap"`` permutes the errors.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.OLS(growth["realgdp"], sm.add_constant(growth[["realcons", "realinv"]])).fit()
    >>> result = wn.WhiteTest(fit).run()
    >>> round(result.statistic, 3), result.df, round(result.pvalue, 3)
    (9.733, 5, 0.083)
    """

    method = "white"
    aliases = ("imtest", "varlmhet")
    requires = REQUIRES

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        cross: bool = True,
        per_series: bool = False,
        **common: Any,
    ) -> None:
        self._terms: Terms = "products" if check_bool("cross", cross) else "squares"
        self._per_series = check_bool("per_series", per_series)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        regression = regression_of(record, self.method)
        observed = _observed_terms(record, self.method, self._terms)
        count = observed.shape[1]
        columns = COPIES * _most_terms(regression, self._terms)
        p = len(record.names)
        if p == 1 or self._per_series:
            statistic = partial(each_equation, regression, self._terms, observed, True)
            df: Array = np.full((1, 1), count)
            needs = regression.needs(0, columns + COPIES * p, FEWER_TERMS)
        else:
            products = p * (p + 1) // 2
            statistic = partial(whole_system, regression, self._terms, observed)
            df = np.full(1, count * products)
            fewer = "cross=False or " if self._terms == "products" else ""
            advice = f"Use {fewer}per_series=True"
            needs = regression.needs(count + products + 1, columns + COPIES * products, advice)
            needs = needs._replace(inverse=True)
        variants = {
            "system": p > 1 and not self._per_series,
            "no cross terms": self._terms != "products",
        }
        return Plan(
            titled("White test", **variants),
            Null.HOMOSKEDASTICITY,
            statistic,
            _rules(count, int(df.item()) // count),
            df=lambda _: df,
            needs=needs,
            lags=Lags(0),
        )
