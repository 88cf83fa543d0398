"""The residuals that rank tests use when many errors are equal (see `_numerics/ties.py`)."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._core import Estimator, Residuals, cached, gradient_of
from .._engine.plan.evidence import Evidence
from .._engine.plan.rules import PILED_UP, LowPower, Rule
from .._models.panel.adapter import series_regressors
from .._numerics.linalg import Array, column_basis, lag_matrix, partial_out
from .._numerics.ties import TIED_SHARE, densest_value, exact_fit_errors, is_peaked
from .._utility.checks import listing
from .._utility.exceptions import ResourceLimitError
from .._utility.notes import Note


@dataclass(frozen=True)
class _ExactFit(Estimator):
    """The estimator of residuals whose ties were restored. It re-estimates nothing.

    Those residuals come from coefficients that fit the tied observations exactly, and so have no
    estimation error for a bootstrap to reproduce.
    """

    source: Residuals

    def variance_gradient(self) -> Array | None:
        return gradient_of(self.source)


@cached
def tied_series(residuals: Residuals) -> dict[str, Array]:
    """The values, with ties restored, of each series whose ties the estimation has broken."""
    found: dict[str, Array] = {}
    if residuals.model.is_data and residuals.regressors is None:
        return found
    for j, name in enumerate(residuals.names):
        values = residuals.values[:, j].copy()
        observed = ~np.isnan(values)
        if not is_peaked(values[observed]):
            continue
        with suppress(ResourceLimitError):
            regressors = series_regressors(residuals, j)
            if regressors is None or not np.ptp(regressors[observed], axis=0).any():
                continue
            errors = exact_fit_errors(values[observed], regressors[observed])
            if errors is not None:
                values[observed] = densest_value(values[observed]) + errors
                found[name] = values
    return found


def with_ties_restored(residuals: Residuals) -> Residuals:
    """Restore the ties that estimation has broken. If there are none, return `residuals` itself."""
    return with_ties(residuals, tied_series(residuals))


def with_ties(residuals: Residuals, tied: dict[str, Array]) -> Residuals:
    """The residuals, with the series in `tied` replaced."""
    if not tied:
        return residuals
    columns = [tied.get(name, residuals.values[:, j]) for j, name in enumerate(residuals.names)]
    note = Note(
        f"Many residuals of {listing(tied)} differ only by estimation error, so they were ranked "
        "as ties.",
        "method",
    )
    return replace(
        residuals,
        values=np.column_stack(columns),
        regressors=None,
        refit=None,
        notes=(*residuals.notes, note),
        model=replace(residuals.model, estimator=_ExactFit(residuals), response=None),
        _origin=None,
    )


def has_restored_ties(residuals: Residuals) -> bool:
    return isinstance(residuals.model.estimator, _ExactFit)


def _has_broken_ties(values: Array) -> bool:
    """Whether the values look like the residuals of an autoregression whose errors are often equal.

    This check is for data that come without their model, so that the regressors are unknown.
    """
    centred = values - densest_value(values)
    is_near = np.abs(centred) < values.std() / 2
    # The sum of the earlier values stands for the level of a series that was not differenced.
    past = [lag_matrix(centred[:, None], 6), np.cumsum(centred) - centred, np.arange(len(values))]
    design = np.column_stack([np.ones(len(values)), *past])[is_near]
    near = centred[is_near]
    if is_near.mean() < 1 / 2 or np.count_nonzero(near) <= design.shape[1]:
        return False
    # If the nearly equal values are ties broken by estimation error, a regression on the earlier
    # values explains most of their variance. Otherwise it explains little.
    return bool(np.var(partial_out(near[:, None], column_basis(design))) < np.var(near) / 2)


@cached
def _coarsened_series(residuals: Residuals) -> dict[str, Array]:
    """The series that have near-ties but no known regressors, rounded so that those become ties.

    Each value is rounded to a whole number of standard deviations from the series' mode.
    """
    found: dict[str, Array] = {}
    if has_restored_ties(residuals) or tied_series(residuals):
        return found
    values = residuals.values
    for j in np.flatnonzero(np.mean(values[1:] == values[:-1], 0) >= TIED_SHARE).tolist():
        observed = values[~np.isnan(values[:, j]), j]
        if _has_broken_ties(observed):
            sd = observed.std()
            found[residuals.names[j]] = sd * np.rint((values[:, j] - densest_value(observed)) / sd)
    return found


def series_without_near_ties(residuals: Residuals) -> dict[str, Array]:
    """The series that have near-ties, with those made exact by re-estimation or else by rounding.

    `diagnose` uses them to rank the absolute residuals, for which coarsely rounded values suffice.
    """
    return tied_series(residuals) or _coarsened_series(residuals)


_NEAR_TIES = Rule(
    lambda e: bool(_coarsened_series(e.record)),
    "many values are nearly equal, and their ranks depend on the earlier values, as in the "
    "residuals of a series that seldom changes",
    "Pass the fitted model instead of its residuals, or use a test without ranks",
)
NEAR_TIES = (
    _NEAR_TIES,
    # No bootstrap can correct for near-ties either.
    _NEAR_TIES._replace(resampled=True),
    # With many ties, the asymptotic distribution of a rank statistic is a poor approximation, so
    # calibration="auto" uses a bootstrap.
    LowPower(lambda e: has_restored_ties(e.record), "many residuals are tied"),
)
# If a series seldom changes, few of its errors are nonzero, so the products of its residuals with
# their lags are heavy-tailed. In a VAR with one such series, the asymptotic LM test rejects 9% of
# correct models at the 5% level.
SELDOM_CHANGES = Rule(lambda e: e.p > 1 and bool(tied_series(e.record)), "a series seldom changes")


def _seldom_moves_one_way(e: Evidence) -> bool:
    if e.record.model.coefs is None or not tied_series(e.record):
        return False
    # Near a unit root, estimation error hides that the nonzero errors mostly have one sign. The
    # check therefore uses the residuals with their ties restored.
    tied = Residuals(np.column_stack(list(tied_series(e.record).values())))
    return e.near_unit_root and PILED_UP.fires(Evidence(tied))


# Some series, such as a minimum wage, seldom change and mostly move in one direction. For an AR(2)
# of their level, the default test rejects 13% to 40% of correct models at the 5% level, and
# permutation does not correct that. For a model of their changes, the size is correct.
ONE_WAY_STEPS = Rule(
    _seldom_moves_one_way,
    "a series in levels seldom changes, and mostly in one direction, which makes the test reject "
    "too often",
    "Fit the model to the changes of that series",
    resampled=True,
)
