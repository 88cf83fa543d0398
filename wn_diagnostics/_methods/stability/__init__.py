"""Tests that the mean is zero, and that the mean, parameters and correlations are constant."""

from .correlation import EngleSheppardTest
from .correlation_break import CorrelationBreakTest
from .cusum import CusumTest
from .mean import ZeroMeanTest
from .nyblom import NyblomTest
