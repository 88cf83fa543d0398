"""The regression behind a record, as it was observed and as it is in each draw."""

from dataclasses import dataclass

import numpy as np

from ..._exceptions import MissingDataError, UnsupportedInputError
from ..._numerics.linalg import Array, Sample, column_basis, partial_out
from ..._plan.plan import Needs, with_regressors
from ..._residuals import Residuals, observed_cells, remembered, shares_regressors

REQUIRES = "a least squares fit"
# A vector lies in a span if less than this share of its length is left outside it.
IN_SPAN = 1e-8


@dataclass(frozen=True)
class Regression:
    """A least squares fit of p equations on the same regressors.

    Its methods take a `Sample`, which is the observed one or a stack of draws. Draws that did
    not rebuild the series are taken as new errors for the observed regressors.
    """

    resid: Array
    """(n, p)."""
    fitted: Array
    """(n, p)."""
    regressors: Array
    """(n, d), as the user gave them; they may be collinear."""
    basis: Array
    """(n, k) orthonormal basis of the regressors."""
    has_constant: bool
    """Whether the regressors hold a constant, or dummies that add up to one."""
    in_differences: bool
    """Whether the left-hand side is the change of the series, as in a UECM or a VECM."""

    @property
    def nobs(self) -> int:
        return len(self.resid)

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def resid_in(self, sample: Sample) -> Array:
        if sample.rebuilt is None:
            return partial_out(sample.values, self.basis)
        return sample.values

    def basis_in(self, sample: Sample) -> Array:
        if not has_new_regressors(sample):
            return self.basis
        assert sample.basis is not None
        return sample.basis

    def regressors_in(self, sample: Sample) -> Array:
        if sample.rebuilt is None or sample.rebuilt.regressors is None:
            return self.regressors
        return sample.rebuilt.regressors()

    def fitted_in(self, sample: Sample) -> Array:
        if sample.rebuilt is None:
            return self.fitted + (sample.values - self.resid_in(sample))
        change = sample.rebuilt.change()
        if self.in_differences:
            change = np.diff(change, axis=-2)
        return self.fitted + (self.resid + change[..., -self.nobs :, :] - sample.values)

    def needs(self, rows: int, columns: float, otherwise: str = "Use fewer regressors") -> Needs:
        """For a statistic that holds this many columns of n numbers at a time."""
        return Needs(rows, 8.0 * self.nobs * columns, regressors=True, otherwise=otherwise)


def has_new_regressors(sample: Sample) -> bool:
    """Whether each draw has its own regressors, because they hold lags of the rebuilt series."""
    return sample.rebuilt is not None and sample.rebuilt.regressors is not None


def part_basis(rows: Array) -> Array:
    """An orthonormal basis for some rows of an orthonormal one; absent regressors are zero."""
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
    return left * (singular > IN_SPAN)[..., None, :]


def is_least_squares(record: Residuals) -> bool:
    """Whether the record holds all the rows of a regression that was estimated on them."""
    model = record.model
    return model.response is not None and model.fitted and shares_regressors(record)


def has_lags(record: Residuals) -> bool:
    """Whether the model holds lags of the dependent variable or of its errors."""
    return record.model.order > 0 or record.model_df > 0


def regression_of(record: Residuals, method: str) -> Regression:
    """The record's regression. Other records are refused in the name of `method`."""
    if not is_least_squares(record):
        raise UnsupportedInputError(
            f"{method!r} needs a least squares fit (OLS, WLS, GLSAR, AutoReg, ARDL, UECM, VAR or "
            f"VECM). {_why_not(record)}"
        )
    if observed_cells(record) is not None:
        raise MissingDataError(f"{method!r} needs a regression without missing values.")
    return _regression(record)


def _why_not(record: Residuals) -> str:
    model = record.model
    if model.is_data:
        return "A table has no regressors or fitted values: fit the regression, and pass the fit."
    if model.response is not None and not model.fitted:
        return "These coefficients were not estimated on these rows: fit the model to them."
    return (
        f"These residuals of {model.label} come from another estimator, or were selected or "
        "rescaled after the fit."
    )


def _in_span(x: Array, basis: Array, size: float) -> bool:
    return bool(np.linalg.norm(partial_out(x, basis)) < IN_SPAN * size)


def _is_change_of_series(record: Residuals, response: Array) -> bool:
    endog = record.model.endog
    if endog is None or len(endog) <= len(response) or not record.model.order:
        return False
    changes = np.diff(np.reshape(endog, (len(endog), -1)).astype(float), axis=0)
    return np.array_equal(changes[-len(response) :], response)


@remembered
def _regression(record: Residuals) -> Regression:
    response = np.reshape(np.asarray(record.model.response, dtype=float), record.values.shape)
    fitted = response - record.values
    regressors = record.regressors
    basis = with_regressors(record).basis
    assert regressors is not None and basis is not None
    order = record.model.order
    if record.model.coefs is None and 0 < order < regressors.shape[1]:
        # A regression with AR errors lists its lagged errors last, for the LM test. They are no
        # part of its fitted values, and so no regressors here.
        leading = column_basis(regressors[:, :-order])
        if _in_span(fitted, leading, float(np.linalg.norm(response))):
            regressors = regressors[:, :-order]
            basis = leading
    n = len(response)
    return Regression(
        resid=record.values,
        fitted=fitted,
        regressors=regressors,
        basis=basis,
        has_constant=_in_span(np.ones((n, 1)), basis, np.sqrt(n)),
        in_differences=_is_change_of_series(record, response),
    )
