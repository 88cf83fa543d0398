"""Defines the outcomes of the tests that a diagnosis runs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._engine.result import TestResult
from .._numerics.linalg import Array

PValueFunction = Callable[[float], float]

# The share of the significance level for a test that is the only one to detect its fault. See
# `AsymptoticCheck.own_share`.
OWN_SHARE = 0.2


@dataclass(frozen=True)
class AsymptoticCheck:
    """The result of a check that needs no bootstrap, because it uses an asymptotic p-value."""

    method: str
    """The test's key in `named_tests.NAMED_TESTS`."""
    null: str
    series: str
    pvalue: float
    statistic: float | None = None
    pvalue_of: PValueFunction | None = None
    """Returns the p-value of any value of the statistic."""
    distribution: str = ""
    own_share: float | None = None
    """A share of the significance level reserved for this test alone.

    With None, the test divides its section's share with the section's other tests. A reserved share
    suits a test that hardly ever rejects a correct model. With 0 the test is reported, but never
    rejects the model.
    """
    section: str | None = None

    @classmethod
    def largest(
        cls,
        method: str,
        null: str,
        statistics: Array,
        names: Sequence[str],
        pvalue_of: PValueFunction,
        distribution: str,
    ) -> "AsymptoticCheck":
        """Return the test of the largest statistic, Bonferroni-adjusted for their number.

        The last axis of `statistics` is the series.
        """
        statistics = np.nan_to_num(np.reshape(statistics, (-1, len(names))))
        statistic = float(statistics.max())
        series = names[int(statistics.max(0).argmax())]
        check = cls(
            method, null, series, float(pvalue_of(statistic)), statistic, pvalue_of, distribution
        )
        return check.among(statistics.size)

    def among(self, count: int) -> "AsymptoticCheck":
        """Return the test with its p-value Bonferroni-adjusted for `count` tests."""
        pvalue_of = self.pvalue_of
        wider = None if pvalue_of is None else lambda x: min(count * pvalue_of(x), 1.0)
        return replace(self, pvalue=min(count * self.pvalue, 1.0), pvalue_of=wider)


def most_significant(checks: Iterable[AsymptoticCheck | None]) -> list[AsymptoticCheck]:
    """Return a list of the most significant test, Bonferroni-adjusted; empty if none ran."""
    found = [check for check in checks if check is not None]
    if not found:
        return []
    return [min(found, key=lambda check: check.pvalue).among(len(found))]


@dataclass(frozen=True, eq=False)
class CheckOutcome:
    """The outcome of one check, whether by a registered test or an asymptotic one."""

    kind: str
    section: str
    pvalue: float
    series: str
    """The series with the strongest evidence."""
    registered: TestResult | None = None
    asymptotic: AsymptoticCheck | None = None
    exceeds_replications: bool = False
    """Whether no bootstrap replication reached the statistic, so that the p-value is a bound."""
    shows_wrong_mean: bool = False
    """Whether it is a test of the mean that is valid under heteroskedasticity."""
    pvalue_factor: float = 1.0
    strength: float = 0.0
    """The strength of the evidence, -log(p-value), by which the outcomes are ranked.

    If no bootstrap replication reached the statistic, the bootstrap p-value is only an upper bound,
    and the asymptotic p-value is used if it is smaller.
    """
    tests_for: str = ""
    """For a registered test, the kind of fault that the test is designed to detect.

    It usually equals `kind`. If a test of the mean rejects only when the outliers are included,
    `kind` is "outliers" instead.
    """

    @property
    def own_share(self) -> float | None:
        return None if self.asymptotic is None else self.asymptotic.own_share

    @property
    def method(self) -> str:
        test = self.registered or self.asymptotic
        assert test is not None
        return test.method
