"""One adapter per model family: the only code that knows statsmodels and arch internals."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from statsmodels.tsa.statespace.mlemodel import MLEResultsWrapper

from .._exceptions import UnsupportedInputError
from .._residuals import Residuals
from .._tables import is_table
from . import ets, panel, regression, statespace, var, volatility

ADAPTERS: dict[type, Callable[[Any], Residuals]] = {}
for _family in (var, statespace, regression, ets, volatility):
    ADAPTERS.update(_family.ADAPTERS)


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


def _is_fit(data: Any) -> bool:
    return any(isinstance(each, (Residuals, *ADAPTERS)) for each in _unwrapped(data))


def _read_fit(data: Any) -> Residuals | None:
    if isinstance(data, Residuals):
        return data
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
    raise UnsupportedInputError(
        f"Cannot take residuals from an unsupported object of type {type(data).__name__}.{hint} "
        "Pass a fitted statsmodels or arch result, a list or dict of univariate fits, or an "
        "array, Series or DataFrame; register_model() adds other results classes."
    )
