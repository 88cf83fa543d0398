"""Defines a specification that is made of data, constructor options and fit options."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._core import changes
from ..._core.changes import Change
from ..._core.specification import Regressor, Specification
from ..._numerics.linalg import Array
from ..._utility.exceptions import UnsupportedInputError
from .data import Data, Transform, regressors_in
from .forecast import Link, as_columns
from .future import Future, continued, extended, future_rows, future_tables, rows_of
from .rebuild import PART_WORDS
from .script import RESULT, Code, Source, call, is_literal, literal

# An optimizer that has not converged after this many iterations is unlikely to do so.
MANY_ITERATIONS = 1000
# The names that the user's tables of regressors have in a script.
TABLES = ("x", "fixed", "long_run")
AnySpecification = TypeVar("AnySpecification", bound="ConstructorSpecification")


class ConstructorSpecification(Link):
    """A model that is made by ``constructor(y, x, **options).fit(**fitting)``."""

    def __init__(
        self,
        constructor: str,
        data: Data,
        options: Mapping[str, Any],
        fitting: Mapping[str, Any],
        names: Sequence[str] = (),
        **facts: Any,
    ) -> None:
        super().__init__(trailing_rows=data.trailing_rows, **facts)
        self.constructor = constructor
        self.data = data
        self.options = dict(options)
        self.fitting = dict(fitting)
        self.names = tuple(names)
        """The names of the columns of x."""

    def replaced(
        self: AnySpecification,
        data: Data | None = None,
        fitting: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> AnySpecification:
        """Return a copy with other data or options."""
        other = copy.copy(self)
        other.fit_signature = None
        other.data = data or self.data
        other.options = self.options | options
        other.fitting = self.fitting | dict(fitting or {})
        return other

    def keep(self, name: str, source: Source) -> None:
        """Pass an option to the constructor, as a literal if possible, or else from the fit."""
        if is_literal(source.value):
            self.options[name] = source.value
        else:
            self.data = self.data.taking(f"own_{name}", source)
            self.options[name] = Code(f"own_{name}")

    def with_data(self: AnySpecification, data: Data | None) -> AnySpecification | None:
        return None if data is None else self.replaced(data)

    def regressors(self) -> list[Regressor]:
        return regressors_in(self.data.source("x"), self.names, self.trailing_rows)

    def changed(self, change: Change) -> Specification | None:
        if isinstance(change, changes.Log):
            return self.with_data(self.data.logged(change))
        if isinstance(change, changes.Root):
            return self.with_data(self.data.rooted(change))
        if isinstance(change, changes.DropEarlier):
            return self.with_data(self.data.from_step(change.step))
        return self.with_data(self.data.with_regressors(change))

    def model_call(self) -> str:
        x = self.data.argument("x")
        tables = {} if x is None else {"exog": x}
        if "row_dates" in self.data.script.sources:
            tables["dates"] = Code("row_dates")
        return call(self.constructor, str(self.data.argument("y")), **tables, **self.options)

    def fit_call(self) -> str:
        return call("model.fit", **self.fitting)

    def calls(self) -> tuple[str, ...]:
        return f"model = {self.model_call()}", f"{RESULT} = {self.fit_call()}"

    def code(self) -> str:
        return self.data.script.then(*self.calls()).text()

    def fit(self) -> Any:
        return self.data.script.run(*self.calls())[RESULT]

    def arguments(self) -> dict[str, str]:
        return {name: literal(value) for name, value in (self.options | self.fitting).items()}

    def model(self) -> Any:
        return self.data.script.run(f"model = {self.model_call()}")["model"]

    def numbered_model(self, future: Mapping[str, Array] | None = None) -> Any:
        """Return the model with an integer index, so that it can forecast at given estimates."""
        if self.lost_part not in (None, PART_WORDS["covariance"]):
            raise UnsupportedInputError(
                f"A forecast here would not keep this fit's {self.lost_part}. Use the fit's own "
                "forecasting method."
            )
        return self.replaced(self.data.numbered(future)).model()

    def series(self) -> Any:
        return self.data.source("y")

    def series_transforms(self) -> Sequence[Transform]:
        return self.data.transforms

    def uses_own_past(self) -> bool:
        return self.data.looks_back

    def future_from(self, exog: Any, steps: int) -> Future:
        given = future_rows(exog, rows_of(self.series()), steps)
        pasts = {name: x for name in TABLES if (x := self.data.source(name)) is not None}
        return Future(given.index, future_tables(pasts, given))

    def advanced(self, future: Future, path: Array) -> Future:
        steps = len(path)
        known = {**future.tables, "y": path}
        if "design" in known:
            known["x"] = known["design"]()
        sources = {
            name: extended(
                each.value,
                known[name] if name in known else continued(each.value, steps),
                future.labels,
            )
            for name, each in self.data.script.sources.items()
            if each.by_row and not isinstance(each.value, pd.Index)
        }
        made = self.data.script.run(**sources)
        names = [name for name in (*self.data.tables, "weights") if name in made]
        return Future(future.labels, {name: as_columns(made[name])[-steps:] for name in names})


def fitted_table(model: Any, name: str, path: str = "fit.model") -> Source:
    """Return the "endog" or "exog" of a statsmodels model, with its labels.

    The model refers to the user's own table, which may have been modified since the fit. In that
    case the table is rebuilt from the model's array.
    """
    table = getattr(model.data, f"orig_{name}")
    values = getattr(model.data, name)
    source = Source(f"{path}.data.orig_{name}", table)
    if not isinstance(table, pd.Series | pd.DataFrame):
        return source
    width = np.size(values) // len(values)
    if table.size > len(table) * width:
        source = Source(f"{source.path}.iloc[:, :{width}]", table.iloc[:, :width])
    # With simple_differencing the array is shorter.
    if len(table) != len(values) or _holds(source.value, values):
        return source
    kind = "pd.Series" if np.ndim(values) == 1 else "pd.DataFrame"
    rebuilt = (pd.Series if np.ndim(values) == 1 else pd.DataFrame)(values, table.index)
    return Source(f"{kind}({path}.data.{name}, {path}.data.row_labels)", rebuilt)


def _holds(table: Any, values: Any) -> bool:
    if table.size != np.size(values):
        return False
    numbers = np.ravel(table.to_numpy(dtype=float, na_value=np.nan))
    return np.array_equal(numbers, np.ravel(values).astype(float), equal_nan=True)


def statsmodels_data(model: Any, path: str = "fit.model", **more: Any) -> Data:
    """Return the series and regressors that a statsmodels model stores."""
    if "x" not in more:
        more["x"] = fitted_table(model, "exog", path)
    data = Data.of(fitted_table(model, "endog", path), str(model.data.ynames), **more)
    labels = model.data.row_labels
    if getattr(model, "_index_dates", False) and (labels is None or labels.dtype.kind == "i"):
        # The user passed the dates in the argument `dates`, not as the index.
        return data.taking("row_dates", Source(f"{path}._index", model._index, True))
    return data


def constraints_of(results: Any) -> dict[str, float]:
    fitted = dict(zip(results.model.param_names, np.asarray(results.params), strict=False))
    return {name: float(fitted[name]) for name in results.fixed_params}


def column_names(table: Any) -> list[str]:
    """Return the names that statsmodels would give the columns."""
    if table is None:
        return []
    if hasattr(table, "columns"):
        return [str(name) for name in table.columns]
    if table.ndim == 1:
        return [str(getattr(table, "name", None) or "x1")]
    return [f"x{j + 1}" for j in range(table.shape[1])]


def lag_list(lags: Any) -> list[int]:
    """Return the lags that an order, or a list of lags, stands for."""
    if lags is None:
        return []
    return [int(k) for k in lags] if hasattr(lags, "__len__") else list(range(1, int(lags) + 1))


def lag_argument(lags: Sequence[int]) -> int | list[int]:
    """Return the order if the lags are 1, 2, ..., k, or else the sorted list of lags."""
    lags = sorted(set(lags))
    return len(lags) if lags == list(range(1, len(lags) + 1)) else lags


def with_lag(lags: Any, change: Change) -> int | list[int] | None:
    """Return the lag argument after adding the change's AR lags, or None if it adds none."""
    existing = lag_list(lags)
    match change:
        case changes.AddLag(lag=lag, alone=True):
            new = [lag]
        case changes.AddLag(lag=lag):
            new = list(range(1, lag + 1))
        case changes.AddSeasonalLag(period=period, moving_average=False, terms=terms):
            last = max((lag for lag in existing if lag % period == 0), default=0)
            new = [last + k * period for k in range(1, terms + 1)]
        case _:
            return None
    return None if new[-1] in existing else lag_argument([*existing, *new])
