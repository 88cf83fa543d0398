"""White noise tests for the residuals of time series models.

Importing the package adds ``test_whiteness(method=...)`` to statsmodels and arch results.
The public interface is the names below and the `simulation` module.
"""

from . import simulation
from ._api import test_whiteness
from ._diagnosis.battery import compare, diagnose
from ._diagnosis.report import Comparison, Report, Section
from ._exceptions import (
    CalibrationWarning,
    DataError,
    DegreesOfFreedomError,
    FitWarning,
    InsufficientDataError,
    MissingDataError,
    OptionError,
    ResourceLimitError,
    SingularCovarianceError,
    SplicedDataWarning,
    UnknownOptionError,
    UnsupportedInputError,
)
from ._extension import install, register_model, uninstall
from ._memory import get_memory_budget, set_memory_budget
from ._methods.adaptive import AdaptiveTest
from ._methods.arch_effects import ArchLMTest, LingLiRankTest, LingLiTest, McLeodLiTest
from ._methods.base import WhitenessTest
from ._methods.high_dimensional import FrobeniusTest, RankMaxTest
from ._methods.max_correlation import MaxCorrelationTest
from ._methods.norm import NormRankTest, NormTest
from ._methods.portmanteau import (
    BoxPierceTest,
    HoskingTest,
    LiMcLeodTest,
    LjungBoxTest,
    MahdiMcLeodTest,
)
from ._methods.regression import LMTest, TiaoBoxTest
from ._methods.subspace import SubspaceTest
from ._methods.volatility import LiMakTest, SignBiasTest
from ._order import OrderSelection, select_var_order
from ._precision import ClimeEstimate, clime
from ._prepare import get_residuals
from ._report.summary import Summary
from ._residuals import Residuals
from ._result import TestResult

__version__ = "0.1.0"

__all__ = [
    "AdaptiveTest",
    "ArchLMTest",
    "BoxPierceTest",
    "CalibrationWarning",
    "ClimeEstimate",
    "Comparison",
    "DataError",
    "DegreesOfFreedomError",
    "FitWarning",
    "FrobeniusTest",
    "HoskingTest",
    "InsufficientDataError",
    "LMTest",
    "LiMakTest",
    "LiMcLeodTest",
    "LingLiRankTest",
    "LingLiTest",
    "LjungBoxTest",
    "MahdiMcLeodTest",
    "MaxCorrelationTest",
    "McLeodLiTest",
    "MissingDataError",
    "NormRankTest",
    "NormTest",
    "OptionError",
    "OrderSelection",
    "RankMaxTest",
    "Report",
    "Residuals",
    "ResourceLimitError",
    "Section",
    "SignBiasTest",
    "SingularCovarianceError",
    "SplicedDataWarning",
    "SubspaceTest",
    "Summary",
    "TestResult",
    "TiaoBoxTest",
    "UnknownOptionError",
    "UnsupportedInputError",
    "WhitenessTest",
    "clime",
    "compare",
    "diagnose",
    "get_memory_budget",
    "get_residuals",
    "install",
    "register_model",
    "select_var_order",
    "set_memory_budget",
    "simulation",
    "test_whiteness",
    "uninstall",
]

# Pickles name a class by its module, so they must not see the private layout.
for _stored in (TestResult, Summary, Report, Section, Comparison, OrderSelection, ClimeEstimate):
    _stored.__module__ = __name__

install()
