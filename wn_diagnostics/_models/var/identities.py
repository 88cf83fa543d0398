"""Detects a series that is a linear combination of others, such as a total and its parts."""

from collections.abc import Sequence

import numpy as np

from ..._numerics.linalg import Array, standardize
from ..._utility.checks import listing
from ..._utility.exceptions import SingularCovarianceError

# A standardized series is a linear combination of the others if its residual on them has a standard
# deviation below REMAINDER. A weight in that combination below MIN_IDENTITY_WEIGHT is rounding
# error.
REMAINDER = 1e-6
MIN_IDENTITY_WEIGHT = 1e-4


def _are_clearly_not_collinear(changes: Array) -> bool:
    """Whether a quick Cholesky check rules out collinearity, so that the QR check is not needed."""
    gram = changes.T @ changes
    sums = np.ones(len(changes)) @ changes
    centred = gram - np.outer(sums, sums) / len(changes)
    try:
        remainders = np.diag(np.linalg.cholesky(centred)) ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((remainders > REMAINDER * np.diag(gram)).all())


def _first_identity(x: Array) -> Array | None:
    """Return the weights of the first linear combination of the columns that is zero, or None."""
    remainders = np.abs(np.diag(np.linalg.qr(x, mode="r"))) / np.sqrt(len(x))
    dependent = np.flatnonzero(remainders < REMAINDER)
    if not len(dependent):
        return None
    last = dependent[0]
    weights = np.r_[np.linalg.lstsq(x[:, :last], x[:, last], rcond=None)[0], -1]
    return np.where(np.abs(weights) > MIN_IDENTITY_WEIGHT, weights, 0)


def _total(weights: Array) -> int:
    """Return the series that is alone on its side of the identity, or else the last series."""
    others = np.flatnonzero(weights > 0)
    is_alone = len(others) == 1 and np.sum(weights < 0) > 1
    return int(others[0]) if is_alone else len(weights) - 1


def check_no_identity(y: Array, names: Sequence[str]) -> None:
    """Raise an error if the series are collinear, which leaves the coefficients unidentified."""
    # Use differences, because trending levels always look nearly collinear.
    changes = np.diff(y, axis=0)
    if len(changes) <= len(names) + 1 or _are_clearly_not_collinear(changes):
        return
    if not np.ptp(changes, axis=0).all():
        return
    x = standardize(changes)
    kept = [repr(str(name)) for name in names]
    redundant = []
    while (weights := _first_identity(x)) is not None:
        total = _total(weights)
        parts = listing(kept[j] for j in np.flatnonzero(weights).tolist() if j != total)
        redundant.append((kept.pop(total), parts))
        x = np.delete(x, total, 1)
    if redundant:
        causes = listing(f"{name} is a linear combination of {parts}" for name, parts in redundant)
        dropped = ", ".join(name for name, _ in redundant)
        raise SingularCovarianceError(
            f"The series are collinear, so the fit's coefficients are arbitrary: {causes}. "
            f"Fit the model again without {dropped}."
        )
