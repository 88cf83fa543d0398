"""White noise tests for the residuals of time series models.

Importing the package adds ``test_whiteness(method=...)`` to statsmodels and arch results.
The public interface is the names below and the modules `simulation` and `extend`.
"""

from . import _contrib, extend, simulation
from ._api.results_method import install, register_model, uninstall
from ._api.screen.api import screen
from ._api.screen.result import Screen
from ._api.table import Table, table
from ._api.var_order import OrderSelection, select_var_order
from ._api.whiteness import methods, register_test, test_whiteness
from ._core import ModelInfo, Residuals
from ._diagnosis.advice import Advice
from ._diagnosis.battery import diagnose
from ._diagnosis.compare import compare
from ._diagnosis.comparison import Comparison
from ._diagnosis.repair.result import Repair
from ._diagnosis.repair.search import repair
from ._diagnosis.report import Report, Section
from ._engine.result import TestResult
from ._methods.adaptive import AdaptiveTest
from ._methods.arch_effects import ArchLMTest, LingLiRankTest, LingLiTest, McLeodLiTest
from ._methods.base import WhitenessTest
from ._methods.clime import ClimeEstimate, clime
from ._methods.cumby_huizinga import CumbyHuizingaTest
from ._methods.distribution import BerkowitzTest, PearsonTest, ValueAtRiskTest
from ._methods.each_series import (
    AutoPortmanteauTest,
    BartlettTest,
    LjungBoxTest,
    MontiTest,
    RobustQTest,
)
from ._methods.expected_shortfall import ExpectedShortfallTest
from ._methods.high_dimensional import FrobeniusTest, L2Test, RankMaxTest
from ._methods.lagged_residuals import LMTest, TiaoBoxTest
from ._methods.least_squares import (
    BreuschPaganTest,
    ChowTest,
    CusumSquaresTest,
    DurbinWatsonTest,
    ResetTest,
    SupFTest,
    WhiteTest,
)
from ._methods.martingale import MartingaleTest
from ._methods.max_correlation import MaxCorrelationTest
from ._methods.norm import NormRankTest, NormTest
from ._methods.normality import DoornikHansenTest, JarqueBeraTest
from ._methods.portmanteau import BoxPierceTest, HoskingTest, LiMcLeodTest, MahdiMcLeodTest
from ._methods.spillover import SpilloverTest
from ._methods.stability import (
    CorrelationBreakTest,
    CusumTest,
    EngleSheppardTest,
    NyblomTest,
    ZeroMeanTest,
)
from ._methods.subspace import SubspaceTest
from ._methods.variance_ratio import VarianceRatioTest
from ._methods.volatility import LiMakTest, SignBiasTest
from ._models.prepare import get_residuals
from ._report.summary import Summary
from ._tables.forecasts import AmbiguousTableWarning
from ._utility.exceptions import (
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
from ._utility.memory import get_memory_budget, set_memory_budget
from ._utility.old_places import answer_for_old_places as _answer_for_old_places
from ._utility.stored import _restore as _restore

__version__ = "0.5.0"
__all__ = [
    "AdaptiveTest",
    "Advice",
    "AmbiguousTableWarning",
    "ArchLMTest",
    "AutoPortmanteauTest",
    "BartlettTest",
    "BerkowitzTest",
    "BoxPierceTest",
    "BreuschPaganTest",
    "CalibrationWarning",
    "ChowTest",
    "ClimeEstimate",
    "Comparison",
    "CorrelationBreakTest",
    "CumbyHuizingaTest",
    "CusumSquaresTest",
    "CusumTest",
    "DataError",
    "DegreesOfFreedomError",
    "DoornikHansenTest",
    "DurbinWatsonTest",
    "EngleSheppardTest",
    "ExpectedShortfallTest",
    "FitWarning",
    "FrobeniusTest",
    "HoskingTest",
    "InsufficientDataError",
    "JarqueBeraTest",
    "L2Test",
    "LMTest",
    "LiMakTest",
    "LiMcLeodTest",
    "LingLiRankTest",
    "LingLiTest",
    "LjungBoxTest",
    "MahdiMcLeodTest",
    "MartingaleTest",
    "MaxCorrelationTest",
    "McLeodLiTest",
    "MissingDataError",
    "ModelInfo",
    "MontiTest",
    "NormRankTest",
    "NormTest",
    "NyblomTest",
    "OptionError",
    "OrderSelection",
    "PearsonTest",
    "RankMaxTest",
    "Repair",
    "Report",
    "ResetTest",
    "Residuals",
    "ResourceLimitError",
    "RobustQTest",
    "Screen",
    "Section",
    "SignBiasTest",
    "SingularCovarianceError",
    "SpilloverTest",
    "SplicedDataWarning",
    "SubspaceTest",
    "Summary",
    "SupFTest",
    "Table",
    "TestResult",
    "TiaoBoxTest",
    "UnknownOptionError",
    "UnsupportedInputError",
    "ValueAtRiskTest",
    "VarianceRatioTest",
    "WhiteTest",
    "WhitenessTest",
    "ZeroMeanTest",
    "clime",
    "compare",
    "diagnose",
    "extend",
    "get_memory_budget",
    "get_residuals",
    "install",
    "methods",
    "register_model",
    "register_test",
    "repair",
    "screen",
    "select_var_order",
    "set_memory_budget",
    "simulation",
    "table",
    "test_whiteness",
    "uninstall",
]

for _name in __all__:
    _each = globals()[_name]
    if isinstance(_each, type) and issubclass(_each, WhitenessTest) and _each is not WhitenessTest:
        register_test(_each)
install()
_answer_for_old_places()
_contrib.register_imported()
