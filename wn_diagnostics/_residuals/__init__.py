"""The record that carries residuals from a fitted model to a test."""

from types import SimpleNamespace

from .derived import Derived
from .memo import remembered
from .model_info import NO_MODEL, Estimator, ModelInfo
from .parts import (
    exog_per_equation,
    filled,
    gradient_of,
    observed_cells,
    part_of,
    refit_of,
    regressors_of,
    seasons,
    shares_regressors,
)
from .record import Residuals, rescaled, with_note, with_rows

__all__ = [
    "NO_MODEL",
    "Estimator",
    "ModelInfo",
    "Residuals",
    "exog_per_equation",
    "filled",
    "gradient_of",
    "observed_cells",
    "part_of",
    "refit_of",
    "regressors_of",
    "remembered",
    "rescaled",
    "seasons",
    "shares_regressors",
    "with_note",
    "with_rows",
]

# Records that earlier versions pickled look these names up here.
_Derived = Derived
ModelFacts = SimpleNamespace
_nothing = None
