"""Checks that a specification reproduces the user's fit, and wraps other packages' errors.

A package may have options that the specification does not know of. So before a change is offered,
the unchanged model is rebuilt at the fit's own parameters and compared with the fit.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.changes import Change
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..._utility.exceptions import DataError, FitWarning
from ..._utility.parallel import quietly

# The relative tolerance for repeating the same computation on the same data.
REPEATS_TO = 1e-7
# The variances of the estimates get a wider tolerance, because an iterative fit computes them in
# its next-to-last iteration.
VARIANCES_REPEAT_TO = 1e-3
PART_WORDS = {
    "design": "data or regressors",
    "constraints": "constraints or penalty",
    "likelihood": "likelihood",
    "covariance": "covariance estimator",
}


class PackageError(DataError):
    """Another package could not build, fit or forecast a model."""


@contextmanager
def other_package() -> Iterator[None]:
    """Wrap one call to another package, which may raise anything. None of our code goes inside."""
    try:
        yield
    except Exception as error:
        raise PackageError(f"{type(error).__name__}: {error}") from error


class FitSignature(NamedTuple):
    """The values that a rebuilt model must share with the fit, as arrays and plain values."""

    params: Any
    design: Any = None
    constraints: Any = None
    likelihood: Any = None
    """The log likelihood at `params`, or the residuals from which it is computed."""
    covariance: Any = None
    variances: Array | None = None
    """The variances of the estimates, if `covariance` does not fully identify their estimator."""

    def lost_in(self, other: "FitSignature") -> str | None:
        """Return a phrase that names the first part that differs in `other`, or None."""
        for part, words in PART_WORDS.items():
            if not _is_same(getattr(self, part), getattr(other, part)):
                return words
        if self.variances is None or other.variances is None:
            return None
        # The median ignores the unstable variances of poorly identified coefficients.
        gap = np.nanmedian(np.abs(other.variances / self.variances - 1))
        return PART_WORDS["covariance"] if gap > VARIANCES_REPEAT_TO else None


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(old, tuple):
        return len(old) == len(new) and all(map(_is_same, old, new))
    if old is None or new is None or isinstance(old, str | list):
        return type(old) is type(new) and old == new
    old = np.asarray(old, dtype=float)
    new = np.asarray(new, dtype=float)
    largest = np.max(np.abs(old), initial=0, where=np.isfinite(old))
    return old.shape == new.shape and np.allclose(old, new, 0, REPEATS_TO * largest, True)


class OwnSpecification(Specification):
    """The base of the built-in specifications, whose `fit` raises `PackageError` on failure."""

    fit_signature: FitSignature | None = None
    """The signature of the user's fit, or None for a changed model."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Older pickles store the signature under this name.
        if "imprint" in state:
            self.fit_signature = vars(self).pop("imprint")

    def signature_at(self, params: Any) -> FitSignature:
        """Return the signature of the model that `code` builds, evaluated at these parameters."""
        raise NotImplementedError

    def option_against(self, change: Change) -> str | None:
        """Name the option of the fit that rules out a change which its class otherwise allows."""
        return None

    def differs_from(self, fit_signature: FitSignature) -> str | None:
        with quietly(), np.errstate(all="ignore"):
            try:
                rebuilt = self.signature_at(fit_signature.params)
            except PackageError:
                return "options"
            return fit_signature.lost_in(rebuilt)

    @cached_property
    def lost_part(self) -> str | None:
        return None if self.fit_signature is None else self.differs_from(self.fit_signature)


def lost_part(spec: Specification) -> str | None:
    """Name the part of the fit that a refit would lose, if any. Call it before refitting."""
    return spec.lost_part if isinstance(spec, OwnSpecification) else None


def option_against(spec: Specification, change: Change) -> str | None:
    return spec.option_against(change) if isinstance(spec, OwnSpecification) else None


def changed_model(spec: Specification, change: Change) -> Specification | None:
    """Return the specification with the change made, or None if the model does not allow it."""
    if isinstance(spec, OwnSpecification):
        with quietly():
            return spec.changed(change)
    try:
        return spec.changed(change)
    except NotImplementedError:
        return None
    except Exception as error:
        # A user's class may predate this kind of change, so warn and continue the diagnosis.
        name = type(spec).__name__
        text = f"{name}.changed raised {error!r} for {change!r}. It should return None."
        warnings.warn(text, FitWarning, stacklevel=2)
        return None


def fit_of(changed: Specification) -> Any:
    """Fit the specification, and raise `PackageError` if the model's package fails."""
    if isinstance(changed, OwnSpecification):
        return changed.fit()
    with other_package():
        return changed.fit()
