"""The record that carries residuals from a fitted model to a test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ._checks import check_int
from ._exceptions import DataError
from ._notes import Note, as_notes
from ._numerics.linalg import Array
from ._refit.base import Joined, PerDraw, Refit
from ._tables import read_table

T = TypeVar("T")
# Pickled records from before ModelInfo name these two.
ModelFacts, _nothing = SimpleNamespace, None


def remembered(compute: Callable[..., T]) -> Callable[..., T]:
    """Keep the answer on the first argument, whose copies and pickles leave it out."""

    @wraps(compute)
    def recall(owner: Any, *arguments: Any) -> T:
        memo, key = vars(owner).setdefault("_memo", {}), (compute, *arguments)
        if key not in memo:
            memo[key] = compute(owner, *arguments)
        return memo[key]

    return recall


class _Remembers:
    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_memo"}


class Estimator(_Remembers):
    """The costly parts of a model, computed on demand. Override those that it has.

    Examples
    --------
    >>> wn.get_residuals(garch_fit).model.estimator.variance_gradient().shape
    (1, 5030, 4)
    """

    def regressors(self) -> Array | None:
        """Return what `Residuals.regressors` would hold."""
        return None

    def variance_gradient(self) -> Array | None:
        """Return the (p, n, d) derivatives of each series' log variance by its parameters."""
        return None

    def refit(self, variance: bool) -> Refit | None:
        """Return the maker of draws; `variance` says that the statistic depends on that too."""
        return None


@dataclass(frozen=True)
class ModelInfo:
    """What is known of the model behind a `Residuals`. Every field is optional.

    Parameters
    ----------
    label : str
        The name in summaries.
    order : int
        The longest lag in the mean equation, apart from seasonal ones.
    period : int, optional
        The model's seasonal period.
    lag_counts : mapping
        The number of free AR and MA coefficients at each lag.
    distribution : str, default "Normal"
        The errors that the model assumes.
    fitted : bool, default True
        Whether the parameters were estimated on these rows.
    family : str
        Whose arguments the advice names, such as "VAR"; "data" when there is no model.
    series_df : sequence of int, optional
        Each series' free AR and MA coefficients, when each has a model of its own.
    coefs : ndarray, optional
        The (order p, p) stacked autoregressive coefficients, without imposed unit roots.
    variance_params : sequence of int
        For a volatility model: how many leading columns of each series' variance gradient
        belong to the variance equation.
    warnings : tuple of Warning
        Raised with every result.
    estimator : extend.Estimator

    Examples
    --------
    >>> model = wn.get_residuals(var_fit).model
    >>> model.label, model.order, model.lag_counts
    ('VAR(2)', 2, {1: 9, 2: 9})
    """

    label: str = "model"
    order: int = 0
    period: int | None = None
    lag_counts: Mapping[int, int] = field(default_factory=dict)
    distribution: str = "Normal"
    fitted: bool = True
    family: str = "other"
    series_df: Sequence[int] | None = None
    coefs: Array | None = field(default=None, repr=False, compare=False)
    variance_params: Sequence[int] = ()
    warnings: tuple[Warning, ...] = field(default=(), compare=False)
    estimator: Estimator = field(default=Estimator(), repr=False, compare=False)

    @property
    def is_data(self) -> bool:
        """Whether the values are plain data, or residuals of which nothing is known."""
        return self.family == "data"

    @property
    def has_variance(self) -> bool:
        """Whether the values are standardized by a model of their conditional variance."""
        return len(self.variance_params) > 0


NO_MODEL = ModelInfo("data", fitted=False, family="data")


@dataclass(frozen=True, eq=False)
class Residuals(_Remembers):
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
    model : ModelInfo, optional
        What else is known of the model.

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
    model: ModelInfo = NO_MODEL

    def __post_init__(self) -> None:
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
        notes = as_notes([self.notes] if isinstance(self.notes, str) else self.notes, "model")
        vars(self).update(values=values, names=names, index=index, regressors=regressors)
        vars(self).update(model_df=check_int("model_df", self.model_df, 0), notes=notes)

    def _with_note(self, text: str, kind: str) -> "Residuals":
        return replace(self, notes=(*self.notes, Note(text, kind)))

    def _rows(self, rows: slice | Array) -> "Residuals":
        """The record for some of the rows. A refit still estimates on all of them."""
        return replace(
            self,
            values=self.values[rows],
            index=self.index[rows],
            regressors=None if self.regressors is None else self.regressors[rows],
            refit=None,
            model=replace(self.model, estimator=_SomeRows(self, rows)),
        )

    def _rescaled(self, matrices: Array) -> "Residuals":
        """The record with each row multiplied by its own (p, p) matrix."""
        model = self.model
        kept = ModelInfo(model.label, fitted=model.fitted, family=model.family)
        return replace(
            self,
            values=(matrices @ self.values[..., None])[..., 0],
            regressors=None,
            refit=None,
            model=replace(kept, warnings=model.warnings, estimator=_Rescaled(self, matrices)),
        )


@dataclass(frozen=True)
class _SomeRows(Estimator):
    source: Residuals
    rows: slice | Array

    def regressors(self) -> Array | None:
        full = regressors_of(self.source)
        return None if full is None else full[self.rows]

    def variance_gradient(self) -> Array | None:
        full = gradient_of(self.source)
        return None if full is None else full[:, self.rows]

    def refit(self, variance: bool) -> Refit | None:
        full = refit_of(self.source, variance)
        return full and Joined([full], [np.arange(full.n)[self.rows]])


@dataclass(frozen=True)
class _Rescaled(Estimator):
    source: Residuals
    matrices: Array

    def regressors(self) -> Array:
        (n, p), shared = self.source.values.shape, self.source.regressors
        shared = shared if shared is not None and shared.ndim == 2 else np.ones((n, 1))
        return np.einsum("tij,td->tijd", self.matrices, shared).reshape(n, p, -1)


@remembered
def _part(estimator: Estimator, name: str, *arguments: Any) -> Any:
    return getattr(estimator, name)(*arguments)


def regressors_of(record: Residuals) -> Array | None:
    given = record.regressors
    return _part(record.model.estimator, "regressors") if given is None else given


def gradient_of(record: Residuals) -> Array | None:
    return _part(record.model.estimator, "variance_gradient")


def refit_of(record: Residuals, variance: bool) -> Refit | None:
    if record.refit is not None:
        return PerDraw(record.values, record.refit)
    return _part(record.model.estimator, "refit", variance)


@remembered
def observed_cells(record: Residuals) -> Array | None:
    """The mask of cells that have a value, or None when all do."""
    return ~np.isnan(record.values) if np.isnan(record.values.sum()) else None


@remembered
def filled(record: Residuals) -> Array:
    """The values with zeros in the gaps."""
    return record.values if observed_cells(record) is None else np.nan_to_num(record.values)
