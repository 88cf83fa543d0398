"""Tests of the form, the variance and the stability of a least squares fit."""

from .heteroskedasticity import BreuschPaganTest, WhiteTest
from .reset import ResetTest

__all__ = ["BreuschPaganTest", "ResetTest", "WhiteTest"]
