"""Tests of functional form, heteroskedasticity and structural breaks in a least squares fit."""

from .chow import ChowTest
from .durbin_watson import DurbinWatsonTest
from .heteroskedasticity import BreuschPaganTest, WhiteTest
from .recursive import CusumSquaresTest
from .reset import ResetTest
from .sup_f import SupFTest

__all__ = [
    "BreuschPaganTest",
    "ChowTest",
    "CusumSquaresTest",
    "DurbinWatsonTest",
    "ResetTest",
    "SupFTest",
    "WhiteTest",
]
