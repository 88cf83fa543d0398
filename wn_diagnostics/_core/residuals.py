"""The `Residuals` class, and functions that derive new residuals from given ones."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .._tables.frames import read_table
from .._utility.checks import check_choice, check_int
from .._utility.exceptions import DataError
from .._utility.notes import Note, as_notes
from .contents import Contents
from .derived import Derived
from .lineage import column_fields, corrections, subsample_fields
from .parts import shares_regressors
from .specification import of_rescaled


@dataclass(frozen=True, eq=False)
class Residuals(Contents):
    """The residuals of a model, with what a test must know about their origin.

    An adapter given to `register_model` returns one, and every test accepts one.

    Parameters
    ----------
    values : array_like
        Shape (n,) or (n, p), one row for each observation, NaN where missing.
    names : sequence of str, optional
        Names of the series. The default is the column labels, or y1, y2, ...
    index : pandas.Index, optional
        Labels of the observations. The default is the index of `values`, or 0, 1, ...
    model_df : int, default 0
        Total count of freely estimated AR and MA coefficients.
    regressors : ndarray, optional
        For the LM test: the (n, d) regressors that all equations share, or the
        (n, p, d) derivatives of the residuals with respect to the mean parameters.
    refit : callable, optional
        For the bootstrap: a function that takes (n, p) errors, rebuilds the series from them,
        re-estimates the model and returns its (n, p) residuals, or None if the estimation fails.
    notes : sequence of str, optional
        Sentences to print under every result.
    model : ModelInfo, optional
        What else is known of the model.

    Raises
    ------
    DataError
        If the values are not a table of numbers, or the labels or regressors do not fit them.

    See Also
    --------
    get_residuals : Reads the residuals of a fitted model.

    Notes
    -----
    ``dataclasses.replace`` with values that are a subset of the old observations or series
    keeps the model's regressors, refit and distribution. Any other values lose them.

    Examples
    --------
    >>> errors = np.random.default_rng(0).standard_normal((200, 2))
    >>> residuals = wn.Residuals(errors, names=["oil", "wages"], model_df=4)
    >>> wn.test_whiteness(residuals, method="hosking", nlags=5).df
    16
    """

    def __post_init__(self) -> None:
        values, names, index = read_table(self.values)
        origin = self._origin
        if origin is not None and self.values is not origin.values:
            relabelled = self.index is not None and self.index is not origin.index
            labels = _as_index(self.index) if relabelled else index
            vars(self).update(corrections(self, origin, values, labels))
        if self.names is not None and len(self.names):
            names = tuple(map(str, self.names))
        if self.index is not None:
            index = _as_index(self.index)
        n, p = values.shape
        if len(names) != p or len(index) != n:
            raise DataError(
                f"values has shape {values.shape}, but there are {len(index)} row labels and "
                f"{len(names)} names. Give one label per row and one name per column."
            )
        # A read-only view protects the caller's data without copying them.
        values = values.view()
        values.flags.writeable = False
        notes = [self.notes] if isinstance(self.notes, str) else self.notes
        vars(self).update(
            values=values,
            names=names,
            index=index,
            regressors=_checked_regressors(self.regressors, n, p),
            model_df=check_int("model_df", self.model_df, 0),
            notes=as_notes(notes, "model"),
            _origin=None,
        )
        # The copy has no origin of its own, so repeated copies do not keep all earlier ones alive.
        vars(self)["_origin"] = copy.copy(self)

    def select(self, names: str | Sequence[str]) -> "Residuals":
        """Return the residuals of some series. The bootstrap still estimates the whole model.

        Examples
        --------
        >>> data = np.random.default_rng(0).standard_normal((200, 3))
        >>> wn.get_residuals(sm.tsa.VAR(data).fit(2)).select("y3").model_df
        2
        """
        names = [names] if isinstance(names, str) else list(names)
        columns = [self.names.index(check_choice("series", name, self.names)) for name in names]
        return replace(self, **column_fields(self, columns), _origin=None)


def with_note(residuals: Residuals, text: str, kind: str) -> Residuals:
    return replace(residuals, notes=(*residuals.notes, Note(text, kind)))


def subsample_of(residuals: Residuals, rows: slice | Array) -> Residuals:
    """Return a subsample of the residuals. The bootstrap still estimates on the whole sample."""
    return replace(residuals, **subsample_fields(residuals, rows), _origin=None)


def rescaled(residuals: Residuals, matrices: Array) -> Residuals:
    """Return the residuals with each observation multiplied by its own (p, p) matrix."""
    values = (matrices @ residuals.values[..., None])[..., 0]
    constant = np.allclose(matrices, matrices[0], rtol=1e-12, atol=0)
    matrices = matrices[0] if constant else np.nan_to_num(matrices)
    mixes_series = np.any(matrices * (1 - np.eye(len(residuals.names))))
    model = replace(
        residuals.model,
        estimator=Derived(residuals, matrices=matrices),
        response=None,
        specification=of_rescaled(residuals.model.specification),
        members={},
        series_df=None if mixes_series else residuals.model.series_df,
    )
    regressors = residuals.regressors if constant and shares_regressors(residuals) else None
    return replace(
        residuals, values=values, regressors=regressors, refit=None, model=model, _origin=None
    )


def _as_index(labels: Any) -> pd.Index:
    return labels if isinstance(labels, pd.Index) else pd.Index(labels)


def _checked_regressors(regressors: Any, n: int, p: int) -> Array | None:
    if regressors is None:
        return None
    regressors = np.asarray(regressors, dtype=float)
    if regressors.shape[:-1] not in ((n,), (n, p)):
        raise DataError(
            f"regressors must have shape ({n}, d) or ({n}, {p}, d); got {regressors.shape}."
        )
    return regressors
