"""Tests that the mean is zero, and that it, the parameters and the correlations stay put."""

from .correlation import EngleSheppardTest
from .correlation_break import CorrelationBreakTest
from .cusum import CusumTest
from .mean import ZeroMeanTest
from .nyblom import NyblomTest
