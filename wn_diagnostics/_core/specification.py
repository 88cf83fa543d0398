"""The interface through which `diagnose` reads a model's specification and changes it."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics.linalg import Array
from .._utility.exceptions import UnsupportedInputError
from .changes import Change, Variable

# The relative error below which a recursion counts as exact.
EXACT = 1e-7
# A regressor counts as inactive where it is within this share of its range from its median.
INACTIVE_SHARE = 0.01
# A regressor that is active in fewer observations, such as a decaying pulse, marks an event.
MIN_ACTIVE_NOBS = 15


class Regressor(NamedTuple):
    """One of the user's regressors. Its last value belongs to the last residual."""

    variable: Variable
    values: Array

    @property
    def active_rows(self) -> int:
        """The number of observations in which the regressor differs from its median."""
        distances = np.abs(self.values - np.median(self.values))
        return int(np.sum(distances > INACTIVE_SHARE * distances.max()))

    @property
    def is_dummy(self) -> bool:
        return len(np.unique(self.values)) <= 2

    @property
    def is_free(self) -> bool:
        """Whether it is neither a dummy nor a function of time such as a trend or a wave."""
        if self.is_dummy or self.active_rows < min(MIN_ACTIVE_NOBS, len(self.values) / 3):
            return False
        # Trends and waves follow a short recursion exactly.
        windows = np.lib.stride_tricks.sliding_window_view(self.values - self.values.mean(), 5)
        singular = np.linalg.svd(windows, compute_uv=False)
        return bool(singular[-1] > EXACT * singular[0])


class Specification:
    """A model's specification, which `diagnose` reads and changes to produce its advice.

    An adapter puts one in ``ModelInfo(specification=...)``. Subclass it, set the facts that
    differ from the defaults, and override `changed`, `code` and `fit` if the model can be fitted
    again. A model without one gets advice in general words. It must be picklable.

    Parameters
    ----------
    **facts
        Values for any of the attributes.

    Attributes
    ----------
    has_constant : bool, default False
        Whether something in the model makes the residuals' mean zero.
    differences, seasonal_differences : int, default 0
        How often the model differences the series.
    polynomials : pair of ndarray, optional
        The AR polynomial, differences included, and the MA polynomial, each starting with 1,
        through which a change in the series reaches the residuals. None where regressors enter
        the equation directly, as in least squares.
    moving_average : ndarray, optional
        The MA polynomial without its seasonal part.
    row_weights : ndarray, optional
        The factor by which each residual was multiplied.
    trailing_rows : int, default 0
        The number of observations in the data after the last residual.
    allows_for_correlation, allows_for_spread : bool, default False
        Whether the standard errors are robust to serial correlation, and to a changing variance.
    is_discrete : bool, default False
        Whether the series holds counts or choices.
    count_means : ndarray, optional
        The fitted means of a model whose variance is meant to equal them.
    fixes_dispersion : bool, default False
        Whether the model says that the residuals have a variance of 1.
    variance_moves : bool, default False
        Whether the residuals are heteroskedastic even if the model is correct.
    is_smoothed : bool, default False
        Whether the residuals are correlated by construction.
    is_slow : bool, default False
        Whether a fit takes so long that advice should not be tried.
    is_transformed : bool, default False
        Whether the residuals are relative, or on another scale than the series.
    has_given_dynamics : bool, default False
        Whether the AR coefficients were given, though the rest was estimated.
    log_densities : ndarray, optional
        Each observation's log likelihood, by which a changed model is judged. By default the
        residuals are taken to be normal.
    persistence : float, optional
        The persistence of a volatility model, such as alpha + beta for a GARCH(1,1).
    conditional_covariance : {"fitted", "given"}, optional
        The source of the conditional covariances by which the residuals were standardized: the
        model itself, or the user. Only in the first case is the error distribution tested.

    Raises
    ------
    UnsupportedInputError
        For an attribute that is not listed.

    See Also
    --------
    Change : What `changed` is asked for.

    Examples
    --------
    >>> spec = wn.extend.Specification(has_constant=True)
    >>> spec.has_constant, spec.changed(wn.extend.changes.Log())
    (True, None)
    """

    has_constant: bool = False
    differences: int = 0
    seasonal_differences: int = 0
    polynomials: tuple[Array, Array] | None = None
    moving_average: Array | None = None
    row_weights: Array | None = None
    trailing_rows: int = 0
    allows_for_correlation: bool = False
    allows_for_spread: bool = False
    is_discrete: bool = False
    count_means: Array | None = None
    fixes_dispersion: bool = False
    variance_moves: bool = False
    is_smoothed: bool = False
    is_slow: bool = False
    is_transformed: bool = False
    has_given_dynamics: bool = False
    log_densities: Array | None = None
    persistence: float | None = None
    conditional_covariance: str | None = None

    def __init__(self, **facts: Any) -> None:
        known = Specification.__annotations__
        if unknown := facts.keys() - known.keys():
            raise UnsupportedInputError(
                f"A Specification has no attribute {min(unknown)!r}. It has {', '.join(known)}."
            )
        vars(self).update(facts)

    def regressors(self) -> list[Regressor]:
        """Return the user's regressors, without a constant."""
        return []

    def changed(self, change: Change) -> "Specification | None":
        """Return the model with the change made; None if it cannot take it, or has it already."""
        return None

    def code(self) -> str:
        """Return Python text that makes ``new_fit``, given the diagnosed model as ``fit``."""
        raise UnsupportedInputError("This model cannot be fitted again by wn_diagnostics.")

    def fit(self) -> Any:
        """Return the fit that `code` would make."""
        raise UnsupportedInputError("This model cannot be fitted again by wn_diagnostics.")

    def words_for(self, change: Change) -> str:
        """Return the change as an instruction, if this model has its own words for it."""
        return change.words

    def arguments(self) -> dict[str, str]:
        """Return the call's arguments as text. Advice quotes those that a change alters."""
        return {}

    def forecast(self, results: Any, steps: int, exog: Any) -> Any:
        """Return the forecasts of what `fit` made, on the scale that the series first had."""
        raise UnsupportedInputError(
            "wn_diagnostics cannot forecast with this model. Use the fit's own method."
        )


def stated_facts(spec: Specification) -> dict[str, Any]:
    return {name: getattr(spec, name) for name in Specification.__annotations__}


def facts_only(spec: Specification | None) -> Specification | None:
    """Return a specification with the same attributes that accepts no change."""
    return None if spec is None else Specification(**stated_facts(spec))


def of_rescaled(spec: Specification | None) -> Specification:
    """Return the specification of residuals standardized by their conditional covariance."""
    has_constant = spec is not None and spec.has_constant
    source = (spec and spec.conditional_covariance) or "given"
    return Specification(
        has_constant=has_constant, is_transformed=True, conditional_covariance=source
    )
