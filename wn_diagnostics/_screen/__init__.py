"""Testing many series of forecast errors at once."""

from .._methods.cumby_huizinga import CumbyHuizingaTest
from .._tables.forecasts import AmbiguousTableWarning
from .api import screen
from .result import Screen

__all__ = ["AmbiguousTableWarning", "CumbyHuizingaTest", "Screen", "screen"]
