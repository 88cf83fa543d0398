"""Describes and respecifies the regressions of statsmodels that were given a formula.

A change edits the formula. If it cannot be written safely as a formula, it is applied to the design
matrix instead, as for a regression on arrays.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from ..._core import changes
from ..._core.changes import Change, Variable
from ..._core.specification import Regressor, Specification
from ..._numerics.linalg import Array
from ..._utility.checks import listing
from ..._utility.exceptions import DataError, UnsupportedInputError
from ..shared.data import Transform, is_flat, new_seasons, regressors_in
from ..shared.forecast import Link
from ..shared.future import Future, continued, dated, future_rows, rows_of
from ..shared.intervals import ForecastErrors
from ..shared.rebuild import FitSignature, PackageError, other_package
from ..shared.script import RESULT, Code, Script, Source, call, literal, names_in, unused_name
from ..shared.terms import Rows, Terms, event_name, relative_variance, time_terms
from . import specification as regression
from .expressions import (
    evaluated,
    factors,
    in_table,
    is_expression,
    label_of,
    labels_in,
    operand,
    parsed,
    solved,
)
from .specification import Call, Regression

# The names that any formula may use.
KNOWN = ("np", "I", "Q")
# The relative tolerance for recomputing a term, which allows for data in single precision.
SAME_VALUE = 1e-5


class _UsersNames(dict[str, Any]):
    """The user's variables and functions that a formula refers to. They are not pickled."""

    def __reduce__(self) -> Any:
        return type(self), ()


def _plain_numbers(frame: pd.DataFrame, formula: str) -> tuple[str, ...]:
    """Return code that casts nullable and small integers to floats, so lags and squares work."""
    types = pd.api.types
    awkward = {
        label: Code("float")
        for label, dtype in frame.dtypes.items()
        if isinstance(label, str) and label in formula
        if types.is_numeric_dtype(dtype) and not types.is_bool_dtype(dtype)
        if dtype not in (np.dtype(np.float64), np.dtype(np.int64))
    }
    return (f"data = data.astype({literal(awkward)})",) if awkward else ()


class Formula(Link):
    """A regression given by a formula, whose two sides are `response` and `terms`."""

    arrays: Regression | None = None
    """The same model, specified by its design matrix. It is None for a changed formula."""

    def __init__(self, model: Any, made: Call, arrays: Regression, **facts: Any) -> None:
        super().__init__(**facts)
        self.made = made
        self.arrays = arrays
        self.fit_signature = arrays.fit_signature
        self.own_lags = arrays.own_lags
        self.frame = model.data.frame
        self.response = self.first_response = model.formula.partition("~")[0].strip()
        self.right_side = model.formula.partition("~")[2].strip()
        self.design = model.exog
        self.names = tuple(model.exog_names[: model.exog.shape[1]])
        self.terms = tuple(term_names(model))
        self.columns = tuple(self.frame.columns)
        self.kept = np.delete(np.arange(len(self.frame)), model.data.missing_row_idx or [])
        self.transforms: tuple[Transform, ...] = ()
        self.looks_back = bool(self.own_lags)
        sources = {"data": Source("fit.model.data.frame", self.frame), **made.sources}
        self.script = Script(
            sources, _plain_numbers(self.frame, model.formula), arrays.data.script.users_names
        )
        if len(self.kept) < len(self.frame):
            self.script = self._with_dropped_rows(model)

    def _with_dropped_rows(self, model: Any) -> Script:
        """Return the script with the weights padded to all rows, including the dropped ones."""
        kept = Source("fit.model.data.row_labels", model.data.row_labels)
        by_row = [name for name, source in self.made.sources.items() if source.by_row]
        lines = [f"{x} = pd.Series({x}, kept).reindex(data.index).to_numpy()" for x in by_row]
        return self.script.taking("kept", kept).then(*lines)

    @cached_property
    def spelling(self) -> "Formula | Regression":
        """The specification on which changes are based.

        It is the formula if refitting the formula reproduces the user's fit, and otherwise the same
        model specified by its design matrix.
        """
        if self.arrays is None or self.fit_signature is None:
            return self
        if not self.differs_from(self.fit_signature):
            return self
        # The fit may have used drop_cols. A formula rebuilt from `terms` omits those columns.
        shorter = self._replacing(self.response, {})
        shorter.arrays = self.arrays
        return self.arrays if shorter.differs_from(self.fit_signature) else shorter

    @cached_property
    def lost_part(self) -> str | None:
        return self.spelling.lost_part if self.spelling is self.arrays else None

    def regressors(self) -> list[Regressor]:
        return regression.marking_lags(regressors_in(self.design, self.names), self.own_lags)

    def _replaced(self, **attributes: Any) -> "Formula":
        other = copy.copy(self)
        vars(other).pop("spelling", None)
        vars(other).update(attributes, fit_signature=None, arrays=None)
        return other

    def _adding(self, *terms: str) -> "Formula | None":
        terms = tuple(term for term in terms if term not in self.terms)
        if not terms:
            return None
        right_side = " + ".join([self.right_side, *terms])
        return self._replaced(right_side=right_side, terms=(*self.terms, *terms))

    def _replacing(self, response: str, terms: Mapping[str, str | None]) -> "Formula":
        """Return a copy with another left side, and with terms replaced, or removed by None."""
        renamed = [terms.get(term, term) for term in self.terms]
        kept = tuple(term for term in renamed if term is not None)
        right_side = " + ".join([term for term in kept if term != "1"] or ["1"])
        if "1" not in kept:
            right_side += " - 1"
        names = tuple(terms.get(name) or name for name in self.names)
        return self._replaced(response=response, right_side=right_side, terms=kept, names=names)

    def _term(self, variable: Variable) -> str | None:
        """Return the variable's term, or None for a category's dummy or an interaction."""
        if variable.column is None or variable.column >= len(self.names):
            return variable.name if variable.name in self.terms else None
        name = self.names[variable.column]
        return name if name in self.terms and len(factors(name)) == 1 else None

    @property
    def _time(self) -> Rows:
        return Rows("data", self.frame.index, int(self.kept[-1]) + 1)

    def _in_frame(self, event: changes.Event) -> changes.Event:
        """Return the event with its position among all the table's rows, dropped ones included."""
        return replace(event, position=int(self.kept[event.position]) - self._time.stop)

    def _with_columns(self, terms: Terms) -> tuple["Formula", list[str]]:
        names: list[str] = []
        for words in terms.columns:
            names.append(unused_name(words, [*self.columns, *self.script.users_names, *names]))
        codes = terms.columns.values()
        lines = [f"data = data.assign({x}={code})" for x, code in zip(names, codes, strict=True)]
        script = self.script.then(*terms.lines, *lines)
        return self._replaced(script=script, columns=(*self.columns, *names)), names

    def changed(self, change: Change) -> Specification | None:
        if self.spelling is not self:
            return self.spelling.changed(change)
        return regression.changed_regression(self, self.made, change)

    def option_against(self, change: Change) -> str | None:
        return self.made.option_against(change)

    def _as_arrays(self, change: Change) -> Specification | None:
        return self.arrays and self.arrays.changed(change)

    def _value(self, code: str) -> Any:
        """Evaluate a term, or return None if it needs a formula function such as center."""
        try:
            return evaluated(code, self.frame, self.script.users_names)
        except NameError:
            return None

    def _can_shift(self, *terms: str) -> bool:
        """Whether the terms have shift and diff methods, which plain arrays lack."""
        if self.arrays is None:
            return True
        values = (self._value(term) for term in terms if term not in self.frame)
        return all(x is None or isinstance(x, pd.Series) for x in values)

    def called(self, constructor: str, fitting: dict[str, Any], **options: Any) -> "Formula":
        old = self.made
        made = Call(constructor, old.options | options, old.fitting | fitting, old.sources)
        return self._replaced(made=made)

    def with_regressors(self, change: Change) -> Specification | None:
        if change == changes.Trend(0):
            return self._replaced(terms=("1", *self.terms))._replacing(self.response, {})
        if isinstance(change, changes.Dummies):
            change = changes.Dummies(tuple(map(self._in_frame, change.events)))
        terms = time_terms(change, self._time)
        if terms and isinstance(change, changes.SeasonalMeans | changes.Waves):
            terms = new_seasons(terms, self.script, self.design, self.kept)
        if terms:
            other, names = self._with_columns(terms)
            return other._adding(*names)
        variable = getattr(change, "variable", None)
        if variable is None or (term := self._term(variable)) is None:
            return None
        match change:
            case changes.RegressorLag() if not self._can_shift(term):
                return self._as_arrays(change)
            case changes.RegressorLag(lag=lag):
                return self._adding(f"{operand(term)}.shift({lag})")
            case changes.Square(unit=unit):
                base = term if unit == 1 else f"({term} / {unit})"
                return self._adding(f"I({base} ** 2)")
            case changes.Threshold(value=value, jump=jump):
                level = [f"I(1.0 * ({term} > {value}))"] if jump else []
                return self._adding(f"np.maximum({term} - {value}, 0)", *level)
            case changes.SlopeBreak(step=step):
                dummy = {event_name(step): self._time.dummy(self._in_frame(step))}
                other, names = self._with_columns(Terms([self._time.numbers], dummy))
                return other._adding(f"{term}:{names[0]}")
        return None

    def with_lags(self, lags: list[int], variables: list[Variable]) -> Specification | None:
        terms = [self.response, *filter(None, map(self._term, variables))]
        if len(terms) <= len(variables) or not self._can_shift(*terms):
            return self.arrays and self.arrays.with_lags(lags, variables)
        lagged = [f"{operand(term)}.shift({k})" for term in terms for k in lags]
        return self._replaced(looks_back=True)._adding(*lagged)

    def transformed(self, change: Change) -> Specification | None:
        if not isinstance(change, changes.Log) or self.transforms:
            return None
        found = [self._term(Variable("", column)) for column in change.columns]
        if None in found:
            return self._as_arrays(change)
        logs = {term: f"np.log({term})" for term in found if term}
        return self._replacing(f"np.log({self.response})", logs)._replaced(transforms=(change,))

    def differenced(self, change: changes.Difference) -> Specification | None:
        """Difference the formula. Categorical terms are unchanged, and a trend is dropped."""
        method = ".diff()" if change.period == 1 else f".diff({change.period})"
        names, design = self.names, self.design
        if self.arrays is None:
            model = self._model()
            names, design = model.exog_names, model.exog
        terms: dict[str, str | None] = {}
        numbers = [self.response]
        for name, values in zip(names, design.T, strict=True):
            if name in self.terms:
                parts = factors(name)
                product = name if len(parts) == 1 else f"I({' * '.join(parts)})"
                numbers.append(product)
                terms[name] = None if is_flat(np.diff(values)) else operand(product) + method
            elif not np.isin(values, (0, 1)).all():
                # A term with several numeric columns, such as a spline, has no diff method.
                return self._as_arrays(change)
        if not self._can_shift(*numbers):
            return self._as_arrays(change)
        other = self._replacing(operand(self.response) + method, terms)
        return other._replaced(transforms=(*self.transforms, change))

    def weighted(self, change: Change) -> Specification | None:
        column = None
        if isinstance(change, changes.WeightByRegressor):
            term = self._term(change.variable)
            if (
                term is None
                or labels_in(term) - {*self.columns, *KNOWN}
                or not self._can_shift(term)
            ):
                return self._as_arrays(change)
            column = f"({in_table(term, self.columns)})"
        if isinstance(change, changes.WeightAfter):
            change = replace(change, step=self._in_frame(change.step))
        terms = relative_variance(change, self._time, column)
        assert terms is not None
        old = "weights" if "weights" in self.made.options else "1"
        lines = [f"variance = {terms.columns['variance']}", f"weights = {old} / variance"]
        other = self._replaced(script=self.script.then(*terms.lines, *lines))
        return other.called("sm.WLS", {}, weights=Code("weights"))

    def with_garch(self) -> Specification | None:
        """Add GARCH errors to the model as arrays, because arch accepts no formula."""
        return self._as_arrays(changes.Garch())

    @property
    def formula(self) -> str:
        return f"{self.response} ~ {self.right_side}"

    def _model_call(self) -> str:
        function = f"{self.made.constructor}.from_formula"
        return call(function, literal(self.formula), "data", **self.made.options)

    def _calls(self) -> tuple[str, str]:
        fit = regression.fit_call(self.made.constructor, self.made.options, self.made.fitting)
        return f"model = {self._model_call()}", f"{RESULT} = {fit}"

    def _model(self) -> Any:
        return self.script.run(f"model = {self._model_call()}")["model"]

    def signature_at(self, params: Any) -> FitSignature:
        return regression.evaluated(self._model(), self.made, params)

    def code(self) -> str:
        return self.script.then(*self._calls()).text()

    def fit(self) -> Any:
        return self.script.run(*self._calls())[RESULT]

    def arguments(self) -> dict[str, str]:
        return {"formula": literal(self.formula)}

    def as_first_link(self) -> Link:
        return self.spelling

    @property
    def _past(self) -> pd.DataFrame:
        past = self.frame.iloc[: self._time.stop]
        return past.set_axis(dated(past.index))

    def series(self) -> pd.Series:
        past = self._past
        values = pd.Series(evaluated(self.first_response, past), past.index)
        name = label_of(parsed(self.first_response)) or self.first_response
        # The response of a binary model may be text, which becomes NaN.
        return pd.to_numeric(values.astype(object), errors="coerce").astype(float).rename(name)

    def series_transforms(self) -> Sequence[Transform]:
        return self.transforms

    def uses_own_past(self) -> bool:
        lagged = [x for term in self.terms for x in factors(term) if ".shift(" in x]
        own = labels_in(self.first_response) & set(self.frame.columns)
        return self.looks_back or any(own <= labels_in(term) for term in lagged)

    def future_from(self, exog: Any, steps: int) -> Future:
        given = future_rows(exog, rows_of(self._past), steps)
        # The future values of a lagged term may be known from the sample, so they are not required.
        parts = [x for term in self.terms for x in factors(term) if ".shift(" not in x]
        used = set().union(*map(labels_in, parts)) & set(self.frame.columns)
        if missing := sorted(used - set(given.columns)):
            raise DataError(
                "The forecast needs the future values of the formula's own variables. Pass exog, "
                f"a DataFrame with the columns {listing(map(repr, missing), len(missing))}."
            )
        if given[sorted(used)].isna().any(axis=None):
            raise DataError("exog has missing values. Give every variable a value for each step.")
        return Future(given.index, {"data": pd.concat([self._past, given])})

    def advanced(self, future: Future, path: Array) -> Future:
        steps = len(path)
        frame = self._with_series(future.tables["data"], path[:, 0])
        sources = {"data": frame}
        if "kept" in self.script.sources:
            sources["kept"] = frame.index[self.kept].append(future.labels)
        for name, each in self.script.sources.items():
            if each.by_row:
                rows = future.tables.get(name, continued(each.value, steps))
                sources[name] = np.append(each.value, rows)
        made = self.script.run(**sources)
        tables = {"data": made["data"], "design": partial(self._design_of, made["data"], steps)}
        if "weights" in made:
            tables["weights"] = np.asarray(made["weights"], dtype=float)[-steps:, None]
        return Future(future.labels, tables)

    def _with_series(self, frame: pd.DataFrame, path: Array) -> pd.DataFrame:
        """Fill in the future values of the dependent variable, which its lagged terms need."""
        found = solved(parsed(self.first_response), path, frame)
        if found is None and self.uses_own_past() and len(path) > 1:
            raise UnsupportedInputError(
                f"The forecast needs the lags of {self.first_response}, which is not a column of "
                "the data. Make it one, and fit the model to that column."
            )
        if found is None or not pd.api.types.is_numeric_dtype(self.frame[found[0]]):
            return frame
        label, values = found
        past = frame[label].iloc[: -len(path)].to_numpy(float, na_value=np.nan)
        frame = frame.copy()
        frame[label] = np.append(past, values)
        return frame

    def _design_of(self, frame: pd.DataFrame, steps: int, model: Any = None) -> Array:
        """Return the last `steps` rows of the design matrix that the formula makes of `frame`."""
        model = self._model() if model is None else model
        reader = Results(model, np.empty(0))
        try:
            with other_package():
                design, _ = reader._transform_predict_exog(frame.reset_index(drop=True))
        except PackageError as error:
            cause = " ".join(str(error).split("returned by")[-1].split())
            raise DataError(f"The formula cannot be applied to exog ({cause}).") from error
        design = np.asarray(design, dtype=float)
        _check_last_row(design[-steps - 1], model)
        return design[-steps:]

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        return regression.predicted(results, self._design_of(tables["data"], steps, results.model))

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> ForecastErrors:
        design = self._design_of(tables["data"], steps, results.model)
        return regression.forecast_errors(results, design, tables.get("weights"))


def _check_last_row(row: Array, model: Any) -> None:
    """Raise an error if a term's past values change when the future rows are appended."""
    has_moved = np.abs(row - model.exog[-1]) > SAME_VALUE * np.abs(model.exog).max(0)
    if has_moved.any():
        raise UnsupportedInputError(
            f"The term {model.exog_names[np.argmax(has_moved)]} is computed from all rows, so "
            "future rows would change its meaning. Make it a column of the data, or use center() "
            "or standardize(), and fit the model again."
        )


def _design(model: Any) -> Any:
    """Return patsy's or formulaic's description of the right side of the formula."""
    return getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)


def term_names(model: Any) -> list[str]:
    design = _design(model)
    names = getattr(design, "term_names", None) or map(str, design.terms)
    return ["1" if name == "Intercept" else name for name in names]


def _users_names(model: Any) -> _UsersNames:
    """Return the objects outside the table that patsy looked up for the formula."""
    found = _UsersNames()
    for info in getattr(_design(model), "factor_infos", {}).values():
        names = info.state["eval_env"].namespace
        for name in names_in(info.state["eval_code"]):
            if name not in model.data.frame and names.get(name) is not None:
                found[name] = names[name]
    return found


def _can_be_edited(model: Any) -> bool:
    """Whether the formula has its table, and each of its terms is Python code as it stands."""
    frame = getattr(model.data, "frame", None)
    formula = getattr(model, "formula", None)
    if not isinstance(formula, str) or not isinstance(frame, pd.DataFrame):
        return False
    dropped = model.data.missing_row_idx or []
    if len(frame) != len(model.endog) + len(dropped) or (dropped and not frame.index.is_unique):
        return False
    if _design(model) is None or not frame.columns.is_unique:
        return False
    # formulaic strips backticks and braces from its terms, which then cannot be reused.
    if not hasattr(_design(model), "factor_infos") and set("`{") & set(formula):
        return False
    left = formula.partition("~")[0].strip()
    # statsmodels does not store the variables from outside the table that the left side used.
    return is_expression(left) and names_in(left) <= {*frame.columns, *KNOWN}


def describe(
    results: Any,
    own_lags: Mapping[int, int],
    row_weights: Array | None = None,
    estimates_rho: bool = False,
) -> Specification:
    """Return the specification of a regression, as a formula or as arrays, as it was given.

    `own_lags` maps each column that is a lag of the dependent variable to that lag.
    """
    model = results.model
    facts = regression.facts_of(results, row_weights, estimates_rho)
    if type(model) not in regression.CLASSES:
        return Specification(**facts)
    made = regression.call_of(results, estimates_rho)
    arrays = regression.from_arrays(results, made, own_lags, **facts)
    script = replace(arrays.data.script, users_names=_users_names(model))
    arrays.data = replace(arrays.data, script=script)
    return Formula(model, made, arrays, **facts) if _can_be_edited(model) else arrays
