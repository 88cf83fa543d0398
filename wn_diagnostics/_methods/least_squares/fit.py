"""Recover the least squares regression behind some residuals, or behind a bootstrap sample."""

from dataclasses import dataclass

import numpy as np

from ..._core import Residuals, cached, observed_cells, shares_regressors
from ..._engine.plan import Needs, with_regressors
from ..._models.shared.reading import zero_weight_message
from ..._numerics.linalg import Array, Sample, column_basis, partial_out
from ..._utility.exceptions import DataError, MissingDataError, UnsupportedInputError

REQUIRES = "a least squares fit"
# A vector counts as a linear combination of some columns if its residual on them is below this
# share of its norm.
IN_SPAN = 1e-8
# Least squares residuals are orthogonal to their regressors up to this tolerance.
ORTHOGONAL = 1e-10
# If 1 - leverage is below this, the observation is fitted exactly and its residual says nothing
# about the variance.
LEAST_FREEDOM = 1e-8
COV_TYPES = ("HC0", "HC1", "HC2", "HC3")


@dataclass(frozen=True)
class Equations:
    """A least squares fit of p equations on the same regressors.

    The methods whose names end in `_in` take a `Sample`, which is the observed residuals or a stack
    of bootstrap samples. If the bootstrap did not regenerate the series, the sample's values are
    treated as new errors for the observed regressors (a fixed-regressor bootstrap).
    """

    resid: Array
    """The (n, p) residuals."""
    fitted: Array
    """The (n, p) fitted values."""
    regressors: Array
    """The (n, d) regressors as the user gave them, which may be collinear."""
    basis: Array
    """(n, k) orthonormal basis of the regressors."""
    has_constant: bool
    """Whether the regressors include a constant, or dummies that add up to one."""
    nobs_in_levels: int | None
    """The length of the series in levels if y is its difference (UECM, VECM); otherwise None."""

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
        # In a UECM or VECM the dependent variable is a first difference. If `change` has the length
        # of the series in levels, it has not been differenced yet.
        if change.shape[-2] == self.nobs_in_levels:
            change = np.diff(change, axis=-2)
        return self.fitted + (self.resid + change[..., -self.nobs :, :] - sample.values)

    def needs(self, nobs: int, columns: float, otherwise: str = "Use fewer regressors") -> Needs:
        """The requirements of a statistic that keeps `columns` columns of length n in memory."""
        return Needs(nobs, 8.0 * self.nobs * columns, regressors=True, otherwise=otherwise)


def has_new_regressors(sample: Sample) -> bool:
    """Whether the regressors differ between bootstrap samples, as lagged dependent variables do."""
    return sample.rebuilt is not None and sample.rebuilt.regressors is not None


def part_basis(rows: Array) -> Array:
    """An orthonormal basis of the regressors within a subsample.

    `rows` are the subsample's rows of the orthonormal basis for the whole sample.

    Regressors that are zero throughout the subsample give columns of zeros.
    """
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
    return left * (singular > IN_SPAN)[..., None, :]


def robust_inflation(cov_type: str, leverage: Array, n: int, dof: Array | float) -> Array | float:
    """The factor on each squared residual in the HC0 to HC3 covariance estimators.

    See MacKinnon and White (1985).
    """
    freedom = np.maximum(1 - leverage, LEAST_FREEDOM)
    factors: dict[str, Array | float] = {"HC1": n / dof, "HC2": 1 / freedom, "HC3": 1 / freedom**2}
    return factors.get(cov_type, 1.0)


def is_least_squares(residuals: Residuals) -> bool:
    """Whether these are the complete in-sample residuals of a least squares regression."""
    model = residuals.model
    return model.response is not None and model.fitted and shares_regressors(residuals)


def has_lags(residuals: Residuals) -> bool:
    """Whether the model includes lags of the dependent variable or of the errors."""
    return residuals.model.order > 0 or residuals.model_df > 0


def regression_of(residuals: Residuals, method: str) -> Equations:
    """The regression behind the residuals. If there is none, the error names `method`."""
    if not is_least_squares(residuals):
        raise UnsupportedInputError(f"{method!r} needs a least squares fit{_why_not(residuals)}")
    if observed_cells(residuals) is not None:
        raise MissingDataError(f"{method!r} needs a regression without missing values.")
    # Observations with zero weight have zero residuals, which would look like heteroskedasticity.
    if message := zero_weight_message(residuals):
        raise DataError(message)
    return _regression(residuals)


def _why_not(residuals: Residuals) -> str:
    """The end of the error message: why this is not a least squares fit, and what to do."""
    model = residuals.model
    if model.response is not None and not model.fitted:
        return (
            ". This model's coefficients were not estimated on these observations: fit the model "
            "to them."
        )
    if model.family in ("OLS", "AutoReg", "VAR", "VECM"):
        return (
            f", and these residuals of {model.label} were selected or rescaled after the fit. "
            "Test them as they were fitted."
        )
    kinds = " (OLS, WLS, GLSAR, AutoReg, ARDL, UECM, VAR or VECM)."
    if model.is_data:
        return (
            f"{kinds} An array or DataFrame has no regressors or fitted values: fit the "
            "regression, and pass the fit."
        )
    return f"{kinds} This model ({model.label}) was fitted by another estimator."


def _in_span(x: Array, basis: Array, size: float) -> bool:
    return bool(np.linalg.norm(partial_out(x, basis)) < IN_SPAN * size)


def _is_change_of_series(residuals: Residuals, response: Array) -> bool:
    """Whether the dependent variable is the first difference of the model's series."""
    endog = residuals.model.endog
    if endog is None or len(endog) <= len(response) or not residuals.model.order:
        return False
    changes = np.diff(np.reshape(endog, (len(endog), -1)).astype(float), axis=0)
    return np.array_equal(changes[-len(response) :], response)


def _without_lagged_errors(residuals: Residuals, regressors: Array, response: Array) -> Array:
    """The regressors without the lagged errors that a model with AR errors appends for the LM test.

    They are the fewest leading columns that span the fitted values.
    """
    fitted = response - residuals.values
    for count in range(min(residuals.model_df, regressors.shape[1] - 1), 0, -1):
        leading = regressors[:, :-count]
        if _in_span(fitted, column_basis(leading), float(np.linalg.norm(response))):
            return leading
    return regressors


@cached
def _regression(residuals: Residuals) -> Equations:
    resid = residuals.values
    n = len(resid)
    response = np.reshape(np.asarray(residuals.model.response, dtype=float), resid.shape)
    regressors = residuals.regressors
    basis = with_regressors(residuals).basis
    assert regressors is not None and basis is not None
    if np.linalg.norm(basis.T @ resid) > ORTHOGONAL * np.linalg.norm(resid):
        regressors = _without_lagged_errors(residuals, regressors, response)
        basis = column_basis(regressors)
    return Equations(
        resid=resid,
        fitted=response - resid,
        regressors=regressors,
        basis=basis,
        has_constant=_in_span(np.ones((n, 1)), basis, np.sqrt(n)),
        nobs_in_levels=n + residuals.model.order
        if _is_change_of_series(residuals, response)
        else None,
    )
