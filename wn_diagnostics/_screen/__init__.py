"""Testing many series of forecast errors at once."""

from .._methods.cumby_huizinga import CumbyHuizingaTest

__all__ = ["CumbyHuizingaTest"]
