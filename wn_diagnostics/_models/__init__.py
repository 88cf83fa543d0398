"""Reads the residuals of any supported fit. Each family of models has a folder here."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from math import log
from typing import Any

from statsmodels.tsa.exponential_smoothing.ets import ETSResultsWrapper
from statsmodels.tsa.regime_switching.markov_switching import MarkovSwitchingResultsWrapper
from statsmodels.tsa.statespace.mlemodel import MLEResultsWrapper
from statsmodels.tsa.vector_ar.var_model import VARResults

from .._core import Residuals
from .._tables.frames import is_table
from .._utility.exceptions import UnsupportedInputError
from .panel.adapter import join
from .shared.reading import NOT_CONVERGED
from .shared.refusals import refusal

# Each of these folders has an adapter.py with ADAPTERS. A panel of fits has no results class, so
# `read` handles it.
FAMILIES = ("var", "arima", "autoreg", "regression", "ets", "markov", "decomposition", "garch")
ADAPTERS: dict[type, Callable[[Any], Residuals]] = {}
for _family in FAMILIES:
    ADAPTERS.update(import_module(f".{_family}.adapter", __name__).ADAPTERS)
# Maps the name of an optional package to the function that registers its adapters on first use.
ON_ARRIVAL: dict[str, Callable[[], None]] = {}

# statsmodels records how these models were fitted on the results wrapper, not on the object inside.
# The method test_whiteness is therefore also added to the wrappers, and `_unwrapped` copies the
# attributes in _ON_WRAPPER to the inner object.
WRAPPERS = (MLEResultsWrapper, ETSResultsWrapper, MarkovSwitchingResultsWrapper)
_ON_WRAPPER = ("mle_retvals", "mle_settings", "fit_details")


def _unwrapped(data: Any) -> tuple[Any, Any]:
    """Return what the user passed and, if it is a statsmodels wrapper, the results inside it."""
    attributes = getattr(data, "__dict__", {})
    inner = attributes.get("_results")
    carried = {name: attributes[name] for name in _ON_WRAPPER if name in attributes}
    if inner is not None and carried:
        inner = copy.copy(inner)
        vars(inner).update(carried)
    return data, inner


def _register_package_of(data: Any) -> None:
    packages = {cls.__module__.partition(".")[0] for cls in type(data).__mro__}
    for package in packages & ON_ARRIVAL.keys():
        if not isinstance(data, tuple(ADAPTERS)):
            ON_ARRIVAL[package]()


def _is_fit(data: Any) -> bool:
    _register_package_of(data)
    return any(isinstance(each, (Residuals, *ADAPTERS)) for each in _unwrapped(data))


def _adapted(cls: type, results: Any) -> Residuals:
    residuals = ADAPTERS[cls](results)
    if not isinstance(residuals, Residuals):
        raise UnsupportedInputError(
            f"The adapter for {cls.__name__} must return a Residuals; "
            f"it returned {type(residuals).__name__}."
        )
    # A panel's notes already say which of its fits did not converge.
    if residuals.model.converged or residuals.model.members:
        return residuals
    return replace(residuals, notes=(*residuals.notes, NOT_CONVERGED))


def _read_fit(data: Any) -> Residuals | None:
    if isinstance(data, Residuals):
        return data
    _register_package_of(data)
    for candidate in _unwrapped(data):
        for cls in type(candidate).__mro__:
            if cls in ADAPTERS:
                return _adapted(cls, candidate)
    return None


def read(data: Any) -> Residuals:
    """Return the unchecked residuals of a fit, a panel of fits or a table."""
    residuals = _read_fit(data)
    if residuals is not None:
        return residuals
    if isinstance(data, Mapping | list | tuple) and len(data):
        named = isinstance(data, Mapping)
        keys = list(data) if named else range(len(data))
        first = data[keys[0]]
        if _is_fit(first) or _is_fit(data[keys[-1]]):
            return join({key: _read_fit(data[key]) for key in keys}, named)
        if hasattr(type(first), "fit") or hasattr(first, "params"):
            raise refusal(first)
    if is_table(data):
        return Residuals(data)
    raise refusal(data)


def _criteria(fit: Any, per_row: bool) -> dict[str, float]:
    """Return those of the log likelihood, AIC and BIC that the fit has; for a panel, the sums."""
    if isinstance(fit, Mapping | list | tuple):
        each = [_criteria(x, False) for x in (fit.values() if isinstance(fit, Mapping) else fit)]
        return {key: sum(x[key] for x in each) for key in each[0] if all(key in x for x in each)}
    if not _is_fit(fit):
        return {}
    found = {}
    for key, name in [
        ("loglike", "llf"),
        ("loglike", "loglikelihood"),
        ("loglike", "loglik"),
        ("aic", "aic"),
        ("bic", "bic"),
    ]:
        with suppress(AttributeError, NotImplementedError, TypeError):
            value = getattr(fit, name)
            found[key] = float(value() if callable(value) else value)
    if not per_row and isinstance(_unwrapped(fit)[1], VARResults):
        count = fit.params.size + fit.neqs * (fit.neqs + 1) / 2
        found["aic"] = 2 * count - 2 * found["loglike"]
        found["bic"] = log(fit.nobs) * count - 2 * found["loglike"]
    return found


def criteria_of(fits: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return the log likelihood and information criteria of each fit, on a common scale.

    statsmodels divides a VAR's information criteria by the number of observations. That scale is
    kept if all the fits are VARs. Otherwise a VAR's criteria are recomputed on the usual scale.
    """
    models = [_unwrapped(fit)[1] for fit in fits.values() if _criteria(fit, True)]
    per_row = all(isinstance(model, VARResults) for model in models)
    return {name: _criteria(fit, per_row) for name, fit in fits.items()}
