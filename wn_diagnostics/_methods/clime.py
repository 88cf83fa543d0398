"""The public function `clime`, which estimates a sparse precision matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._models.prepare import check_nobs, get_residuals
from .._numerics.clime import clime_path, cross_validate, default_lambdas, regularized
from .._numerics.linalg import Array
from .._utility.checks import check_between, check_int
from .._utility.citations import cites
from .._utility.exceptions import DataError, OptionError
from .._utility.keywords import checks_keywords
from .._utility.memory import check_memory
from .._utility.parallel import Runner
from .._utility.stored import Stored

# The linear programs contain the ratios of the standard deviations, and the solver's tolerances are
# absolute. A larger ratio than this therefore raises an error.
LARGEST_UNITS_RATIO = 1e7
# The shares of the progress bar for cross-validation and for the final estimate.
VALIDATION_SHARE = 0.95
FINAL_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class ClimeEstimate(Stored):
    r"""A sparse estimate of a precision matrix, the inverse of a covariance matrix.

    Attributes
    ----------
    precision : ndarray
        The (p, p) estimate.
    lam : float
        The value of the bound :math:`\lambda` that was used.
    losses : dict
        The cross-validated loss of each candidate; empty if there was only one.

    See Also
    --------
    clime : Returns it.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> growth = 100 * np.log(levels).diff().iloc[1:]
    >>> estimate = wn.clime(growth, [0.05, 0.2, 0.5])
    >>> estimate.lam, estimate.precision.shape
    (0.05, (3, 3))
    >>> min(estimate.losses, key=estimate.losses.get)
    0.05
    """

    precision: Array
    lam: float
    losses: dict[float, float]


@checks_keywords
@cites("Cai, Liu and Luo (2011)")
def clime(
    data: Any,
    lam: float | Sequence[float] | None = None,
    *,
    folds: int = 5,
    cv_rank: int = 1,
    n_jobs: int | None = None,
    progress: bool = True,
) -> ClimeEstimate:
    r"""Estimate a sparse precision matrix by constrained L1 minimization.

    Parameters
    ----------
    data : fitted model or table
        As for `WhitenessTest`. The columns are centred and keep their units.
    lam : float or sequence of float, optional
        The bound, between 0 and 1, or candidates for cross-validation. The default is a
        logarithmic grid from 0.01 (0.1 when p is at least n / 2) to 0.8.
    folds : int, default 5
        The number of blocks of consecutive observations that cross-validation holds out in turn.
    cv_rank : int, default 1
        Take the candidate with the smallest loss (1), the second smallest (2), and so on.
    n_jobs, progress
        See `WhitenessTest.run`.

    Returns
    -------
    ClimeEstimate

    Raises
    ------
    DataError
        If one column's standard deviation is over ten million times another's, or the
        covariance matrix is singular and `lam` too small for a solution.
    OptionError
        If `lam` is not between 0 and 1, or `cv_rank` exceeds the number of candidates.
    ResourceLimitError
        If the estimates do not fit in the memory budget.

    See Also
    --------
    MaxCorrelationTest : Whitens the series with it, given ``precision="clime"``.

    Notes
    -----
    Let :math:`S` be the covariance matrix of :math:`n` observations of :math:`p` series,
    :math:`e_j` the :math:`j`-th unit vector, and :math:`\lambda` = `lam`. Column :math:`j` of the
    estimate is the vector :math:`b` that minimizes :math:`\|b\|_1` subject to
    :math:`\|S b - e_j\|_\infty \le \lambda`. To make the estimate symmetric, entries :math:`(i, j)`
    and :math:`(j, i)` are both set to the one that is smaller in absolute value. When
    :math:`p \ge n - 1`, the diagonal of :math:`S` is multiplied by :math:`1 + \sqrt{\log(p) / n}`,
    so that a solution exists.

    Examples
    --------
    A large enough bound sets entries to exactly zero.

    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> growth = 100 * np.log(levels).diff().iloc[1:]
    >>> wn.clime(growth, 0.2).precision[0].round(3).tolist()
    [6.56, -2.469, 0.0]
    """
    residuals = get_residuals(data)
    x = residuals.values
    n, p = x.shape
    sd = x.std(0)
    if sd.max() > LARGEST_UNITS_RATIO * sd.min():
        raise DataError(
            f"The standard deviation of {residuals.names[sd.argmax()]!r} is "
            f"{sd.max() / sd.min():.0e} times that of {residuals.names[sd.argmin()]!r}, and CLIME "
            "depends on the units of the series. Rescale the columns."
        )
    given = default_lambdas(n, p) if lam is None else np.ravel(lam).tolist()
    lambdas = np.array([check_between("CLIME's lambda", each, 0, 1) for each in given])
    folds = check_int("folds", folds, 2)
    cv_rank = check_int("cv_rank", cv_rank)
    if cv_rank > len(lambdas):
        raise OptionError(f"cv_rank is {cv_rank}, but there are {len(lambdas)} values of lambda.")
    check_memory(48.0 * p * p * (len(lambdas) + 4), "CLIME", "Use fewer series or values of lambda")
    losses: dict[float, float] = {}
    with Runner(n_jobs, progress, "clime") as runner:
        if len(lambdas) > 1:
            check_nobs(residuals, 2 * folds, f"Cross-validation with {folds} folds")
            loss = cross_validate(x, lambdas, folds, runner, VALIDATION_SHARE)
            losses = dict(zip(lambdas.tolist(), loss.tolist(), strict=True))
            # Among equal losses the larger lambda, and so the sparser estimate, comes first.
            best_first = np.lexsort((-lambdas, loss))
            lambdas = lambdas[[best_first[cv_rank - 1]]]
        share = FINAL_SHARE if losses else 1.0
        precision = clime_path(regularized(x), lambdas, runner, share)[0]
    if np.isnan(precision).any():
        raise DataError(
            f"CLIME has no solution at lambda = {lambdas[0]:g}, because the covariance matrix "
            "is singular. Use a larger lambda, or remove collinear columns."
        )
    # Adding zero turns -0.0, which prints with its sign, into 0.0.
    return ClimeEstimate(precision + 0.0, float(lambdas[0]), losses)
