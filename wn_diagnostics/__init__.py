"""White noise tests for the residuals of time series models.

Importing the package adds ``test_whiteness(method=...)`` to statsmodels and arch results.
The public interface is the names below and the modules `simulation` and `extend`.
"""

from . import extend, simulation
from ._api import register_test, test_whiteness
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
from ._residuals import ModelInfo, Residuals
from ._result import TestResult
from ._stored import _restore

__version__ = "0.2.0"
__all__ = [name for name in dir() if not name.startswith("_")]

for _each in map(globals().get, __all__):
    if isinstance(_each, type) and issubclass(_each, WhitenessTest) and _each is not WhitenessTest:
        register_test(_each)
install()
