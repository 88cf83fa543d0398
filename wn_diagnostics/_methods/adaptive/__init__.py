"""The default test, which combines tests of several patterns of autocorrelation into one p-value.

`t_ratios` computes heteroskedasticity-robust t ratios of the lagged products, `patterns` turns them
into a p-value for each pattern at each lag, and `statistic` combines those by a weighted harmonic
mean. The final p-value comes from `bootstrap`, or in large samples from `asymptotic` or
`many_series`. `multistep` is the version for overlapping forecast errors.
"""

from .default import AdaptiveTest
from .findings import WORDS
