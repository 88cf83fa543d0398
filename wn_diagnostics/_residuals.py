"""The record that carries residuals from a fitted model to a test."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ._checks import check_choice, check_int
from ._exceptions import DataError
from ._memory import check_memory
from ._notes import Note, as_notes
from ._numerics.linalg import Array
from ._refit.base import Joined, Mapped, PerDraw, Refit
from ._tables.dates import periods_of
from ._tables.frames import read_table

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

    def scores(self) -> Array | None:
        """Return the (p, n, d) derivatives of each row's log likelihood by the parameters."""
        return None

    def normal_scores(self) -> Array | None:
        """Return the (n, p) normal quantiles at the fitted distribution function's values."""
        return None

    def quantiles(self, levels: Array) -> Array | None:
        """Return the (levels, p) quantiles of the fitted distribution of the residuals."""
        return None

    def location_and_scale(self) -> Array | None:
        """Return the (2, n, p) conditional means and standard deviations of the data."""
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
    other_periods : tuple of int
        Any further ones.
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
    spec : mapping
        The arguments of the fit that advice must know, such as ``trend`` or ``order``.
    converged : bool, default True
    endog : ndarray, optional
        The data to which the model was fitted.
    response : ndarray, optional
        For a least squares fit: the (n, p) left-hand side, row by row beside the residuals
        and weighted as they are. The fitted values are this less the residuals.
    horizon : int, default 1
        For forecast errors: how many rows apart two errors must be to share no shock.

    Examples
    --------
    >>> model = wn.get_residuals(var_fit).model
    >>> model.label, model.order, model.lag_counts
    ('VAR(2)', 2, {1: 9, 2: 9})
    """

    label: str = "model"
    order: int = 0
    period: int | None = None
    other_periods: tuple[int, ...] = field(default=(), kw_only=True)
    lag_counts: Mapping[int, int] = field(default_factory=dict)
    distribution: str = "Normal"
    fitted: bool = True
    family: str = "other"
    series_df: Sequence[int] | None = None
    coefs: Array | None = field(default=None, repr=False, compare=False)
    variance_params: Sequence[int] = ()
    warnings: tuple[Warning, ...] = field(default=(), compare=False)
    estimator: Estimator = field(default=Estimator(), repr=False, compare=False)
    spec: Mapping[str, Any] = field(default_factory=dict, repr=False)
    converged: bool = True
    endog: Array | None = field(default=None, repr=False, compare=False)
    response: Array | None = field(default=None, repr=False, compare=False, kw_only=True)
    horizon: int = field(default=1, kw_only=True)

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
    # dataclasses.replace hands this on, which is how a copy knows what it was made from.
    _origin: "Residuals | None" = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        values, names, index = read_table(self.values)
        origin = self._origin
        if origin is not None and self.values is not origin.values:
            vars(self).update(_still_true(self, origin, values, index))
        n, p = values.shape
        if self.names is not None and len(self.names):
            names = tuple(map(str, self.names))
        index = index if self.index is None else _as_index(self.index)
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
        vars(self)["_origin"] = None
        vars(self)["_origin"] = copy.copy(self)

    def select(self, names: str | Sequence[str]) -> "Residuals":
        """Return the record of some of the series. Draws still refit the whole model.

        Examples
        --------
        >>> wn.get_residuals(var_fit).select("realinv").model_df
        2
        """
        names = [names] if isinstance(names, str) else list(names)
        columns = [self.names.index(check_choice("series", name, self.names)) for name in names]
        return replace(self, values=self.values[:, columns], names=names)

    def _with_note(self, text: str, kind: str) -> "Residuals":
        return replace(self, notes=(*self.notes, Note(text, kind)))

    def _rows(self, rows: slice | Array) -> "Residuals":
        """The record for some of the rows. A refit still estimates on all of them."""
        estimator = _Derived(self, rows=rows)
        return replace(
            self,
            values=self.values[rows],
            index=self.index[rows],
            regressors=None if self.regressors is None else self.regressors[rows],
            refit=None,
            model=replace(self.model, estimator=estimator, response=None),
            _origin=None,
        )

    def _rescaled(self, matrices: Array) -> "Residuals":
        """The record with each row multiplied by its own (p, p) matrix."""
        values, regressors = (matrices @ self.values[..., None])[..., 0], self.regressors
        constant = np.allclose(matrices, matrices[0], rtol=1e-12, atol=0)
        matrices = matrices[0] if constant else np.nan_to_num(matrices)
        mixed = np.any(matrices * (1 - np.eye(len(self.names))))
        model = replace(self.model, estimator=_Derived(self, matrices=matrices), response=None)
        return replace(
            self,
            values=values,
            regressors=regressors if constant and shares_regressors(self) else None,
            refit=None,
            model=replace(model, series_df=None) if mixed else model,
            _origin=None,
        )


def _as_index(labels: Any) -> pd.Index:
    return labels if isinstance(labels, pd.Index) else pd.Index(labels)


def _matching_columns(new: Array, old: Array) -> tuple[Array, Array] | None:
    """The matrix and shift that make each new column from one old column, if there are any."""
    rows = np.isfinite(new).all(1) & np.isfinite(old).all(1)
    if rows.sum() < 3:
        return None
    means = new[rows].mean(0), old[rows].mean(0)
    a, b = new[rows] - means[0], old[rows] - means[1]
    with np.errstate(all="ignore"):
        products, sizes = a.T @ b, np.sum(b * b, 0)
        shares = np.nan_to_num(products**2 / sizes / np.sum(a * a, 0)[:, None])
        matrix = np.where(np.eye(len(sizes))[shares.argmax(1)], products / sizes, 0)
    return (matrix, means[0] - matrix @ means[1]) if (shares.max(1) > 1 - 1e-10).all() else None


def _still_true(new: Residuals, old: Residuals, values: Array, labels: pd.Index) -> dict[str, Any]:
    """The fields of a copy with other values. Those that the caller gave anew stay as given."""
    (n, p), before, model = values.shape, len(old.names), old.model
    labels = labels if new.index is old.index or new.index is None else _as_index(new.index)
    rows = np.arange(n)
    if n != len(old.index):
        rows = old.index.get_indexer(labels) if old.index.is_unique else rows - n
    known = rows.min() >= 0 and (np.diff(rows) > 0).all()
    found = _matching_columns(values, old.values[rows]) if known else None
    fields: dict[str, Any] = {"index": old.index if n == len(old.index) else labels}
    if found is None:
        same = values.shape == old.values.shape
        if not same:
            fields |= {"regressors": None, "refit": None} | ({"names": ()} if p != before else {})
        kept = ("label", "order", "period", "other_periods", "fitted", "family", "warnings")
        fields["model"] = ModelInfo(**{name: getattr(model, name) for name in kept})
    else:
        columns, share = np.abs(found[0]).argmax(1), (p / before) ** 2
        each = None if model.series_df is None else [model.series_df[j] for j in columns]
        source = old if n == len(old.index) else old._rows(rows)
        whole = np.array_equal(columns, np.arange(before))
        fields |= {
            "names": [old.names[j] for j in columns],
            "model_df": round(old.model_df * share) if each is None else sum(each),
            "regressors": source.regressors if shares_regressors(source) else None,
            "refit": None,
            "model": replace(
                model,
                series_df=each,
                lag_counts={k: round(c * share) for k, c in model.lag_counts.items()},
                coefs=model.coefs if whole else None,
                endog=model.endog if whole else None,
                response=None,
                variance_params=[model.variance_params[j] for j in columns if model.has_variance],
                estimator=_Derived(source, matrices=found[0], shift=found[1]),
            ),
        }
    return {name: x for name, x in fields.items() if getattr(new, name) is getattr(old, name)}


@dataclass(frozen=True)
class _Derived(Estimator):
    """The parts of a record that holds some rows of another, or a linear map of its series."""

    source: Residuals
    rows: slice | Array | None = None
    matrices: Array | None = None
    shift: Array | float = 0.0

    def _of_series(
        self, part: Array | None, row_axis: int | None, series_axis: int
    ) -> Array | None:
        if part is not None and self.rows is not None and row_axis is not None:
            part = part[(slice(None),) * row_axis + (self.rows,)]
        if part is None or self.matrices is None:
            return part
        return (
            part.take(np.abs(self.matrices).argmax(1), series_axis)
            if self.matrices.ndim == 2
            else None
        )

    def regressors(self) -> Array | None:
        full, matrices = regressors_of(self.source), self.matrices
        if matrices is None:
            return None if full is None else full[self.rows]
        if full is not None and full.ndim == 3:
            return matrices @ full
        if matrices.ndim == 2:
            return full
        (n, p), shared = self.source.values.shape, np.ones((len(matrices), 1))
        shared = shared if full is None else full
        check_memory(24.0 * n * p * p * shared.shape[1], "The LM test", 'Use method="adaptive"')
        return np.einsum("tij,td->tijd", matrices, shared).reshape(n, p, -1)

    def variance_gradient(self) -> Array | None:
        return self._of_series(gradient_of(self.source), 1, 0)

    def scores(self) -> Array | None:
        return self._of_series(part_of(self.source, "scores"), 1, 0)

    def normal_scores(self) -> Array | None:
        return self._of_series(part_of(self.source, "normal_scores"), 0, 1)

    def quantiles(self, levels: Array) -> Array | None:
        return self._of_series(self.source.model.estimator.quantiles(levels), None, 1)

    def location_and_scale(self) -> Array | None:
        return self._of_series(part_of(self.source, "location_and_scale"), 1, 2)

    def refit(self, variance: bool) -> Refit | None:
        full = refit_of(self.source, variance)
        if self.matrices is None:
            return full and Joined([full], [np.arange(full.n)[self.rows]])
        return full and Mapped(full, self.matrices, self.shift)


@remembered
def _part(estimator: Estimator, name: str, *arguments: Any) -> Any:
    return getattr(estimator, name)(*arguments)


def shares_regressors(record: Residuals) -> bool:
    """Whether all equations have the same, known regressors."""
    return record.regressors is not None and record.regressors.ndim == 2


def regressors_of(record: Residuals) -> Array | None:
    given = record.regressors
    return _part(record.model.estimator, "regressors") if given is None else given


def part_of(record: Residuals, name: str) -> Array | None:
    return _part(record.model.estimator, name)


def gradient_of(record: Residuals) -> Array | None:
    return part_of(record, "variance_gradient")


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


@remembered
def seasons(record: Residuals) -> tuple[int, ...]:
    """The seasonal periods: the model's, then those of the dates."""
    if "periods" in record.model.spec:
        # The user has named them.
        return record.model.spec["periods"]
    known = (record.model.period, *record.model.other_periods, *periods_of(record.index))
    return tuple(dict.fromkeys(int(period) for period in known if period and period > 1))
