"""Defines `View`: some series of residuals with their model, ready for auxiliary regressions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import signal

from .._core import ModelInfo, cached, regressors_of, shares_regressors
from .._core.changes import Variable
from .._core.specification import Regressor, Specification
from .._methods.ties import series_without_near_ties
from .._models.arima.varmax import Varmax
from .._numerics.linalg import TINY, Array, column_basis, lag_matrix, partial_out, row_squares
from .absolute_ranks import AbsoluteRanks, absolute_ranks_of
from .advice import model_of, specification_of
from .calendar_terms import is_calendar_term
from .context import Context

# The tests that use one series' own regressors are run only if there are at most this many series.
FEW_SERIES = 10
# The R-squared of an added term is capped here, so that its log likelihood is finite.
NEARLY_ALL = 1 - 1e-12
# A column counts as collinear with the regressors if partialling them out leaves less than this
# share of its length.
SPANNED = 1e-5
# An observation whose leverage is this close to one has a dummy of its own, and so no residual.
LEVERAGE_TOLERANCE = 0.01
# The most regressors, and the most lags of the series, whose functional form is tested.
MOST_REGRESSORS = 30
OWN_LAGS = 2
# If more than this share of a series is exactly zero, the zeros are taken for days without trading.
MANY_ZEROS = 0.05
# In a random walk, a trend or a step typically raises the log likelihood by this much, as Dickey
# and Fuller's tables imply.
SPURIOUS_INCREASE = 5.0


class AddedTerms(NamedTuple):
    """The result of regressing one series' residuals on added columns."""

    increase: float
    columns: Array
    explained: Array


def increase_from_r2(share: Array | float, nobs: int) -> Array:
    """Return the increase in a normal log likelihood from a regression with this R-squared."""
    return -nobs / 2 * np.log(1 - np.minimum(share, NEARLY_ALL))


@dataclass(frozen=True)
class View:
    """One series of the residuals, or all of them together, with what is known of the model."""

    context: Context
    names: tuple[str, ...]
    remainder: Array | None = None
    """If given, the residuals that another change would leave, which replace the model's own."""
    allowed_for: Array | None = None
    """Further columns to control for, as if they were regressors of the model."""

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def n(self) -> int:
        return len(self.context.residuals.values)

    @property
    def is_alone(self) -> bool:
        """Whether the model is of this series only."""
        residuals = self.context.residuals
        return len(self.names) == 1 and (len(residuals.names) == 1 or bool(residuals.model.members))

    @property
    def is_in_system(self) -> bool:
        """Whether one model was fitted to several series, of which this is one or all."""
        residuals = self.context.residuals
        return len(residuals.names) > 1 and not (residuals.model.members or residuals.model.is_data)

    @property
    def has_own_distribution(self) -> bool:
        """Whether the model is a volatility model, for which the error distribution matters."""
        return self.model.has_variance or self.specification.conditional_covariance == "fitted"

    @property
    def has_trending_lags(self) -> bool:
        """Whether the model's autoregressive part may have a unit root."""
        evidence = self.context.evidence
        return evidence.near_unit_root and evidence.real_root > 0

    @cached_property
    def model(self) -> ModelInfo:
        return model_of(self.context.residuals, self.name if len(self.names) == 1 else None)

    @cached_property
    def specification(self) -> Specification:
        return specification_of(self.model)

    @cached_property
    def values(self) -> Array:
        """The (n, m) residuals in their own units, with NaN where they are missing."""
        residuals = self.context.residuals
        if len(self.names) == len(residuals.names):
            return residuals.values
        return residuals.values[:, [residuals.names.index(name) for name in self.names]]

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def weights(self) -> Array:
        """The (n, 1) weights of the observations, with mean 1. They are 0 where all are missing."""
        given = self.specification.row_weights
        weights = np.ones(self.n) if given is None else np.ravel(given)[-self.n :]
        return (weights / weights.mean() * self.observed.any(1))[:, None]

    @cached_property
    def design(self) -> Array:
        """The (n, k) regressors, or in a nonlinear model the derivatives of the residuals."""
        residuals = self.context.residuals
        if isinstance(self.specification, Varmax) and self.model.fitted:
            return self.specification.least_squares_design(residuals.values)
        is_known = shares_regressors(residuals) or len(residuals.names) == 1
        design = regressors_of(residuals) if is_known else None
        return np.zeros((self.n, 0)) if design is None else design.reshape(self.n, -1)

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of the design and a constant."""
        further = [] if self.allowed_for is None else [self.allowed_for]
        return column_basis(np.hstack([self.design, self.weights, *further]), SPANNED / 10)

    @cached_property
    def one_minus_leverage(self) -> Array:
        """One minus the leverage of each observation, with the shape (n, 1)."""
        return np.maximum(1 - row_squares(self.basis), LEVERAGE_TOLERANCE)

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return int(self.observed.sum(0).min()) - self.basis.shape[1]

    @cached_property
    def errors(self) -> Array:
        """The (n, m) residuals after partialling out `basis`, with zeros where they are missing."""
        values = np.nan_to_num(self.values) if self.remainder is None else self.remainder
        return partial_out(values, self.basis) * self.observed

    @cached_property
    def squares(self) -> Array:
        """The sum of squares of each series' `errors`."""
        return np.maximum(np.sum(self.errors**2, 0), TINY)

    def instead(self, remainder: Array) -> "View":
        """Return the view with other residuals in place of the model's."""
        return replace(self, remainder=remainder)

    def controlling_for(self, columns: Array) -> "View":
        """Return the view with these columns partialled out, as if the model had them."""
        return replace(self, allowed_for=columns) if self.new_directions(columns).any() else self

    def new_directions(self, columns: Array, basis: Array | None = None) -> Array:
        """Return an orthonormal basis of the columns, after partialling out the regressors."""
        new = partial_out(columns, self.basis if basis is None else basis)
        lengths = np.linalg.norm(columns, axis=0)
        new = new[:, np.linalg.norm(new, axis=0) > SPANNED * lengths]
        return column_basis(new, SPANNED)

    def add(self, columns: Array) -> AddedTerms:
        """Regress one series on further columns."""
        new = self.new_directions(columns)
        explained = new @ (new.T @ self.errors)
        share = np.sum(explained**2) / self.squares[0]
        return AddedTerms(float(increase_from_r2(share, self.df_resid)), columns, explained)

    def increase_given_lags(self, columns: Array) -> float:
        """Return the columns' increase in the log likelihood, controlling for lagged residuals."""
        # The first observation gets a dummy. It has no lags, so in a persistent series it would
        # look like a trend or a step.
        lags = [lag_matrix(self.errors, OWN_LAGS), np.eye(self.n, 1)]
        basis = column_basis(np.hstack([self.basis, *lags]), SPANNED / 10)
        errors = partial_out(self.errors, basis)
        share = np.sum((self.new_directions(columns, basis).T @ errors) ** 2) / np.sum(errors**2)
        return float(increase_from_r2(share, self.df_resid))

    @cached_property
    def autocorrelation(self) -> Array:
        """The first-order autocorrelation of each series."""
        return np.sum(self.errors[1:] * self.errors[:-1], 0) / self.squares

    @cached_property
    def spurious_increase(self) -> float:
        """The increase in the log likelihood that an irrelevant trend or step typically gives.

        It is `SPURIOUS_INCREASE` for a random walk, and falls quickly to zero as persistence falls.
        """
        persistence = max(self.context.evidence.real_root, self.autocorrelation.max(), 0)
        return SPURIOUS_INCREASE * min(persistence, 1) ** 4

    @cached_property
    def _polynomials(self) -> tuple[Array, Array] | None:
        polynomials = self.specification.polynomials
        return polynomials and (polynomials[0], stable(polynomials[1]))

    def filtered(self, values: Array) -> Array:
        """Pass regressors through the model's ARMA filter and weights, as the residuals were.

        The (n, k) result can be used in an auxiliary regression of the residuals. The last row of
        `values` must have the date of the last residual.
        """
        values = np.reshape(values, (len(values), -1))
        if self._polynomials is not None:
            ar, ma = self._polynomials
            differenced = signal.lfilter(ar, 1, values - values.mean(0), axis=0)[-self.n :]
            values = signal.lfilter([1], ma, differenced, axis=0)
        return values[-self.n :] * self.weights

    @cached_property
    def pulse(self) -> Array:
        """The effect on the n residuals of a unit additive outlier in the first observation."""
        impulse = signal.unit_impulse(self.n)
        return impulse if self._polynomials is None else signal.lfilter(*self._polynomials, impulse)

    @cached_property
    def data(self) -> Array | None:
        """The series to which the model was fitted, up to the date of the last residual."""
        endog = self.model.endog
        if endog is None or len(self.names) > 1:
            return None
        table = np.reshape(np.asarray(endog, dtype=float), (len(endog), -1))
        names = self.names if self.is_alone else self.context.residuals.names
        table = table[: len(table) - self.specification.trailing_rows]
        if table.shape[1] != len(names) or len(table) < self.n:
            return None
        return table[:, names.index(self.name)]

    @cached_property
    def exact_zeros(self) -> Array | None:
        """Whether each value of `data` is exactly zero; None unless many are."""
        if self.data is None or np.mean(self.data == 0) <= MANY_ZEROS:
            return None
        return self.data == 0

    @cached_property
    def fitted(self) -> Array | None:
        """The fitted values, with NaN where missing; None if the residuals are on another scale."""
        spec = self.specification
        if self.data is None or spec.is_transformed or spec.is_discrete:
            return None
        weights = 1 if spec.row_weights is None else np.ravel(spec.row_weights)[-self.n :]
        return self.data[-self.n :] - self.values[:, 0] / weights

    def past(self, values: Array, lag: int) -> Array:
        """Return `values` lagged and aligned with the residuals, padded with the first value.

        The lag must be less than the number of values.
        """
        return np.pad(values[:-lag], (max(self.n + lag - len(values), 0), 0), mode="edge")[
            -self.n :
        ]

    @cached_property
    def regressors(self) -> list[Regressor]:
        return self.specification.regressors()

    @cached_property
    def varying(self) -> list[Regressor]:
        """The regressors that are neither dummies nor functions of time or of the calendar."""
        free = [each for each in self.regressors if each.is_free][:MOST_REGRESSORS]
        return [each for each in free if not is_calendar_term(self.context, each.values)]

    @property
    def exogenous(self) -> list[Regressor]:
        """The regressors in `varying` that are not lags of the series."""
        return [each for each in self.varying if not each.variable.lag]

    @cached_property
    def own_lags(self) -> list[Regressor]:
        """The shortest lags of the series, if the model is a pure autoregression in levels."""
        spec = self.specification
        is_plain = spec.moving_average is None or len(spec.moving_average) == 1
        is_plain &= not (spec.differences or spec.seasonal_differences)
        if self.data is None or not is_plain or self.model.has_variance or self.model.coefs is None:
            return []
        if np.isnan(self.data).any() or any(each.variable.lag for each in self.regressors):
            return []
        return [
            Regressor(Variable(f"lag {k} of {self.name}", None, k), self.past(self.data, k))
            for k in sorted(self.model.lag_counts)[:OWN_LAGS]
        ]

    def pattern(self, variable: Variable, values: Array) -> Array:
        """Prepare `values`, which are functions of `variable`, for a regression of the residuals.

        Functions of one of the model's regressors pass through `filtered`. Functions of a lag of
        the series itself are only weighted.
        """
        if variable.column is not None:
            return self.filtered(values)
        return np.reshape(values, (self.n, -1)) * self.weights

    @cached_property
    def absolute_ranks(self) -> AbsoluteRanks:
        """The rank scores of the absolute residuals, after correcting each for its leverage."""
        usable = self.observed & (self.one_minus_leverage > LEVERAGE_TOLERANCE)
        errors = self.errors / np.sqrt(self.one_minus_leverage)
        tied = series_without_near_ties(self.context.residuals) if self.remainder is None else {}
        for j, name in enumerate(self.names):
            if name in tied:
                errors[:, j] = tied[name]
        return absolute_ranks_of(errors, usable)


@cached
def view_of(context: Context, name: str) -> View:
    return View(context, (name,))


@cached
def whole_of(context: Context) -> View:
    """Return the view of all the series together."""
    names = context.residuals.names
    return view_of(context, names[0]) if len(names) == 1 else View(context, tuple(names))


def views_of(context: Context) -> list[View]:
    """Return a view of each series, or none if there are more than `FEW_SERIES`."""
    names = context.residuals.names
    return [view_of(context, name) for name in names] if len(names) <= FEW_SERIES else []


def stable(polynomial: Array) -> Array:
    """Return the lag polynomial, rescaled if necessary so that its inverse is stable."""
    largest = np.abs(np.roots(polynomial)).max(initial=0)
    return polynomial / max(largest, 1) ** np.arange(len(polynomial))
