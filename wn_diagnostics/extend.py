"""The types with which another package adds a test or a model.

A test subclasses `WhitenessTest`, returns a `Plan`, and is passed to `register_test`. A model's
adapter returns a `Residuals` with its `ModelInfo`, and is passed to `register_model`.
"""

from ._api.results_method import register_model
from ._api.whiteness import register_test
from ._core import Estimator, ModelInfo, Residuals, changes
from ._core.changes import Change
from ._core.specification import Specification
from ._engine.plan.evidence import Evidence
from ._engine.plan.outcome import Outcome
from ._engine.plan.plan import Lags, Needs, Null, Plan
from ._engine.plan.rules import Rule
from ._methods.base import WhitenessTest
from ._models.prepare import get_residuals
from ._models.shared.linear_filters import LinearFilter, Smoother
from ._numerics.linalg import Sample
from ._numerics.reference import ChiSquare, FisherF, Gamma, Normal, Reference
from ._utility.exceptions import DataError
from ._utility.notes import Note

__all__ = [
    "Change",
    "ChiSquare",
    "DataError",
    "Estimator",
    "Evidence",
    "FisherF",
    "Gamma",
    "Lags",
    "LinearFilter",
    "ModelInfo",
    "Needs",
    "Normal",
    "Note",
    "Null",
    "Outcome",
    "Plan",
    "Reference",
    "Residuals",
    "Rule",
    "Sample",
    "Smoother",
    "Specification",
    "WhitenessTest",
    "changes",
    "get_residuals",
    "register_model",
    "register_test",
]
