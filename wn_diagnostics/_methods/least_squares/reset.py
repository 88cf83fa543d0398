"""Ramsey's regression specification error test (RESET) of the functional form."""

from collections.abc import Iterable, Sequence
from functools import partial, reduce
from itertools import repeat
from typing import Any

import numpy as np

from ..._core import Residuals, cached
from ..._engine.plan import Lags, Null, Plan, Rule
from ..._models.prepare import check_nobs
from ..._numerics.linalg import Array, Sample, partial_out, row_squares, transpose
from ..._numerics.reference import FisherF
from ..._utility.checks import check_choice, check_int
from ..._utility.citations import cites
from ..._utility.exceptions import DegreesOfFreedomError, OptionError
from ..base import WhitenessTest
from . import rules as regression_rules
from .fit import COV_TYPES, REQUIRES, Equations, regression_of, robust_inflation

# A power of the fitted values counts as collinear with the regressors if its residual on them is
# below this share of its norm.
NEW_POWER = 1e-9
# Fitted values whose range is below this share of their largest value are numerically constant.
FLAT_FIT = 1e-11
# If an observation has this leverage on the powers of the fitted values, a 5% test with the
# covariance estimator HC0, HC1 or HC2 has a size of 10% to 25%.
HIGH_LEVERAGE = 0.1


def _added_directions(regression: Equations, sample: Sample, powers: tuple[int, ...]) -> Array:
    """(..., p, n, q) orthonormal columns that the powers add to each equation's regressors.

    A power that is collinear with the regressors gives a column of zeros.
    """
    fitted = transpose(regression.fitted_in(sample))[..., None]
    basis = regression.basis_in(sample)[..., None, :, :]
    largest = np.abs(fitted).max(-2, keepdims=True)
    varies = np.ptp(fitted, axis=-2, keepdims=True) > FLAT_FIT * largest
    if regression.has_constant and powers == tuple(range(2, len(powers) + 2)):
        # With a constant and consecutive powers, demeaning does not change the test. It avoids a
        # loss of precision when the mean of y is large.
        fitted = fitted - fitted.mean(-2, keepdims=True)
        largest = np.abs(fitted).max(-2, keepdims=True)
    fitted = fitted / np.where(varies, largest, np.inf)

    added = np.zeros((*fitted.shape[:-1], len(powers)))
    for j, power in enumerate(powers):
        # Repeated multiplication is far faster than numpy's power for negative numbers.
        column = reduce(np.multiply, repeat(fitted, power))
        before = np.linalg.norm(column, axis=-2, keepdims=True)
        # The second pass of Gram-Schmidt removes the rounding error of the first.
        for _ in range(2):
            column = partial_out(partial_out(column, basis), added[..., :j])
        after = np.linalg.norm(column, axis=-2, keepdims=True)
        added[..., j : j + 1] = column / np.where(after > NEW_POWER * before, after, np.inf)
    return added


def reset(sample: Sample, regression: Equations, powers: tuple[int, ...], cov_type: str) -> Array:
    added = _added_directions(regression, sample, powers)
    used = np.asarray(added.any(-2))
    count = used.sum(-1)
    dof = regression.nobs - regression.rank - count
    resid = transpose(regression.resid_in(sample))[..., None]
    coefs = transpose(added) @ resid
    left = resid - added @ coefs
    if cov_type == "nonrobust":
        wald = np.sum(coefs**2, (-2, -1)) * dof / np.sum(left**2, (-2, -1))
    else:
        leverage = row_squares(regression.basis_in(sample))[..., None, :, :] + row_squares(added)
        inflation = robust_inflation(cov_type, leverage, regression.nobs, dof[..., None, None])
        cov = transpose(added) @ (added * (left**2 * inflation))
        # A collinear power has a zero coefficient. A unit variance for it keeps cov invertible.
        cov += np.eye(len(powers)) * ~used[..., None]
        wald = np.sum(coefs * np.linalg.solve(cov, coefs), (-2, -1))
    return (wald / count)[..., None, :]


@cached
def _observed_directions(residuals: Residuals, powers: tuple[int, ...]) -> Array:
    return _added_directions(regression_of(residuals, "reset"), Sample(residuals.values), powers)


def _high_leverage_rule(added: Array) -> Rule:
    return Rule(
        lambda _: row_squares(added).max() > HIGH_LEVERAGE,
        "a few observations have high leverage on the powers of the fitted values, and this "
        "cov_type understates their variance",
        'Use cov_type="HC3" or calibration="auto"',
    )


def _checked_powers(powers: Any) -> tuple[int, ...]:
    listed = list(powers) if isinstance(powers, Iterable) else []
    if not listed:
        raise OptionError(f"powers must list one or more powers, such as (2, 3); got {powers!r}.")
    return tuple(sorted({check_int("Each of powers", power, 2) for power in listed}))


@cites("Ramsey (1969)", robust="MacKinnon and White (1985)")
class ResetTest(WhitenessTest):
    r"""Ramsey's RESET of the null hypothesis that the mean is linear in the regressors.

    The test detects omitted nonlinear terms and interactions. The equations of a VAR or VECM are
    tested one by one, and their p-values get Holm's adjustment.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is a least squares fit. The test has no lags.
    powers : sequence of int, default (2, 3)
        The powers of the fitted values that are added to the regression.
    cov_type : {None, "HC0", "HC1", "HC2", "HC3"}
        By default the usual F test, which assumes a constant variance. The others give the Wald
        test with that heteroskedasticity-robust covariance, divided by the number of powers.

    Raises
    ------
    UnsupportedInputError
        If `data` is not a least squares fit.
    DegreesOfFreedomError
        If the powers are collinear with the regressors, as with a constant and one dummy.

    See Also
    --------
    WhiteTest : Whether the variance is constant.
    MartingaleTest : Nonlinear dependence on the past, for any residuals.

    Notes
    -----
    With :math:`n` observations, :math:`k` regressors, :math:`q` powers, and the residual sums of
    squares :math:`S_0` without them and :math:`S_1` with them,

    .. math:: F = \frac{(S_0 - S_1) / q}{S_1 / (n - k - q)} \sim F(q, n - k - q).

    A power that is collinear with the regressors is not counted. ``calibration="bootstrap"`` uses a
    wild bootstrap, which remains valid under heteroskedasticity.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.OLS(growth["realgdp"], sm.add_constant(growth[["realcons", "realinv"]])).fit()
    >>> result = wn.ResetTest(fit).run()
    >>> round(result.statistic, 3), result.df, round(result.pvalue, 4)
    (4.004, (2, 197), 0.0197)
    """

    method = "reset"
    aliases = ("ramsey", "ramsey_reset", "ovtest")
    requires = REQUIRES

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        powers: Sequence[int] = (2, 3),
        cov_type: str | None = None,
        **common: Any,
    ) -> None:
        self._powers = _checked_powers(powers)
        self._cov_type = "nonrobust"
        if cov_type is not None:
            self._cov_type = check_choice("cov_type", cov_type, ("nonrobust", *COV_TYPES))
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        regression = regression_of(record, self.method)
        nobs = regression.rank + len(self._powers) + 1
        check_nobs(record, nobs, "'reset'", "Use fewer regressors or powers.")
        added = _observed_directions(record, self._powers)
        counts = added.any(-2).sum(-1)[None]
        if not counts.all():
            raise DegreesOfFreedomError(
                "The powers of the fitted values are collinear with the regressors, so 'reset' "
                "has nothing to test. The regression needs a regressor other than a constant and "
                "dummies for separate groups."
            )
        robust = self._cov_type != "nonrobust"

        def equations() -> list[regression_rules.Augmented]:
            return [
                regression_rules.Augmented(regression.resid[:, [j]], regression.basis, columns)
                for j, columns in enumerate(added)
            ]

        own_rules = [*regression_rules.serial_correlation(equations), regression_rules.UNIT_ROOT]
        if not robust:
            own_rules.append(regression_rules.changing_variance(equations))
        elif self._cov_type != "HC3":
            own_rules.append(_high_leverage_rule(added))
        columns = len(record.names) * (3 * len(self._powers) + 6)
        return Plan(
            f"Ramsey RESET test (robust, {self._cov_type})" if robust else "Ramsey RESET test",
            Null.LINEARITY,
            partial(reset, regression=regression, powers=self._powers, cov_type=self._cov_type),
            tuple(own_rules),
            reference=lambda _: FisherF(counts, regression.nobs - regression.rank - counts),
            needs=regression.needs(nobs, columns),
            lags=Lags(0),
            self_normalized=robust,
        )
