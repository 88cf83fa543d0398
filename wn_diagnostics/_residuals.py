"""The record that carries residuals from a fitted model to a test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ._calibration.refit import Joined, PerDraw, Refit
from ._checks import check_int
from ._exceptions import DataError
from ._numerics.linalg import Array, Sample, column_basis


def _nothing(*_: Any) -> None:
    return None


@dataclass(frozen=True)
class ModelFacts:
    """What the built-in adapters know beyond the public record. Costly parts are callables."""

    label: str = "data"
    fitted: bool = False
    """Whether the values are residuals of parameters estimated on these rows."""
    order: int = 0
    """The longest lag in the model's mean equation."""
    lag_counts: Mapping[int, int] = field(default_factory=dict)
    """Free AR and MA coefficients by lag."""
    series_df: Sequence[int] | None = None
    """Free AR and MA coefficients of each series in a panel."""
    lag_advice: Callable[[int], str] | None = None
    """How to reach a longer lag, for a model that has an order to raise."""
    period: int | None = None
    distribution: str = "Normal"
    coefs: Array | None = None
    """Stacked autoregressive coefficients, where unit roots would not be by design."""
    warnings: tuple[Warning, ...] = ()
    regressors: Callable[[], Array | None] = _nothing
    variance_gradient: Callable[[], Array] | None = None
    """(p, n, d), for models of the conditional variance."""
    variance_params: Sequence[int] = ()
    """How many leading columns of each series' gradient belong to its volatility model."""
    refit: Callable[[bool], Refit | None] = _nothing
    """Takes whether the statistic is sensitive to the variance equation."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of a model, with what a test must know about their origin.

    An adapter given to `register_model` returns one, and every test accepts one.

    Parameters
    ----------
    values : array_like
        Shape (n,) or (n, p), time in rows, NaN where missing.
    names : sequence of str, optional
        Names of the series. The default is the column labels, or y1, y2, ...
    index : pandas.Index, optional
        Labels of the rows. The default is the index of `values`, or 0, 1, ...
    model_df : int, default 0
        Total count of freely estimated AR and MA coefficients.
    regressors : ndarray, optional
        For the LM test: the (n, d) regressors that all equations share, or the
        (n, p, d) derivatives of the residuals with respect to the mean parameters.
    refit : callable, optional
        For resampling: takes (n, p) errors, rebuilds the series from them,
        re-estimates the model and returns its (n, p) residuals. It may return
        None when the estimation fails.
    notes : sequence of str, optional
        Sentences to print under every result.

    Examples
    --------
    >>> record = wn.Residuals(noise[:, :2], names=["oil", "wages"], model_df=4)
    >>> wn.test_whiteness(record, method="hosking", nlags=5).df
    16
    """

    values: Array
    names: Sequence[str] = ()
    index: Any = None
    model_df: int = 0
    regressors: Array | None = None
    refit: Callable[[Array], Array | None] | None = None
    notes: Sequence[str] = ()
    _facts: ModelFacts = field(default=ModelFacts(), repr=False)

    def __post_init__(self) -> None:
        from ._models.tables import read_table

        values, names, index = read_table(self.values)
        n, p = values.shape
        if self.names is not None and len(self.names):
            names = tuple(map(str, self.names))
        index = index if self.index is None else pd.Index(self.index)
        if len(names) != p or len(index) != n:
            raise DataError(
                f"values has shape {values.shape}, but there are {len(index)} row labels and "
                f"{len(names)} names. Give one label per row and one name per column."
            )
        regressors = self.regressors
        if regressors is not None:
            regressors = np.asarray(regressors, dtype=float)
            if regressors.shape[:-1] not in ((n,), (n, p)):
                raise DataError(
                    f"regressors must have shape ({n}, d) or ({n}, {p}, d); got {regressors.shape}."
                )
        # A read-only view protects the caller's data without copying them.
        values = values.view()
        values.flags.writeable = False
        for name, value in {
            "values": values,
            "names": names,
            "index": index,
            "model_df": check_int("model_df", self.model_df, 0),
            "regressors": regressors,
            "notes": (self.notes,) if isinstance(self.notes, str) else tuple(self.notes),
        }.items():
            object.__setattr__(self, name, value)


def regressors_of(record: Residuals) -> Array | None:
    return record._facts.regressors() if record.regressors is None else record.regressors


def refit_of(record: Residuals, variance: bool) -> Refit | None:
    if record.refit is not None:
        return PerDraw(record.values, record.refit)
    return record._facts.refit(variance)


def observed_cells(values: Array) -> Array | None:
    """The mask of cells that have a value, or None when all do."""
    return ~np.isnan(values) if np.isnan(values.sum()) else None


def with_regressors(sample: Sample, regressors: Array | None) -> Sample:
    """Attach regressors of either shape; without any, the regressor is a constant."""
    if regressors is None:
        regressors = np.ones((sample.values.shape[-2], 1))
    if regressors.ndim == 3:
        return replace(sample, derivatives=regressors)
    return replace(sample, basis=column_basis(regressors))


def take_rows(record: Residuals, rows: slice | Array, *notes: str) -> Residuals:
    """The record for some of the rows. A refit still estimates on all of them."""
    facts = record._facts
    gradient = facts.variance_gradient

    def regressors() -> Array | None:
        full = facts.regressors()
        return None if full is None else full[rows]

    def refit(variance: bool) -> Refit | None:
        full = refit_of(record, variance)
        positions = np.arange(len(record.values))[rows]
        return None if full is None else Joined([full], [positions])

    return replace(
        record,
        values=record.values[rows],
        index=record.index[rows],
        regressors=None if record.regressors is None else record.regressors[rows],
        refit=None,
        notes=(*record.notes, *notes),
        _facts=replace(
            facts,
            regressors=regressors,
            refit=refit,
            variance_gradient=None if gradient is None else lambda: gradient()[:, rows],
        ),
    )
