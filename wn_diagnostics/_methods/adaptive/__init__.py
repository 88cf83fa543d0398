"""The default test, which combines tests of several patterns of autocorrelation into one p-value.

`scores` computes heteroskedasticity-robust t ratios of the lagged products, `shapes` turns them
into a p-value for each pattern at each lag, and `statistic` combines those by a weighted harmonic
mean. The final p-value comes from `drawn` (the bootstrap), `limit` (long samples) or `wide` (many
series). `multistep` is the version for overlapping forecast errors.
"""

from .default import AdaptiveTest
from .findings import WORDS
