"""Holds a model's series `y` and regressors `x`, and writes the code that changes them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core import changes
from ..._core.changes import Change, Variable
from ..._core.specification import INACTIVE_SHARE, Regressor
from ..._numerics.linalg import Array, column_basis, partial_out
from .script import Code, Script, Source, literal, unused_name
from .terms import Rows, Terms, event_name, time_terms

Transform = changes.Log | changes.Root | changes.Difference
# A column is constant if its range is below this share of its largest absolute value.
CONSTANT_RANGE = 1e-9
# A seasonal term, whose values are of order one, is redundant if its regression on the other
# columns leaves a mean square of at most this.
REDUNDANT_MEAN_SQUARE = 1e-10


def is_flat(values: Any) -> bool:
    return bool(np.nanmax(values) - np.nanmin(values) <= CONSTANT_RANGE * np.nanmax(np.abs(values)))


def _is_pandas(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def _labels(table: Any) -> tuple[Hashable, ...]:
    """Return the column labels that ``pd.DataFrame(table)`` would have."""
    if isinstance(table, pd.DataFrame):
        return tuple(table.columns)
    if isinstance(table, pd.Series):
        return (0 if table.name is None else table.name,)
    return tuple(range(np.shape(table)[1] if np.ndim(table) == 2 else 1))


def regressors_in(table: Any, names: Sequence[str], trailing_rows: int = 0) -> list[Regressor]:
    if table is None:
        return []
    values = np.asarray(table, dtype=float).reshape(len(table), -1)
    values = values[: len(values) - trailing_rows]
    return [
        Regressor(Variable(str(name), column), values[:, column])
        for column, name in enumerate(names)
        if not is_flat(values[:, column])
    ]


def new_seasons(
    terms: Terms, script: Script, existing: Array, rows: Any = slice(None)
) -> Terms | None:
    """Drop the seasonal terms that are collinear with a constant and the `existing` columns.

    The result is None if no term is left. `existing` holds the model's regressors in the given
    `rows` of the script's table.
    """
    made = script.then(*terms.lines, f"seasons = [{', '.join(terms.columns.values())}]").run()
    is_complete = np.isfinite(existing).all(1)
    basis = column_basis(np.c_[np.ones(len(existing)), existing][is_complete])
    left = partial_out(np.column_stack(made["seasons"])[rows][is_complete], basis)
    gram = left.T @ left / len(left)
    columns = {}
    for j, (name, code) in enumerate(terms.columns.items()):
        if gram[j, j] > REDUNDANT_MEAN_SQUARE:
            columns[name] = code
            gram = gram - np.outer(gram[j], gram[j]) / gram[j, j]
    return Terms(terms.lines, columns) if columns else None


@dataclass(frozen=True)
class Data:
    """The data of a model that takes arrays or pandas objects.

    The script converts arrays to pandas objects in order to change them, and converts them back
    before it passes them to the model.
    """

    script: Script
    name: str
    """The name of the series."""
    rows: int
    trailing_rows: int
    tables: Mapping[str, tuple[Hashable, ...]]
    """The column labels of each table of regressors, by its name in the script."""
    target: str = "x"
    """The name of the table to which new regressors are added."""
    is_system: bool = False
    is_framed: bool = False
    """Whether the script has already converted `y` and the regressors to pandas objects."""
    transforms: tuple[Transform, ...] = ()
    carried: tuple[str, ...] = ()
    """The arrays that the script has created, which must be trimmed whenever the data are."""
    looks_back: bool = False
    """Whether a regressor was made from the series' own past."""

    @classmethod
    def of(
        cls,
        y: Source,
        name: str,
        *,
        trailing_rows: int = 0,
        target: str = "x",
        is_system: bool = False,
        **tables: Source,
    ) -> "Data":
        given = {key: each for key, each in tables.items() if each.value is not None}
        sources = {key: each._replace(by_row=True) for key, each in {"y": y, **given}.items()}
        labels = {key: _labels(each.value) for key, each in given.items()}
        return cls(Script(sources), name, len(y.value), trailing_rows, labels, target, is_system)

    def carrying(self, name: str) -> "Data":
        """Return a copy that knows that the script's array `name` has one value per observation."""
        return replace(self, carried=(*self.carried, name))

    def keeping(self, columns: Sequence[int]) -> "Data":
        """Return the data with only these columns of the `target` table."""
        name = self.target
        tables = {key: labels for key, labels in self.tables.items() if key != name}
        if not columns:
            return replace(self, tables=tables)
        tables[name] = tuple(self.tables[name][j] for j in columns)
        return replace(self.then(f"{name} = {name}.iloc[:, {list(columns)}].copy()"), tables=tables)

    def source(self, name: str) -> Any:
        return self.script.sources[name].value if name in self.script.sources else None

    def then(self, *lines: str) -> "Data":
        return replace(self, script=self.script.then(*lines))

    def taking(self, name: str, source: Source) -> "Data":
        return replace(self, script=self.script.taking(name, source))

    def argument(self, name: str) -> Code | None:
        """Return the code that passes the series or a table to the model, in its original type."""
        if name != "y" and name not in self.tables:
            return None
        original = self.source(name if name in self.script.sources else "y")
        if self.is_framed and original is not None and not _is_pandas(original):
            return Code(f"{name}.to_numpy()")
        return Code(name)

    def framed(self) -> "Data":
        """Return the data with `y` and the tables as pandas objects that are safe to modify."""
        if self.is_framed:
            return self
        y = self.source("y")
        lines = []
        if self.is_system and not isinstance(y, pd.DataFrame):
            lines.append("y = pd.DataFrame(y)")
        elif isinstance(y, pd.DataFrame) and not self.is_system:
            lines.append("y = y.iloc[:, 0]")
        elif not _is_pandas(y):
            lines.append("y = pd.Series(np.ravel(y))")
        for name in self.tables:
            table = self.source(name)
            if isinstance(table, pd.DataFrame) and _is_pandas(y):
                lines.append(f"{name} = {name}.copy()")
            else:
                lines.append(f"{name} = pd.DataFrame({name}, copy=True).set_axis(y.index)")
        return replace(self.then(*lines), is_framed=True)

    @property
    def time(self) -> Rows:
        # If the series is an array, statsmodels takes the index from the regressors.
        labelled = [x for x in (self.source("y"), self.source("x")) if _is_pandas(x)]
        index = labelled[0].index if labelled else pd.RangeIndex(self.rows)
        stop = self.rows - self.trailing_rows
        return Rows("y", index, stop, len(index) - self.rows, _is_pandas(self.source("y")))

    def column(self, position: int) -> str:
        label = self.tables["x"][position]
        if isinstance(label, str | int):
            return f"x[{literal(label)}]"
        return f"x[x.columns[{position}]]"

    def code_of(self, variable: Variable) -> str | None:
        if variable.column is not None:
            return self.column(variable.column)
        if self.is_system or not variable.lag:
            return None
        # The backfilled values fall in the presample, so they do not affect the fit.
        return f"y.shift({variable.lag}).bfill()"

    def numbered(self, future: Mapping[str, Any] | None = None) -> "Data":
        """Return the script's output with an integer index, followed by any `future` values.

        statsmodels forecasts only from row numbers, or from dates without gaps.
        """
        made = self.script.run()
        sources = {name: each for name, each in self.script.sources.items() if not each.by_row}
        for name in ("y", *self.tables):
            values = np.asarray(made[name], dtype=float).reshape(len(made[name]), -1)
            values = values if future is None else np.vstack([values, future[name]])
            sources[name] = Source(name, values, True)
        y = pd.DataFrame(sources["y"].value)
        sources["y"] = Source("y", y if self.is_system else y[0].rename("y"), True)
        return replace(self, script=Script(sources), is_framed=False)

    def with_terms(self, terms: Terms) -> "Data":
        data = self.framed()
        labels = list(self.tables.get(self.target, ()))
        lines = list(terms.lines)
        if self.target not in self.tables:
            lines.append(f"{self.target} = pd.DataFrame(index=y.index)")
        for words, code in terms.columns.items():
            name = unused_name(words, [*labels, *self.tables.get("x", ()), self.name])
            lines.append(f"{self.target}[{literal(name)}] = {code}")
            labels.append(name)
        return replace(data.then(*lines), tables={**self.tables, self.target: tuple(labels)})

    def _new_seasons(self, change: Change, *built_in: Any) -> Terms | None:
        if (terms := time_terms(change, self.time)) is None:
            return None
        script = self.framed().script
        made = script.run()
        tables = [*built_in, *(made[name] for name in self.tables)]
        existing = [np.asarray(table, dtype=float) for table in tables]
        return new_seasons(terms, script, np.column_stack([np.empty((self.rows, 0)), *existing]))

    def holds_part_of(self, change: changes.SeasonalMeans) -> bool:
        """Whether the regressors already span some of these seasonal dummies."""
        return bool(self.tables) and self._new_seasons(change) != time_terms(change, self.time)

    def with_seasons(self, change: Change, *built_in: Any) -> "Data | None":
        """Add the seasonal terms that the model lacks, or return None if it lacks none.

        `built_in` holds the deterministic regressors that the model generates for itself.
        """
        terms = self._new_seasons(change, *built_in)
        return terms and self.with_terms(terms)

    def with_regressors(self, change: Change) -> "Data | None":
        """Add the regressors of a change, or return None if it is not a change of regressors."""
        if isinstance(change, changes.SeasonalMeans | changes.Waves):
            return self.with_seasons(change)
        if terms := time_terms(change, self.time):
            return self.with_terms(terms)
        if isinstance(change, changes.RegressorLag) and (code := self.code_of(change.variable)):
            name = f"{change.variable.name} lag{change.lag}"
            lagged = self.with_terms(Terms([], {name: f"{code}.shift({change.lag})"}))
            return lagged.without_first(change.lag)
        if not isinstance(change, changes.Square | changes.Threshold | changes.SlopeBreak):
            return None
        if (code := self.code_of(change.variable)) is None:
            return None
        data = self.with_terms(_variable_terms(change, code, self.time))
        return replace(data, looks_back=self.looks_back or change.variable.column is None)

    def with_lags(self, lags: Sequence[int], columns: Sequence[Variable]) -> "Data":
        """Add these lags of the series, and of the regressors in `columns`, as regressors."""
        lagged = {f"{self.name} lag{k}": f"y.shift({k})" for k in lags}
        for variable in columns:
            code = self.code_of(variable)
            lagged |= {f"{variable.name} lag{k}": f"{code}.shift({k})" for k in lags}
        data = self.with_terms(Terms([], lagged)).without_first(max(lags))
        return replace(data, looks_back=True)

    def without_first(self, count: int) -> "Data":
        by_row = [name for name, source in self.script.sources.items() if source.by_row]
        lines = [
            f"{name} = {name}.iloc[{count}:]"
            if name == "y" or name in self.tables
            else f"{name} = {name}[{count}:]"
            for name in dict.fromkeys(["y", *self.tables, *by_row, *self.carried])
        ]
        return replace(self.framed().then(*lines), rows=self.rows - count)

    def from_step(self, step: changes.Event) -> "Data":
        """Drop the observations before a break, and the dummies that are zero after it."""
        data = self.without_first(self.time.stop + step.position)
        if self.target not in self.tables:
            return data
        before = self.framed().script.run()[self.target].to_numpy(float)
        after = before[len(before) - data.rows :]
        kept = [
            j
            for j in range(before.shape[1])
            if is_flat(before[:, j]) or np.ptp(after[:, j]) > INACTIVE_SHARE * np.ptp(before[:, j])
        ]
        return data if len(kept) == before.shape[1] else data.keeping(kept)

    def logged(self, change: changes.Log) -> "Data | None":
        if self.transforms:
            return None
        data = self.framed() if change.columns else self
        columns = [self.column(position) for position in change.columns]
        lines = [f"{each} = np.log({each})" for each in ("y", *columns)]
        return replace(data.then(*lines), transforms=(change,))

    def rooted(self, change: changes.Root) -> "Data | None":
        if self.transforms:
            return None
        return replace(self.then(f"y = y**{change.power}"), transforms=(change,))

    def differenced(self, change: changes.Difference) -> "Data":
        """Difference the series and its regressors. A constant is kept, and a trend is dropped."""
        data = self.framed()
        current = data.script.run()
        lines = [f"y = y.diff({change.period})"]
        tables = {}
        for name, labels in self.tables.items():
            values = current[name].to_numpy(float)
            steps = values[change.period :] - values[: -change.period]
            moving = [j for j in range(len(labels)) if not is_flat(steps[:, j])]
            constant = [j for j in range(len(labels)) if is_flat(values[:, j])][:1]
            if moving:
                lines.append(f"moving = {name}.columns[{moving}]")
                lines.append(f"{name}[moving] = {name}[moving].astype(float).diff({change.period})")
            kept = sorted(constant + moving) or [0]
            if len(kept) < len(labels):
                lines.append(f"{name} = {name}.iloc[:, {kept}].copy()")
            tables[name] = tuple(labels[j] for j in kept)
        data = replace(data.then(*lines), tables=tables, transforms=(*self.transforms, change))
        return data.without_first(change.period)

    def summed(self) -> "Data":
        """Replace the series by its cumulative sum, which undoes differencing."""
        transforms = (*self.transforms, changes.Difference(-1))
        return replace(self.framed().then("y = y.cumsum()"), transforms=transforms)


def _variable_terms(
    change: changes.Square | changes.Threshold | changes.SlopeBreak, code: str, rows: Rows
) -> Terms:
    name = change.variable.name
    if isinstance(change, changes.Square):
        base = f"{code}.astype(float)" if change.unit == 1 else f"({code} / {change.unit})"
        return Terms([], {f"{name} squared": f"{base} ** 2"})
    if isinstance(change, changes.SlopeBreak):
        product = f"{code} * {rows.dummy(change.step)}"
        return Terms([rows.numbers], {f"{name} {event_name(change.step)}": product})
    columns = {f"{name} excess": f"np.maximum({code} - {change.value}, 0)"}
    if change.jump:
        columns[f"{name} above"] = f"1.0 * ({code} > {change.value})"
    return Terms([], columns)
