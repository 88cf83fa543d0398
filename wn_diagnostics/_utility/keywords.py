"""The values that keyword arguments accept, as types, and the error for an unknown keyword."""

import inspect
from collections.abc import Callable, Collection
from difflib import get_close_matches
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar

from .exceptions import UnknownOptionError

CalibrationName = Literal[
    "auto",
    "asymptotic",
    "normal",
    "multiplier",
    "importance",
    "permutation",
    "wild",
    "parametric",
    "resample",
    "bootstrap",
]
DiagnosisCalibration = Literal["auto", "resample", "bootstrap", "permutation", "wild", "asymptotic"]
Missing = Literal["raise", "pairwise"]

# Keywords of other packages, and the keywords that have the same meaning here.
_SYNONYMS = {
    "seed": ("rng",),
    "random_state": ("rng",),
    "lags": ("nlags",),
    "maxlags": ("nlags",),
    "alpha": ("signif", "fdr"),
    "signif": ("alpha", "fdr"),
    "reps": ("n_replications", "n_resamples"),
}

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def canonical_calibration(name: Any) -> Any:
    """Return "resample" for its other name, "bootstrap", and any other value unchanged."""
    return "resample" if isinstance(name, str) and name == "bootstrap" else name


def did_you_mean(keyword: str, known: Collection[str]) -> str:
    """Return a sentence that suggests a known keyword, after a space, or "" if none is close."""
    synonyms = [each for each in _SYNONYMS.get(keyword, ()) if each in known]
    close = synonyms or get_close_matches(keyword, known, n=1, cutoff=0.7)
    return f" Did you mean {close[0]!r}?" if close else ""


def checks_keywords(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a function answer an unknown keyword with the keyword that was probably meant."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        for keyword in keywords:
            if keyword not in known:
                raise UnknownOptionError(
                    f"{function.__name__} has no option {keyword!r}.{did_you_mean(keyword, known)} "
                    f"It takes {', '.join(known)}."
                )
        return function(*args, **keywords)

    return checked
