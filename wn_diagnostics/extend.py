"""The types with which another package adds a test or a model.

A test subclasses `WhitenessTest`, returns a `Plan`, and goes to `register_test`. A model's
adapter returns a `Residuals` with its `ModelInfo`, and goes to `register_model`.
"""

from ._api import register_test
from ._exceptions import DataError
from ._extension import register_model
from ._methods.base import WhitenessTest
from ._models.linear import LinearFilter, Smoother
from ._notes import Note
from ._numerics.linalg import Sample
from ._plan.evidence import Evidence
from ._plan.outcome import Outcome
from ._plan.plan import Lags, Needs, Null, Plan
from ._plan.reference import ChiSquare, FisherF, Gamma, Normal, Reference
from ._plan.rules import Rule
from ._prepare import get_residuals
from ._residuals import Estimator, ModelInfo, Residuals
from ._specification import changes
from ._specification.base import Specification
from ._specification.changes import Change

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
