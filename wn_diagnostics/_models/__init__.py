"""One adapter per model family: the only code that knows statsmodels and arch internals."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from math import log
from typing import Any

from statsmodels.tsa.statespace.mlemodel import MLEResultsWrapper

from .._exceptions import UnsupportedInputError
from .._residuals import Residuals
from .._tables.frames import is_table
from . import ets, other, panel, regression, statespace, var, volatility

ADAPTERS: dict[type, Callable[[Any], Residuals]] = {}
for _family in (var, statespace, regression, ets, other, volatility):
    ADAPTERS.update(_family.ADAPTERS)
# For other packages, by name: what registers their adapters when one of their objects arrives.
ON_ARRIVAL: dict[str, Callable[[], None]] = {}

# statsmodels 0.14 records how a model was fitted on the wrapper, not on the object inside.
# The wrapper therefore gets the method too, and these attributes are carried over.
WRAPPERS = (MLEResultsWrapper,)
_ON_WRAPPER = ("mle_retvals", "fit_details")


def _unwrapped(data: Any) -> tuple[Any, Any]:
    """What the user passed, and the results object inside it if it is a statsmodels wrapper."""
    attributes = getattr(data, "__dict__", {})
    inner = attributes.get("_results")
    carried = {name: attributes[name] for name in _ON_WRAPPER if name in attributes}
    if inner is not None and carried:
        inner = copy.copy(inner)
        vars(inner).update(carried)
    return data, inner


def _greet(data: Any) -> None:
    for package in {
        cls.__module__.partition(".")[0] for cls in type(data).__mro__
    } & ON_ARRIVAL.keys():
        if not any(isinstance(data, cls) for cls in ADAPTERS):
            ON_ARRIVAL[package]()


def _is_fit(data: Any) -> bool:
    _greet(data)
    return any(isinstance(each, (Residuals, *ADAPTERS)) for each in _unwrapped(data))


def _read_fit(data: Any) -> Residuals | None:
    if isinstance(data, Residuals):
        return data
    _greet(data)
    for candidate in _unwrapped(data):
        for cls in type(candidate).__mro__:
            if cls in ADAPTERS:
                record = ADAPTERS[cls](candidate)
                if not isinstance(record, Residuals):
                    raise UnsupportedInputError(
                        f"The adapter for {cls.__name__} must return a Residuals; "
                        f"it returned {type(record).__name__}."
                    )
                return record
    return None


def read(data: Any) -> Residuals:
    """The unchecked residuals of a fit, a panel of fits or a table."""
    record = _read_fit(data)
    if record is not None:
        return record
    if isinstance(data, Mapping | list | tuple) and len(data):
        named = isinstance(data, Mapping)
        keys = list(data) if named else range(len(data))
        if _is_fit(data[keys[0]]) or _is_fit(data[keys[-1]]):
            members = {key: _read_fit(data[key]) for key in keys}
            return panel.join(members, named)
    if is_table(data):
        return Residuals(data)
    hint = " Call its fit() method first." if hasattr(type(data), "fit") else ""
    for name in ("resid", "residuals", "resid_pearson", "resid_response"):
        if name in dir(data):
            hint = f" Pass its .{name} instead, with model_df if it has AR or MA terms."
            break
    raise UnsupportedInputError(
        f"Cannot take residuals from an unsupported object of type {type(data).__name__}.{hint} "
        "The tests take fitted models, a list or dict of univariate fits, or an array, Series or "
        "DataFrame; register_model() adds other results classes."
    )


def criteria(fit: Any, per_row: bool) -> dict[str, float]:
    """The log likelihood, AIC and BIC, as far as the fit has them; a panel's are sums."""
    if isinstance(fit, Mapping | list | tuple):
        each = [criteria(x, False) for x in (fit.values() if isinstance(fit, Mapping) else fit)]
        return {key: sum(x[key] for x in each) for key in each[0] if all(key in x for x in each)}
    found = {}
    if not _is_fit(fit):
        return {}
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
    if not per_row and isinstance(_unwrapped(fit)[1], var.VARResults):
        count = fit.params.size + fit.neqs * (fit.neqs + 1) / 2
        found["aic"], found["bic"] = (count * c - 2 * found["loglike"] for c in (2, log(fit.nobs)))
    return found
