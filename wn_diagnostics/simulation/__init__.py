"""Data-generating processes and rejection rates, to check a test's size and power."""

from ._processes import autoregression, bekk, chang_yao_zhou, errors, ling_tsay_yang, sparse_var
from ._rates import RejectionRate, rejection_rate

__all__ = [
    "RejectionRate",
    "autoregression",
    "bekk",
    "chang_yao_zhou",
    "errors",
    "ling_tsay_yang",
    "rejection_rate",
    "sparse_var",
]
