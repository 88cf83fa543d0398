"""The class `Outcome`, in which a calibration returns its p-values to the engine."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..._numerics.linalg import Array

Table = dict[str, Any]
# Keys of `details` for a calibration whose precision cannot be derived from its `draws`.
REPLICATION_COUNT = "draws"
STANDARD_ERROR = "pvalue_se"
# The key under which `arrays` holds the figures of a test and of its retest without outliers.
BOTH_TESTS = "both_tests"


@dataclass
class Outcome:
    """The statistics and p-values of a test, from which the engine builds the `TestResult`.

    Entry k - 1 of `statistics`, `pvalues` and each array in `degrees` is for the test of lags 1
    to k, so the last entry is the reported test. A plan's `finish` may add to `details`, `notes`
    and `tables`, which the result then shows.
    """

    statistics: Array
    pvalues: Array
    crit_value: float
    distribution: str
    degrees: tuple[Array, ...] = ()
    draws: Array | None = None
    tail: Callable[[Array], Array] | None = None
    """Returns the p-value of any statistic. It is set when `draws` holds only quantiles."""
    calibration: str = ""
    resampled: bool = False
    refitted: bool = False
    reaches_level: bool = True
    """Whether there were enough replications for a rejection to be possible."""
    tables: dict[str, Table] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    arrays: dict[str, Any] = field(default_factory=dict)
    """The data for the plots."""
    also_tested: str = ""
    """The lags that the null hypothesis covers besides the plan's own, in words."""
